"""What a node has finished, and what its neighbours have handed to it."""

from collections import deque

from node_agent.fusion.filter import LastBelief
from node_agent.protocol.messages import Snapshot, Total


class History:
    """A node is never more than `depth` batches behind another that it fused with.

    So that many sums are enough to let it finish whatever the other has finished.
    """

    def __init__(self, index: int, depth: int) -> None:
        self._bit = 1 << index
        self._totals: deque[Total] = deque(maxlen=depth)
        self._belief: LastBelief | None = None
        self.handed: Snapshot | None = None
        """From the last set-up, until this node has got as far."""
        self._takes_belief = False

    @property
    def own(self) -> Snapshot | None:
        return Snapshot(tuple(self._totals), self._belief) if self._belief else None

    def belief_before(self, epoch: int) -> LastBelief | None:
        """What to go on from in this epoch."""
        handed, self._belief = self.handed, self.peek_before(epoch)
        if handed is not None and handed.belief.epoch < epoch:
            if self._belief is handed.belief:
                self._totals = deque(handed.totals, self._totals.maxlen)
            self.handed = None
        return self._belief

    def peek_before(self, epoch: int) -> LastBelief | None:
        """The same, with nothing changed."""
        handed, own = self.handed, self._belief
        if handed is None or handed.belief.epoch >= epoch:
            return own
        keeps_own = own is not None and own.epoch == handed.belief.epoch and not self._takes_belief
        return own if keeps_own else handed.belief

    def add(self, total: Total, belief: LastBelief) -> None:
        if not self._totals or self._totals[-1] is not total:
            self._totals.append(total)
        self._belief = belief

    def take_over(self, snapshot: Snapshot | None) -> None:
        """Parts that merge go on from one belief. A node that took part in it keeps its own."""
        self.handed = snapshot
        if snapshot is None:
            return
        if self._belief is None or self._belief.epoch < snapshot.belief.epoch:
            self._takes_belief = not snapshot.totals[-1].members & self._bit
        else:
            self._takes_belief = self._totals[-1].members != snapshot.totals[-1].members

    def handed_from(self, epoch: int) -> Total | None:
        """The first sum that we were handed, have a part in, and that does not end before this."""
        totals = self.handed.totals if self.handed else ()
        return next((t for t in totals if t.stop > epoch and t.members & self._bit), None)
