"""Distributed likelihood fusion: every node ends with the centralized posterior.

`fuse` runs a whole network in one call, and `Node` puts one node into a program of your own.
Names are loaded on first use, so a program that only holds a `Node` never loads scipy.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from coordinator import FusionResult, fuse, load_topology, plan
    from node_agent import (
        Bearing,
        Belief,
        BeliefmeshError,
        ContradictoryEvidence,
        Gaussian,
        Grid,
        InputError,
        Linear,
        MeshError,
        Node,
        Range,
        Refused,
        RunEnded,
        SensorModel,
        SignalStrength,
    )

__all__ = [
    "Bearing",
    "Belief",
    "BeliefmeshError",
    "ContradictoryEvidence",
    "FusionResult",
    "Gaussian",
    "Grid",
    "InputError",
    "Linear",
    "MeshError",
    "Node",
    "Range",
    "Refused",
    "RunEnded",
    "SensorModel",
    "SignalStrength",
    "fuse",
    "load_topology",
    "plan",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    package = importlib.import_module("node_agent")
    if name not in package.__all__:
        package = importlib.import_module("coordinator")
    return getattr(package, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
