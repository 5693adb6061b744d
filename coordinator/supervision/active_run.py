"""A run once it has started: closing epochs, pacing the nodes, and telling them their plans."""

from coordinator.supervision.ledger import Ledger
from coordinator.supervision.members import Event, Member, State
from coordinator.supervision.news import Closed, ClosedEpoch, Lost
from coordinator.supervision.replanning import Replanner
from coordinator.supervision.replies import Replies
from coordinator.supervision.request import StartState
from node_agent.protocol.messages import NO_HORIZON, Status
from node_agent.protocol.roster import indices_in

_UNSEEN_LOSS = "it was lost while the coordinator was away"


class ActiveRun:
    """Nodes with recordings may run a window of epochs ahead of the record, and no further.

    While the mesh is in parts the window is one batch. They then stay in step, and can be joined
    again without any of them having to skip an epoch.
    """

    def __init__(
        self, start: StartState, replies: Replies, began_at_s: float, now_s: float
    ) -> None:
        self.agreed = start.agreed
        self._replies, self._roster, self._effects = replies, replies.roster, replies.effects
        self._began_at_s = began_at_s
        every_belief = replies.roster.request.wants_every_belief
        self.ledger = Ledger(start.agreed, start.open_epoch, every_belief=every_belief)
        self.replanner = Replanner(start, replies.roster, replies.timing, replies.effects)
        earlier = [
            index
            for name in start.members
            if (index := replies.roster.index_of.get(name)) is not None
        ]
        self._returning = set(earlier)
        """After a resumption, those whom the record and the first plan wait for."""
        self._hold_until_s = now_s + replies.timing.timeout_s
        self._unexplained = dict.fromkeys(earlier, _UNSEEN_LOSS)
        """What to put on record about each of these, should an epoch turn out to lack it."""
        self._missed_until = 0
        self._lead = 0.0
        """How far the nodes ran ahead while we were away. It shrinks, so that they never pause."""

    @property
    def is_holding(self) -> bool:
        return bool(self._returning)

    def has_finished(self, member: Member) -> bool:
        """Whether all the epochs that the nodes have on file are behind it."""
        return self.agreed.span is not None and member.epoch >= self.agreed.span[1]

    def may_go(self, member: Member) -> bool:
        return member.is_leaving and member.epoch <= self.ledger.open_epoch

    def take(self, member: Member, status: Status, now_s: float) -> None:
        """See to whatever a status completes, and answer it."""
        ledger, replanner = self.ledger, self.replanner
        if status.reports is not None:
            reports, status.reports = status.reports, None
            ledger.enter(member, reports)
        if self.is_holding or (status.is_orphan and member.has_plan):
            self._lead = max(self._lead, member.epoch - ledger.open_epoch)
        if self.is_holding:
            self._missed_until = max(self._missed_until, member.epoch)
        elif (
            member.status is status
            and status.plan_number > replanner.number
            and member.state is not State.HEALED
        ):
            member.move(Event.WAVE)
            self._expect()
        if member.state is State.WAITING:
            self._returning.discard(member.index)
        self.close_epochs(now_s, answering=member)
        self._acknowledge(member, now_s)
        is_due = now_s - member.plan_sent_at_s >= self._replies.timing.beat_s / 2
        if (
            member.plan
            and member.status
            and member.status.plan_number < member.plan.number
            and is_due
        ):
            self._send_plan(member, now_s)

    def explain(self, member: Member, cause: str | None) -> None:
        """Why an epoch may lack it; None if that is on record already, or is no loss."""
        if cause is None:
            self._unexplained.pop(member.index, None)
        else:
            self._unexplained[member.index] = cause

    def close_epochs(self, now_s: float, answering: Member | None = None) -> None:
        ledger = self.ledger
        if self.is_holding or not self.replanner.number:
            return
        open_before = ledger.open_epoch
        if closed := ledger.close():
            self._effects.append(Closed(closed, ledger.relays))
            if self._unexplained:
                self._account_for_losses(closed, now_s)
        to_tell, ledger.asked = ledger.asked, []
        if ledger.open_epoch > open_before:
            self._lead = max(0.0, self._lead - (ledger.open_epoch - open_before) / 2)
            if self.replanner.is_split:
                self.review(now_s)
            to_tell += filter(self._nears_horizon, self._roster.members.values())
        for member in dict.fromkeys(to_tell):
            if member is not answering:
                self._acknowledge(member, now_s)

    def review(self, now_s: float) -> None:
        """Replan if a node or a link has failed, or has come back and may be taken in."""
        ledger = self.ledger
        if now_s > self._hold_until_s:
            self._returning.clear()
        if self.is_holding or not self.replanner.is_due(ledger.open_epoch, now_s):
            return
        for member in self._roster.members.values():
            ledger.relays = ledger.relays & ~(1 << member.index) | member.is_relay << member.index
        planned = self.replanner.replan(ledger.open_epoch, ledger.relays)
        self._replies.clock.is_settled |= bool(planned)
        self._expect()
        for member in planned:
            if not self._replies.is_wired(member):
                self._replies.welcome(member)
            self._acknowledge(member, now_s)  # first, since a live node needs the time
            self._send_plan(member, now_s)

    def _expect(self) -> None:
        self.ledger.expect([member for member in self._roster.members.values() if member.has_plan])

    def _horizon(self, member: Member) -> int:
        pace, open_epoch = self.replanner.pace, self.ledger.open_epoch
        if self.agreed.run.is_live or self.is_holding or not self.replanner.number:
            return NO_HORIZON
        if self.replanner.is_split or not member.has_plan:
            return open_epoch + 1 if member.has_plan else open_epoch
        return open_epoch + pace.window - pace.batch + 1 + int(self._lead)

    def _nears_horizon(self, member: Member) -> bool:
        room = member.horizon_told - member.epoch
        is_near = 2 * room <= self.replanner.pace.window
        return member.has_plan and is_near and member.horizon_told < self._horizon(member)

    def _acknowledge(self, member: Member, now_s: float) -> None:
        self._replies.acknowledge(member, self.ledger.open_epoch, self._horizon(member), now_s)

    def _send_plan(self, member: Member, now_s: float) -> None:
        if member.plan is not None and member.state is State.PLANNED:
            member.plan_sent_at_s, member.plan.horizon = now_s, self._horizon(member)
            self._replies.tell(member.route, member.plan)

    def _account_for_losses(self, closed: list[ClosedEpoch], now_s: float) -> None:
        """A node that fused with others apart from the main part was cut off, and is not lost."""
        for each in (each for each in closed if each.parts):
            lacking = each.parts[0].first.excluded
            for part in each.parts[1:]:
                lacking &= ~part.first.members if len(part.reports) > 1 else -1
            for index in indices_in(lacking):
                if cause := self._unexplained.pop(index, None):
                    name = self._roster.names[index]
                    self._effects.append(Lost(name, cause, now_s - self._began_at_s, each.epoch))
        if self.ledger.open_epoch > self._missed_until:
            for member in self._roster.members.values():
                if member.has_plan and self._unexplained.get(member.index) == _UNSEEN_LOSS:
                    del self._unexplained[member.index]
