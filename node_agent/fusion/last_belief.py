"""What the filter carries from one epoch to the next."""

from dataclasses import dataclass

from node_agent.fusion.presence import Watch
from node_agent.fusion.run import RunOutline
from node_agent.fusion.vectors import Bits, Vector


@dataclass(frozen=True, slots=True, eq=False)
class LastBelief:
    """The protocol hands this from node to node after a fault, and reads only its `epoch`."""

    epoch: int
    state: Vector
    watch: Watch | None = None
    """Only a run with sensors keeps one."""
    excluded: Bits = 0
    """The nodes that its last sum lacked. This tells the beliefs of a partition's parts apart."""

    def fits(self, run: RunOutline) -> bool:
        """Whether a belief that came from another node could be one of this run."""
        return run.space is not None and run.space.is_state(self.state)
