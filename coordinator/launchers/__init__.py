"""Ways to start a process for each node. Whichever is used, the nodes end with the launcher."""

from collections.abc import Iterable
from typing import Protocol

from coordinator.launchers.process import ProcessLauncher
from node_agent.errors import InputError
from node_agent.program import NodeJob


class Launcher(Protocol):
    host: str
    """The address at which its nodes can reach this process."""
    spans_hosts: bool
    """If so, the run gets keys of its own."""

    def start(self, jobs: Iterable[NodeJob]) -> None: ...

    def exits(self) -> Iterable[tuple[str, str]]:
        """The name of each node that has ended since the last call, and how. Never blocks."""

    def close(self) -> None:
        """End every node that is left."""


def open_launcher(kind: str, nodes: int) -> Launcher:
    if kind == "process":
        return ProcessLauncher(nodes)
    try:
        from coordinator.launchers.ray import RayLauncher
    except ImportError as error:
        advice = "pip install 'beliefmesh[ray]'"
        raise InputError(f"--launcher ray needs Ray ({error}); {advice}") from None
    return RayLauncher(nodes)
