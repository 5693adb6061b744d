"""What a supervisor is given: the mesh that the user asked for, and where its run begins."""

from collections.abc import Sequence
from dataclasses import dataclass

from coordinator.methods import Network, TunedMethod
from coordinator.settings import Settings
from node_agent.fusion.epochs import Span
from node_agent.fusion.run import Run, RunOutline


@dataclass(frozen=True)
class RunRequest:
    """The mesh as the user asked for it. It holds no evidence, which only the nodes see."""

    settings: Settings
    names: Sequence[str]
    network: Network
    tuned: TunedMethod
    """The method, as tuned to the whole graph. After a fault it is tuned to what is left."""
    run: RunOutline
    """What the user has said of the run. The nodes settle the rest."""
    wants_every_belief: bool
    """Whether the record needs each node's posterior, and not only one for each part."""


@dataclass(frozen=True)
class AgreedRun:
    """What holds for a run from its first plan on, and must outlive a coordinator."""

    run_id: int
    """A random number, which keeps the messages of two runs from mixing."""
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
    """The generation of the last plans on record, or 0 in a new run."""
    open_epoch: int
    """The first epoch that is not yet on record."""
    members: Sequence[str]
    """The nodes that a resumed coordinator waits for before it plans. A new run has none."""
    names: Sequence[str] = ()
    """The name of every node that the run has had, by index."""
