"""What a supervisor is given: the mesh that the user asked for, and where its run begins."""

from collections.abc import Sequence
from dataclasses import dataclass

from coordinator.methods import Network, TunedMethod
from coordinator.settings import Settings
from node_agent.fusion.epochs import Span
from node_agent.fusion.run import Run, RunOutline


@dataclass(frozen=True)
class RunRequest:
    """The mesh as the user asked for it. There is no likelihood in here."""

    settings: Settings
    names: Sequence[str]
    network: Network
    tuned: TunedMethod
    """For the whole graph."""
    run: RunOutline
    """What the user has said of the run. The nodes settle the rest."""
    wants_every_belief: bool


@dataclass(frozen=True)
class AgreedRun:
    """What holds for a run from its first plan on, and must outlive a coordinator."""

    run_id: int
    """Random for each run, so that the messages of two runs never mix."""
    run: Run
    span: Span | None
    """The epochs that the nodes have on file, if any has."""
    live_from: int | None = None
    """The first epoch, in a run whose epochs go by the clock."""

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
