"""A node's state machine, which checks each input against the node's phase and passes it on."""

import math
from collections.abc import Sequence

from node_agent.errors import MeshError, Refused, RunEnded
from node_agent.fusion.last_belief import LastBelief
from node_agent.fusion.run import Run
from node_agent.protocol import wire
from node_agent.protocol.codec import Buffer, Malformed
from node_agent.protocol.components import Components
from node_agent.protocol.deadlines import Deadlines
from node_agent.protocol.effects import Heard
from node_agent.protocol.exchanges import Fusion, Offer
from node_agent.protocol.messages import (
    EVERYONE,
    Ack,
    Dismissal,
    Hello,
    Line,
    Plan,
    Pulse,
    Report,
    Round,
    Setup,
    Welcome,
    WhoAreYou,
)
from node_agent.protocol.phases import Event, Phase
from node_agent.protocol.plan_check import check_plan
from node_agent.protocol.reporter import Reporter
from node_agent.protocol.runner import EpochRunner
from node_agent.protocol.tasks import Task
from node_agent.protocol.timing import JOIN_TIMEOUT_S
from node_agent.protocol.work import Habits, Work


class NodeMachine:
    """One node's side of the protocol.

    A driver feeds it frames, calls `tick` once `wake_at_s` has come, and after each call carries
    out and clears its `effects`. An `EpochLoop` brings it evidence and takes its sums. Both go on
    until the node `has_ended`. `Habits` explains the keywords of the constructor.
    """

    def __init__(
        self,
        hello: Hello,
        coordinator: str,
        now_s: float,
        join_timeout_s: float = JOIN_TIMEOUT_S,
        *,
        takes_batches: bool = False,
        skips_missed: bool = False,
        is_launched: bool = False,
    ) -> None:
        self._node = node = Components(hello, now_s)
        self.effects, self.timing, self.clock = node.effects, node.timing, node.clock
        self.links, self.contact = node.links, node.contact
        self._lifecycle = node.lifecycle
        self._habits = Habits(takes_batches, skips_missed, is_launched)
        self._reporter = Reporter(node)
        self._deadlines = Deadlines(node, coordinator, join_timeout_s, now_s)
        self._work: Work | None = None
        self._outline, self._width = hello.run, hello.run.width
        """Frames are checked against the node's own outline, until a plan brings the whole run."""
        self._early_plan: Plan | None = None
        """A live plan waits here if it comes before the node knows the mesh's time."""

    @property
    def phase(self) -> Phase:
        return self._lifecycle.phase

    @property
    def failure(self) -> MeshError | None:
        return self._lifecycle.failure

    @property
    def has_left(self) -> bool:
        return self.phase is Phase.LEFT

    @property
    def has_ended(self) -> bool:
        return self._lifecycle.has_ended

    @property
    def wake_at_s(self) -> float:
        return self._node.alarm.at_s

    @property
    def has_plan(self) -> bool:
        return self._work is not None

    @property
    def run(self) -> Run | None:
        """The run, as the first plan settled it."""
        return self._work.run if self._work else None

    @property
    def runner(self) -> EpochRunner | None:
        return self._work.runner if self._work else None

    @property
    def epoch(self) -> int | None:
        """The first epoch that this node has not finished, once that is known."""
        return self._work.runner.epoch if self._work else None

    @property
    def is_in_rounds(self) -> bool:
        work = self._work
        return work is not None and bool(work.runner.fusions or work.runner.setup)

    @property
    def has_result(self) -> bool:
        """Whether a sum is waiting for the program."""
        work = self._work
        return work is not None and bool(work.runner.deliveries or work.runner.between_passes)

    # Calls from the node's program.

    def task(self, now_s: float) -> Task | None:
        """Return the epochs whose evidence is wanted now, if there are any."""
        if self._work is None or self._lifecycle.has_ended:
            return None
        return self._work.task(now_s)

    def offer(self, task: Task, offer: Offer, now_s: float) -> None:
        """Take the terms for a task, and begin to sum them."""
        self._work_in_hand().offer(task, offer, now_s)

    def follow_pass(self, fusion: Fusion, offer: Offer | None, now_s: float) -> None:
        """Take the terms of a batch's next pass, or None if its finished sum is the last."""
        self._work_in_hand().follow_pass(fusion, offer, now_s)

    def finish(self, reports: list[Report], belief: LastBelief, now_s: float) -> None:
        """Take what the program has concluded from the runner's oldest delivery."""
        self._deadlines.restart(now_s)
        self._work_in_hand().finish(reports, belief, now_s)

    def leave(self, now_s: float, why: str = "") -> None:
        """Begin to leave. This does nothing if the node is already leaving or has ended."""
        if not self._lifecycle.allows(Event.LEAVE):
            return
        self._lifecycle.leave(why)
        self._deadlines.restart(now_s)
        self._node.alarm.set(now_s)
        # In the middle of a wave the node has no plan under which it could serve its epochs.
        is_between_plans = self._work is not None and self._work.is_healing
        self.links.announce_leaving(now_s, still_serves=not is_between_plans)
        self._reporter.tell(now_s)

    def _work_in_hand(self) -> Work:
        if self._work is None:
            raise RuntimeError("a node that has no plan has given out no task")
        return self._work

    # Calls from the driver.

    def from_neighbour(self, frame: Buffer, key_owner: int | None, now_s: float) -> None:
        """Take a frame. With keys, `key_owner` is the neighbour under whose key it came."""
        links, width, work = self.links, self._width, self._work
        if width is None or self.contact.welcome is None or self._lifecycle.has_ended:
            return  # If the frame is needed later, the node will ask for it.
        messages: Sequence[Round | Setup]
        try:
            if wire.is_rounds(frame):
                messages = wire.decode_rounds(frame, width)
                first = messages[0]
                link = links.link_of(first.run_id, first.sender, first.recipient, key_owner)
            elif isinstance(message := wire.decode_from_neighbour(frame, self._outline), Pulse):
                links.link_of(message.run_id, message.sender, message.recipient, key_owner)
                if work is not None:
                    work.on_pulse(message, now_s)
                return
            else:
                link = links.link_of(message.run_id, message.sender, EVERYONE, key_owner)
                messages = [message]
        except Malformed as error:
            # Before its first plan a node may not know enough of the run to read a sound frame.
            self._node.log_drop(error, routine=work is None)
            return
        link.note_round(now_s)
        if work is not None:
            work.on_rounds(messages, now_s)
        else:
            for early in messages:
                self._node.mailbox.hold(early)

    def from_coordinator(self, frame: Buffer, now_s: float) -> None:
        if self._lifecycle.has_ended:
            return
        try:
            match message := wire.decode_from_coordinator(frame):
                case Dismissal():
                    self._on_dismissal(message, now_s)
                case Line(payload) if self._habits.is_launched:
                    self.effects.append(Heard(payload))
                case WhoAreYou() if self.contact.is_known:
                    self.contact.on_who_are_you()
                    self._reporter.tell(now_s)
                case Welcome():
                    self._on_welcome(message, now_s)
                case Plan():
                    self._on_plan(message, now_s)
                case Ack():
                    self._on_ack(message, now_s)
        except Malformed as error:
            self._node.log_drop(error)

    def tick(self, now_s: float) -> None:
        """Do all that has fallen due, and set `wake_at_s` anew."""
        alarm, work = self._node.alarm, self._work
        if self._lifecycle.has_ended:
            alarm.set(math.inf)
            return
        if pause_s := self.timing.pause_in(now_s - alarm.at_s):
            self.contact.excuse(pause_s, now_s)
            self.links.excuse(pause_s, now_s)
        alarm.set(min(self.links.tick(now_s), self.clock.next_epoch_at_s(now_s)))
        self.contact.tick(now_s)
        if work is not None:
            work.heal(now_s)
        self._reporter.tick(now_s)
        if work is not None:
            work.ask_for_late_messages(now_s)
        if self._lifecycle.is_leaving:
            if self._deadlines.may_go(self.epoch, now_s):
                self._lifecycle.move(Event.RELEASE)
            alarm.bring_forward(now_s + self.timing.ask_after_s)
        elif error := self._deadlines.reason_to_give_up(work.runner.plan if work else None, now_s):
            self.fail(error, now_s)

    def fail(self, error: MeshError, now_s: float) -> None:
        """End the node with an error, and tell its neighbours. It must not have ended yet."""
        self._lifecycle.fail(error)
        self.links.announce_leaving(now_s, still_serves=False)

    # Messages from the coordinator.

    def _on_dismissal(self, dismissal: Dismissal, now_s: float) -> None:
        is_over = dismissal.kind == Dismissal.OVER
        if dismissal.kind == Dismissal.REFUSED:
            name = self.contact.hello.name
            self.fail(Refused(f"node {name!r} was refused: {dismissal.reason}"), now_s)
        elif self._lifecycle.allows(Event.RELEASE) and (is_over or self.has_plan):
            # A leaving node that had a plan has done its work, however the run ends.
            self._lifecycle.move(Event.RELEASE)
        elif is_over:
            self.fail(RunEnded(dismissal.reason), now_s)
        else:
            self.fail(MeshError(f"the run failed: {dismissal.reason}"), now_s)

    def _on_welcome(self, welcome: Welcome, now_s: float) -> None:
        self.contact.on_welcome(welcome, now_s)
        self._lifecycle.move(Event.WELCOME)
        self._early_plan = None
        self._node.alarm.bring_forward(now_s + self.timing.beat_s)
        removed = self.links.introduce(welcome)
        if self._work is not None:
            self._work.on_new_neighbours(removed, now_s)
        self._reporter.tell(now_s)

    def _on_ack(self, ack: Ack, now_s: float) -> None:
        if not self.contact.on_ack(ack, now_s):
            return
        self._reporter.on_ack(ack, now_s)
        if self._early_plan is not None and ack.time_s is not None:
            plan, self._early_plan = self._early_plan, None
            self._on_plan(plan, now_s)

    def _on_plan(self, plan: Plan, now_s: float) -> None:
        self.contact.hear(plan, now_s)  # This drops a plan that comes before the welcome.
        if plan.number <= self.links.plan_number:
            return
        own = self.contact.hello.run
        check_plan(plan, own, self.links.by_index.keys(), is_first=self._work is None)
        if plan.run.is_live and not self.contact.knows_the_time:
            self._early_plan = plan
            self._reporter.tell(now_s)  # The coordinator's answer will give the time.
            return
        self._lifecycle.move(Event.PLAN)
        if self._work is None:
            self._work = Work(plan, self._node, self._reporter, self._habits)
            self._outline, self._width = self._work.run, self._work.run.width
        self._work.on_plan(plan, now_s)
