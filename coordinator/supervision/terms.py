"""What a supervisor is given, and what it asks of whoever drives it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from coordinator.methods import Network, TunedMethod
from coordinator.settings import Settings
from node_agent.fusion.epochs import Span
from node_agent.fusion.motion import Motion
from node_agent.fusion.spaces import Space
from node_agent.fusion.vectors import Vector
from node_agent.protocol.messages import Hello, Report

Link = tuple[int, int]
"""Two nodes' indices, the lower first."""
Route = Any
"""How the driver reaches the sender of a frame."""


@dataclass(frozen=True)
class RunRequest:
    """The mesh as the user asked for it. There is no likelihood in here."""

    settings: Settings
    names: Sequence[str]
    network: Network
    tuned: TunedMethod
    """For the whole graph."""
    hypotheses: Space | None
    prior: Vector | None
    wants_every_belief: bool


@dataclass(frozen=True)
class AgreedRun:
    """What holds for a run from its first plan on, and must outlive a coordinator."""

    run: int
    hypotheses: Space
    motion: Motion | None
    span: Span | None
    period_s: float | None = None
    live_from: int | None = None
    """The first epoch, in a run whose epochs go by the clock."""

    @property
    def is_live(self) -> bool:
        return self.live_from is not None

    @property
    def first_epoch(self) -> int:
        return self.span[0] if self.span else self.live_from or 0


@dataclass(frozen=True)
class StartState:
    """Where a run begins, or is taken up again."""

    agreed: AgreedRun
    generation: int
    """Of the last plan."""
    open_epoch: int
    members: Sequence[str]
    names: Sequence[str] = ()
    """Every node that the run has had, by index."""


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
