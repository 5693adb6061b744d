"""Explaining why an epoch lacks a node that the coordinator never saw fall silent."""

from collections.abc import Iterable, Iterator

from coordinator.supervision.members import Member
from coordinator.supervision.news import ClosedEpoch
from node_agent.protocol.roster import indices_in

_UNSEEN_LOSS = "it was lost while the coordinator was away"


class Absences:
    """This remembers why a node may be missing, until a closed epoch shows whether it is.

    A node that leaves with an error may already have done all its work. A node that was in the
    mesh before a resumption may have died meanwhile, or may be fine. Either goes on record as lost
    only if a closed epoch lacks its evidence.
    """

    def __init__(self, earlier_members: Iterable[int]) -> None:
        self._causes = dict.fromkeys(earlier_members, _UNSEEN_LOSS)
        """What to put on record about each node, by index, should an epoch lack it."""
        self._unseen_until = 0
        """The furthest epoch that any node had reached when it returned after a resumption."""

    def keep_cause(self, member: Member, cause: str) -> None:
        self._causes[member.index] = cause

    def drop_cause(self, member: Member) -> None:
        """Say nothing if an epoch lacks this member: that is no loss, or is on record already."""
        self._causes.pop(member.index, None)

    def note_unseen_progress(self, member: Member) -> None:
        """Note how far a member got while the coordinator was away."""
        self._unseen_until = max(self._unseen_until, member.epoch)

    def losses_in(self, closed: list[ClosedEpoch]) -> Iterator[tuple[int, str, int]]:
        """Yield the node's index, the cause and the epoch of each loss that these epochs reveal."""
        if not self._causes:
            return
        for each in closed:
            for index in indices_in(_missing_from(each)):
                if cause := self._causes.pop(index, None):
                    yield index, cause, each.epoch

    def clear_survivors(self, members: Iterable[Member], open_epoch: int) -> None:
        """Drop the causes of members that are fusing again after a resumption.

        This waits until the epochs that were fused in the coordinator's absence are on record,
        because one of those may yet lack the member.
        """
        if self._causes and open_epoch > self._unseen_until:
            for member in members:
                if member.has_plan and self._causes.get(member.index) == _UNSEEN_LOSS:
                    self.drop_cause(member)


def _missing_from(closed: ClosedEpoch) -> int:
    """Return, as bits, the nodes that are neither in an epoch's main part nor in another group.

    A node that fused with others apart from the main part was cut off, and is not lost.
    """
    if not closed.parts:
        return 0
    main, *others = closed.parts
    missing = main.first.excluded
    for part in others:
        if len(part.reports) > 1:
            missing &= ~part.first.members
    return missing
