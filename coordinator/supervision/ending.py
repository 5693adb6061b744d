"""Releasing the nodes that are done, and deciding when the run is over and whether it failed."""

import math
from collections.abc import Iterable

from coordinator.supervision.active_run import ActiveRun
from coordinator.supervision.members import Member, State
from coordinator.supervision.outbox import Outbox
from coordinator.supervision.roster import Roster
from coordinator.supervision.timekeeper import Timekeeper
from node_agent.epochs.wording import at_epoch, when_in
from node_agent.errors import MeshError
from node_agent.fusion.epochs import epoch_by_clock
from node_agent.protocol.messages import Dismissal
from node_agent.protocol.timing import Timing


class Ending:
    """A recorded run ends when no node has evidence left. A live run ends when it is stopped."""

    def __init__(self, roster: Roster, outbox: Outbox, timing: Timing, clock: Timekeeper) -> None:
        self._roster, self._outbox, self._timing, self._clock = roster, outbox, timing, clock
        self.is_over = False
        self.failure: MeshError | None = None
        self._give_up_at_s = math.inf
        """When a run that has been stopped ends, even if its last epoch is not yet on record."""

    def fail(self, failure: MeshError) -> None:
        self.is_over, self.failure = True, failure

    def stop(self, active: ActiveRun | None, now_s: float) -> None:
        """Choose the last epoch of a live run, or end at once if no epoch can be under way."""
        period_s = active.agreed.run.period_s if active else None
        if active is None or period_s is None or not self._roster.has_working_member:
            self.is_over = True
        elif self._give_up_at_s == math.inf:
            timeout_s = self._timing.timeout_s
            present = epoch_by_clock(self._clock.time_at(now_s), period_s)
            # The present epoch is included, unless that could keep the user waiting too long.
            active.stop_before(present + 1 if period_s <= timeout_s else present)
            self._give_up_at_s = now_s + min(period_s, timeout_s) + timeout_s

    def end_if_stopped(self, active: ActiveRun, now_s: float) -> None:
        """End a run that has been stopped, once its last epoch is on record or is overdue."""
        if active.has_reached_stop or now_s > self._give_up_at_s:
            self.is_over = True

    def let_go(self, active: ActiveRun, candidates: Iterable[Member]) -> None:
        """End the run if all its work is done, or else release the candidates that may go."""
        if self._is_work_done(active):
            self._end(active)
            return
        for member in candidates:
            if (
                member.is_in_touch
                and active.may_go(member)
                and not self._stays_for_results(active, member)
            ):
                active.stop_expecting(member)
                self._release(member)

    def dismiss(self, *, has_started: bool) -> None:
        """Send the members their last message."""
        for member in self._roster:
            # Before the start, every member is told of a failure. After it, only the relays are.
            # A node with data that is still in touch has done its work, and is released. A lost
            # node is told nothing, since a resumed coordinator may yet take it up.
            if self.failure and (not has_started or (member.lacks_data and member.is_in_touch)):
                self._outbox.tell(member.route, Dismissal(Dismissal.FAILED, str(self.failure)))
            elif member.is_in_touch:
                self._release(member)

    def _is_work_done(self, active: ActiveRun) -> bool:
        """Whether a recorded run has no more evidence to come, and no report to wait for."""
        if active.agreed.run.is_live or active.is_holding or self._roster.has_working_member:
            return False
        return all(
            active.may_go(member) or (member.lacks_data and not member.is_leaving)
            for member in self._roster.members.values()
            if member.is_in_touch
        )

    def _stays_for_results(self, active: ActiveRun, member: Member) -> bool:
        """Whether a member is kept until `dismiss`, by when the results have been written.

        That is so for a node at the end of its files, because its exit may stop a whole Compose
        project. It is not kept waiting for another node's program, which may never end.
        """
        return active.has_finished(member) and not any(
            other.hello.role.is_open_ended for other in self._roster.working()
        )

    def _release(self, member: Member) -> None:
        member.release()
        self._outbox.say_goodbye(member.route)

    def _end(self, active: ActiveRun) -> None:
        """End the run. It has failed if epochs on file remain, or all data was lost."""
        self.is_over = True
        span, epoch = active.agreed.span, active.open_epoch
        if span is not None and epoch >= span[1]:
            return
        run = active.agreed.run
        when = "".join(at_epoch(run, epoch))
        if all(member.state is State.LOST for member in self._roster if not member.lacks_data):
            self.fail(MeshError(f"every node with data was lost, {when}"))
        elif span is not None:
            last = span[1] - 1 if run.period_s is None else f"at {when_in(run, span[1] - 1)}"
            self.fail(MeshError(f"no node with data is left {when}, and the last is {last}"))
