"""A whole network: `fuse` runs one, `plan` prices one, and `load_topology` reads one."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from coordinator.api import FusionResult, fuse
    from coordinator.planning import plan
    from coordinator.topology import load_topology

__all__ = ["FusionResult", "fuse", "load_topology", "plan"]
_HOMES = {"FusionResult": "api", "fuse": "api", "load_topology": "topology", "plan": "planning"}


def __getattr__(name: str) -> Any:
    # `beliefmesh node` starts in this package too, and must not load networkx or scipy.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"coordinator.{_HOMES[name]}"), name)
