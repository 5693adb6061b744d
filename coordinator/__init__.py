"""A whole network: `fuse` runs one, `plan` prices one, and `load_topology` reads one."""

import importlib
from typing import TYPE_CHECKING, Any

import node_agent  # noqa: F401 (it keeps this package's earlier module names importable too)

if TYPE_CHECKING:
    from coordinator.api import fuse, load_topology, plan
    from coordinator.results.fusion_result import FusionResult

__all__ = ["FusionResult", "fuse", "load_topology", "plan"]


def __getattr__(name: str) -> Any:
    # `beliefmesh node` uses this package too, and must not load networkx or scipy.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("coordinator.api"), name)
