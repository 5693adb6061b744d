"""What a supervisor gives out: replies to send, and news of the run for the record."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from coordinator.supervision.request import AgreedRun, RunRequest
from node_agent.fusion.vectors import Vector
from node_agent.protocol.messages import Hello, Report

Link = tuple[int, int]
"""Two nodes' indices, the lower first."""
Route = Any
"""How the driver reaches the sender of a frame."""


@dataclass(slots=True)
class Reply:
    route: Route
    frame: bytes


@dataclass(slots=True)
class Notice:
    text: str
    is_warning: bool = True


@dataclass(slots=True)
class Joined:
    name: str
    address: str
    count: int
    """How many have joined so far."""


@dataclass(slots=True)
class Started:
    agreed: AgreedRun


@dataclass(slots=True)
class Wired:
    """The topology from now on. Must be on record before any node is told of it."""

    request: RunRequest
    names: Sequence[str]
    """Every node that the run has had, by index."""


@dataclass(slots=True)
class Planned:
    """Must be on record before the plan goes out, so that its number is never used twice."""

    generation: int
    members: Sequence[Hello]
    down: Sequence[Link]


@dataclass(slots=True)
class Part:
    """Nodes that fused the same data, by index in rising order."""

    reports: dict[int, Report]

    @property
    def first(self) -> Report:
        """Its sets of nodes are those of all the reports."""
        return next(iter(self.reports.values()))

    @property
    def is_contradictory(self) -> bool:
        return self.first.contradictory or any(
            [each.contradictory for each in self.reports.values()]
        )

    @property
    def posterior(self) -> Vector | None:
        """That of the first node that sent one."""
        sent = (report.posterior for report in self.reports.values())
        return None if self.is_contradictory else next((p for p in sent if p is not None), None)


@dataclass(slots=True)
class ClosedEpoch:
    """One on which nothing more will come. The largest part is first."""

    epoch: int
    parts: list[Part]


@dataclass(slots=True)
class Closed:
    """In a live run, epochs that the nodes passed over are missing."""

    epochs: list[ClosedEpoch]
    relays: int


@dataclass(slots=True)
class Lost:
    name: str
    cause: str
    after_s: float
    epoch: int | None = None
    """The first that was not yet on record; None before the start."""


News = Notice | Joined | Started | Wired | Planned | Closed | Lost
Effect = Reply | News
