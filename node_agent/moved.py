"""Keeps the module names of earlier releases importable, for programs and pickles that use them."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_HOMES = {
    "coordinator.cli": "beliefmesh.cli",
    "coordinator.edge_lists": "coordinator.inputs.edge_lists",
    "coordinator.keys": "coordinator.network.keys",
    "coordinator.planning": "coordinator.methods.comparison",
    "coordinator.server": "coordinator.network.server",
    "coordinator.topology": "coordinator.inputs.topology",
    "node_agent.certificate": "node_agent.fusion.certificate",
    "node_agent.entries": "node_agent.epochs.entries",
    "node_agent.fusion.gaussian": "node_agent.fusion.spaces.gaussian",
    "node_agent.fusion.grid": "node_agent.fusion.spaces.grid",
    "node_agent.fusion.hypotheses": "node_agent.fusion.spaces.labels",
    "node_agent.fusion.linear": "node_agent.fusion.spaces.linear",
    "node_agent.grid": "node_agent.fusion.spaces.grid",
    "node_agent.growing_npy": "node_agent.files.growing_npy",
    "node_agent.hypotheses": "node_agent.fusion.spaces.labels",
    "node_agent.inputs": "node_agent.files",
    "node_agent.inputs.scenario": "coordinator.inputs.scenario",
    "node_agent.rules": "node_agent.fusion.rules",
    "node_agent.sensors": "node_agent.fusion.sensors.models",
    "node_agent.sources": "node_agent.files.sources",
    "node_agent.vectors": "node_agent.fusion.vectors",
}


class _MovedModules:
    """An import hook that answers an old name with the very module that has the new one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if _home_of(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_home_of(module.__name__))


def _home_of(name: str) -> str:
    """Empty for a module that has not moved."""
    package, _, module = name.rpartition(".")
    return _HOMES.get(name) or (f"{_HOMES[package]}.{module}" if package in _HOMES else "")


def install() -> None:
    sys.meta_path.insert(0, _MovedModules())
