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
"""How the driver reaches the sender of a frame. The supervisor only hands it back."""


@dataclass(slots=True)
class Reply:
    """A frame that the driver is to send to a node."""

    route: Route
    frame: bytes


@dataclass(slots=True)
class Notice:
    """A line for the user's log."""

    text: str
    is_warning: bool = True


@dataclass(slots=True)
class Joined:
    """A process has been admitted under a node's name."""

    name: str
    address: str
    count: int
    """How many nodes have joined so far."""


@dataclass(slots=True)
class Started:
    """The run has started, or has been resumed."""

    agreed: AgreedRun


@dataclass(slots=True)
class Wired:
    """This is the topology from now on. It must be on record before any node is told of it."""

    request: RunRequest
    names: Sequence[str]
    """The name of every node that the run has had, by index."""


@dataclass(slots=True)
class Planned:
    """The coordinator has made new plans.

    This must be on record before they go out, so that a resumed coordinator never uses the same
    plan number again.
    """

    generation: int
    members: Sequence[Hello]
    down: Sequence[Link]
    """The links that the plans avoid."""


@dataclass(slots=True)
class Part:
    """The reports of nodes that fused the same evidence in one epoch."""

    reports: dict[int, Report]
    """Each node's report, by its index, in rising order."""

    @property
    def first(self) -> Report:
        """The report of the node with the lowest index. All the reports name the same members."""
        return next(iter(self.reports.values()))

    @property
    def is_contradictory(self) -> bool:
        """Whether any node found that the evidence rules out every hypothesis."""
        return any(report.contradictory for report in self.reports.values())

    @property
    def posterior(self) -> Vector | None:
        """The posterior of the first node that sent one, unless the evidence is contradictory."""
        return None if self.is_contradictory else self.speaker.posterior

    @property
    def speaker(self) -> Report:
        """The report of the first node that sent a posterior, or else the first report."""
        sent = (report for report in self.reports.values() if report.posterior is not None)
        return next(sent, self.first)


@dataclass(slots=True)
class ClosedEpoch:
    """An epoch on which no more reports will come."""

    epoch: int
    parts: list[Part]
    """There are several if the mesh was split. The first is the largest that has evidence."""


@dataclass(slots=True)
class Closed:
    """These epochs have closed, in order. A live run lacks those that the nodes passed over."""

    epochs: list[ClosedEpoch]
    relays: int
    """The nodes that have no evidence of their own, as bits."""


@dataclass(slots=True)
class Lost:
    """A node has dropped out of the run. It may yet come back."""

    name: str
    cause: str
    after_s: float
    """How long the coordinator had been running."""
    epoch: int | None = None
    """The first epoch that was not yet on record, or None before the start."""


News = Notice | Joined | Started | Wired | Planned | Closed | Lost
Effect = Reply | News
