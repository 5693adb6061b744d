"""What a supervisor is given, and what it asks of whoever drives it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from coordinator.methods import Network, TunedMethod
from coordinator.settings import Settings
from node_agent.fusion.epochs import Span
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.fusion.motion import Motion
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
    hypotheses: Hypotheses | None
    prior: Vector | None
    wants_every_belief: bool


@dataclass(frozen=True)
class AgreedRun:
    """What holds for a run from its first plan on, and must outlive a coordinator."""

    run: int
    hypotheses: Hypotheses
    motion: Motion | None
    span: Span | None

    @property
    def first_epoch(self) -> int:
        return self.span[0] if self.span else 0


@dataclass(frozen=True)
class StartState:
    agreed: AgreedRun
    plan: int
    open_epoch: int
    members: Sequence[str]
    down: Sequence[Link]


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
class Planned:
    """Must be on record before the plan goes out, so that its number is never used twice."""

    number: int
    members: Sequence[Hello]
    down: Sequence[Link]


@dataclass(slots=True)
class Part:
    """Nodes that fused the same data, by index in rising order."""

    excluded: tuple[str, ...]
    reports: dict[int, Report]

    @property
    def is_contradictory(self) -> bool:
        return any(report.contradictory for report in self.reports.values())

    @property
    def posterior(self) -> Vector | None:
        """That of the first node that sent one."""
        sent = (report.posterior for report in self.reports.values())
        return None if self.is_contradictory else next((p for p in sent if p is not None), None)


@dataclass(slots=True)
class Closed:
    """An epoch on which nothing more will come. The largest part is first."""

    epoch: int
    parts: list[Part]


@dataclass(slots=True)
class Lost:
    name: str
    cause: str
    after_s: float


News = Notice | Joined | Started | Planned | Closed | Lost
Effect = Reply | News
