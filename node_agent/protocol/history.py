"""What a node has finished, and what its neighbours have handed to it."""

from collections import deque

from node_agent.fusion.last_belief import LastBelief
from node_agent.protocol.exchanges import Offer
from node_agent.protocol.messages import Snapshot, Total


class History:
    """A node's latest sums and belief, and the snapshot that the last set-up agreed on.

    A fault can leave some nodes with a batch finished and others without. Those that have it
    then hand their sums to the others. A node is never more than `depth` batches behind one that
    it fused with, so each keeps that many sums.
    """

    def __init__(self, index: int, depth: int) -> None:
        self._bit = 1 << index
        self._totals: deque[Total] = deque(maxlen=depth)
        self._belief: LastBelief | None = None
        self.handed: Snapshot | None = None
        """The snapshot from the last set-up. It is kept until this node has passed its epoch."""
        self._takes_belief = False
        """Whether the handed belief replaces our own, if both are of the same epoch."""

    @property
    def own(self) -> Snapshot | None:
        """The snapshot that this node can offer, once it has finished an epoch."""
        return Snapshot(tuple(self._totals), self._belief) if self._belief else None

    def adopt_belief_before(self, epoch: int) -> LastBelief | None:
        """Return the belief that this epoch follows on, and make it our own.

        A handed snapshot that ends before this epoch has served its purpose, and is dropped.
        """
        handed, self._belief = self.handed, self.peek_before(epoch)
        if handed is not None and handed.belief.epoch < epoch:
            if self._belief is handed.belief:
                self._totals = deque(handed.totals, self._totals.maxlen)
            self.handed = None
        return self._belief

    def peek_before(self, epoch: int) -> LastBelief | None:
        """Return what `adopt_belief_before` would, but change nothing."""
        handed, own = self.handed, self._belief
        if handed is None or handed.belief.epoch >= epoch:
            return own
        keeps_own = own is not None and own.epoch == handed.belief.epoch and not self._takes_belief
        return own if keeps_own else handed.belief

    def add(self, total: Total, belief: LastBelief) -> None:
        """Note a finished sum. A handed sum comes once for each of its epochs, but is kept once."""
        if not self._totals or self._totals[-1] is not total:
            self._totals.append(total)
        self._belief = belief

    def receive(self, snapshot: Snapshot | None) -> None:
        """Take the snapshot that a set-up has agreed on.

        Parts that merge must go on from one belief, which is the snapshot's. A node that was a
        member of the snapshot's last sum comes to that belief by itself, and so keeps its own.
        """
        self.handed = snapshot
        if snapshot is None:
            return
        if self._belief is None or self._belief.epoch < snapshot.belief.epoch:
            # We are behind, and can work that belief out only if the sum holds our evidence.
            self._takes_belief = not snapshot.totals[-1].members & self._bit
        else:
            # We are not behind, and our belief differs only if we fused with other nodes.
            self._takes_belief = self._totals[-1].members != snapshot.totals[-1].members

    def sum_of_missed(self, epoch: int, offer: Offer, everyone: int) -> Total:
        """Return the sum for an epoch that the others have left behind.

        If they handed us a sum that holds our term, it is that. Otherwise it is our term alone,
        with every other node excluded.
        """
        handed = self.handed_from(epoch)
        if handed is not None and handed.first <= epoch:
            return handed
        return offer.summed_alone(epoch, self._bit, everyone)

    def handed_from(self, epoch: int) -> Total | None:
        """Return the earliest handed sum that we can use for this epoch or a later one.

        We can use only a sum of which this node was a member.
        """
        for total in self.handed.totals if self.handed else ():
            if total.stop > epoch and total.members & self._bit:
                return total
        return None
