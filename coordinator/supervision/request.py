"""What a supervisor is given: the mesh that the user asked for, and where its run begins."""

from collections.abc import Sequence
from dataclasses import dataclass

from coordinator.methods import Network, TunedMethod
from coordinator.settings import Settings
from node_agent.fusion.epochs import Span
from node_agent.fusion.motion import Motion
from node_agent.fusion.spaces import Space
from node_agent.fusion.vectors import Vector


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
