"""The running mesh: closing epochs, pacing the nodes, and sending them their plans."""

from dataclasses import replace

from coordinator.supervision.absences import Absences
from coordinator.supervision.ledger import Ledger
from coordinator.supervision.members import Event, Member, State
from coordinator.supervision.news import Closed, ClosedEpoch, Notice
from coordinator.supervision.outbox import Outbox
from coordinator.supervision.replanning import Replanner
from coordinator.supervision.request import StartState
from coordinator.supervision.roster import Roster
from coordinator.supervision.timekeeper import Timekeeper
from node_agent.protocol.messages import NO_HORIZON, Status
from node_agent.protocol.timing import Timing

_REASON_CHARS_MAX = 200


class ActiveRun:
    """This is a run from its start, or its resumption, to its end.

    Reports go into the ledger, and closed epochs come out. The replanner says when new plans are
    due. Each answer to a node carries a *horizon*, the first epoch at which it may not yet begin a
    batch. That keeps nodes with recordings from running further ahead than the record can follow.
    """

    def __init__(
        self,
        start: StartState,
        roster: Roster,
        outbox: Outbox,
        timing: Timing,
        clock: Timekeeper,
        now_s: float,
    ) -> None:
        self.agreed = start.agreed
        self._roster, self._outbox, self._timing, self._clock = roster, outbox, timing, clock
        every_belief = roster.request.wants_every_belief
        self._ledger = Ledger(start.agreed, start.open_epoch, every_belief=every_belief)
        self._replanner = Replanner(start, roster, outbox, timing)
        earlier = [roster.index_of[name] for name in start.members if name in roster.index_of]
        self._absences = Absences(earlier)
        self._returning = set(earlier)
        """The indices of the members from before a resumption that have not yet returned."""
        self._hold_until_s = now_s + timing.timeout_s
        self._lead = 0.0
        """How many epochs the nodes got ahead of the record while they did not hear us.

        The lead is added to the horizon, or else they would stand still until the record had caught
        up. It shrinks by half an epoch for each epoch that closes, so the horizon keeps moving.
        """

    @property
    def open_epoch(self) -> int:
        """The first epoch that is not yet on record."""
        return self._ledger.open_epoch

    @property
    def is_holding(self) -> bool:
        """Whether a resumed run is still waiting, for at most a timeout, for earlier members.

        Meanwhile it makes no plan and closes no epoch, since either would leave those nodes out.
        """
        return bool(self._returning)

    @property
    def has_reached_stop(self) -> bool:
        """Whether the run has been stopped, and its last epoch is on record."""
        return self._ledger.open_epoch >= self._ledger.stop_epoch

    def has_finished(self, member: Member) -> bool:
        """Whether a member has finished the last epoch that any node has on file."""
        return self.agreed.span is not None and member.epoch >= self.agreed.span[1]

    def may_go(self, member: Member) -> bool:
        """Whether a member wants to leave, and all the epochs that it fused are on record."""
        return member.is_leaving and member.epoch <= self.open_epoch

    def stop_before(self, epoch: int) -> None:
        self._ledger.stop_before(epoch)

    def stop_expecting(self, member: Member) -> None:
        """Let epochs close without this member's reports."""
        self._ledger.stop_expecting(member)

    def note_leaving(self, member: Member, reason: str) -> None:
        """Note a member's first word that it is leaving. It gives a reason only after an error."""
        if one_line := " ".join(reason[:_REASON_CHARS_MAX].split()):
            self._absences.keep_cause(member, one_line)
            self._outbox.announce(Notice(f"{member.hello.name} is leaving: {one_line}"))
        else:
            self._absences.drop_cause(member)

    def note_loss_on_record(self, member: Member) -> None:
        """Do not announce this member's loss a second time when an epoch lacks it."""
        self._absences.drop_cause(member)

    def note_rewiring(self, now_s: float) -> None:
        """Replan for a new topology, and stop waiting for the members that it took out."""
        self._expect_reports()
        self._replanner.mark_outdated()
        self.review(now_s)

    def on_status(self, member: Member, status: Status, now_s: float, *, is_newest: bool) -> None:
        """Take a status's reports, close the epochs that they complete, and answer it."""
        if status.reports is not None:
            self._ledger.enter(member, status.reports)
        if self.is_holding or (status.is_orphan and member.has_plan):
            self._lead = max(self._lead, member.epoch - self.open_epoch)
        if self.is_holding:
            self._absences.note_unseen_progress(member)
        elif (
            is_newest
            and status.plan_number > self._replanner.plan_number
            and member.allows(Event.WAVE)
        ):
            member.mark_healed()
            self._expect_reports()
        if member.state is State.WAITING:
            self._returning.discard(member.index)
        self.close_epochs(now_s, answering=member)
        self._acknowledge(member, now_s)
        if self._has_missed_plan(member, now_s):
            self._send_plan(member, now_s)

    def close_epochs(self, now_s: float, answering: Member | None = None) -> None:
        """Put the complete epochs on record, and tell the members that need to know at once.

        `answering` is a member that the caller is about to acknowledge anyway.
        """
        if self.is_holding or not self._replanner.has_planned:
            return
        open_before = self.open_epoch
        closed, to_tell = self._ledger.close()
        if closed:
            self._outbox.announce(Closed(closed, self._ledger.relays))
            self._announce_absences(closed, now_s)
        if self.open_epoch > open_before:
            self._lead = max(0.0, self._lead - (self.open_epoch - open_before) / 2)
            if self._replanner.is_split:
                # The parts are now between two epochs, which is their chance to merge.
                self.review(now_s)
            to_tell += filter(self._needs_new_horizon, self._roster.members.values())
        for member in dict.fromkeys(to_tell):
            if member is not answering:
                self._acknowledge(member, now_s)

    def review(self, now_s: float) -> None:
        """Send new plans if a node or a link has failed, or has come back and may be taken in."""
        if now_s > self._hold_until_s:
            self._returning.clear()
        if self.is_holding or not self._replanner.is_due(self.open_epoch, now_s):
            return
        self._ledger.note_relays(self._roster.members.values())
        members = self._replanner.replan(self.open_epoch, self._ledger.relays)
        self._clock.stop_resuming()
        self._expect_reports()
        for member in members:
            self._outbox.renew_welcome(member)
            # The acknowledgement goes first, because a live node takes no plan without the time.
            self._acknowledge(member, now_s)
            self._send_plan(member, now_s)

    def _expect_reports(self) -> None:
        self._ledger.expect([member for member in self._roster.members.values() if member.has_plan])

    def _horizon(self, member: Member) -> int:
        if self.agreed.run.is_live or self.is_holding or not self._replanner.has_planned:
            # Live nodes go by the clock, and a coordinator that is resuming holds nobody up.
            return NO_HORIZON
        if not member.has_plan:
            return self.open_epoch
        if self._replanner.is_split:
            # The parts go one batch at a time, so that they can merge without skipping an epoch.
            return self.open_epoch + 1
        # A batch that begins just before the horizon must still end within the window.
        pace = self._replanner.pace
        return self.open_epoch + pace.window - pace.batch + 1 + int(self._lead)

    def _needs_new_horizon(self, member: Member) -> bool:
        """Whether a member is within half a window of a horizon that has since moved on."""
        room = member.horizon_told - member.epoch
        is_near = 2 * room <= self._replanner.pace.window
        return member.has_plan and is_near and member.horizon_told < self._horizon(member)

    def _acknowledge(self, member: Member, now_s: float) -> None:
        self._outbox.acknowledge(member, self.open_epoch, self._horizon(member), now_s)

    def _has_missed_plan(self, member: Member, now_s: float) -> bool:
        """Whether a member still reports an older plan, half a beat after ours was sent."""
        return (
            member.state is State.PLANNED
            and member.plan is not None
            and member.status is not None
            and member.status.plan_number < member.plan.number
            and now_s - member.plan_sent_at_s >= self._timing.beat_s / 2
        )

    def _send_plan(self, member: Member, now_s: float) -> None:
        assert member.plan is not None
        member.note_plan_sent(now_s)
        self._outbox.tell(member.route, replace(member.plan, horizon=self._horizon(member)))

    def _announce_absences(self, closed: list[ClosedEpoch], now_s: float) -> None:
        for index, cause, epoch in self._absences.losses_in(closed):
            self._outbox.announce_loss(self._roster.names[index], cause, epoch, now_s)
        self._absences.clear_survivors(self._roster.members.values(), self.open_epoch)
