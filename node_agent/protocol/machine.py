"""A node's state machine: it joins, takes plans or makes its own, reports, and leaves."""

import math
from dataclasses import replace

from node_agent.errors import MeshError, Refused, RunEnded
from node_agent.fusion.filter import LastBelief
from node_agent.fusion.run import Run
from node_agent.names import listing
from node_agent.protocol import wire
from node_agent.protocol.clock import MeshClock
from node_agent.protocol.codec import Buffer, Malformed
from node_agent.protocol.contact import Contact
from node_agent.protocol.drops import DropLog
from node_agent.protocol.effects import Effect, Heard, Warn
from node_agent.protocol.exchanges import Offer
from node_agent.protocol.healing import Healer
from node_agent.protocol.links import Links
from node_agent.protocol.mailbox import Mailbox
from node_agent.protocol.messages import (
    EVERYONE,
    Ack,
    Dismissal,
    Hello,
    Line,
    Plan,
    Pulse,
    Report,
    Role,
    Status,
    Welcome,
    WhoAreYou,
)
from node_agent.protocol.phases import TRANSITIONS, Event, Phase
from node_agent.protocol.plan_check import check_plan
from node_agent.protocol.reports import ReportBook
from node_agent.protocol.roster import names_in, unpack_names
from node_agent.protocol.runner import EpochRunner, Task
from node_agent.protocol.timing import JOIN_TIMEOUT_S, LIVE_REPORT_DELAY_S, REPORT_DELAY_S, Timing


class NodeMachine:
    """Feed it frames and the time, then carry out and clear its `effects`.

    Call `tick` once `wake_at_s` has come. `EpochLoop` brings it evidence and takes its sums. The
    node is done for good when `failure` is set or it `has_left`.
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
        """A node that `is_launched` ends with its coordinator, so it never outruns the record."""
        self.effects: list[Effect] = []
        self.wake_at_s = now_s
        self.phase = Phase.JOINING
        self.failure: MeshError | None = None
        self.runner: EpochRunner | None = None
        self.timing, self.clock = Timing(), MeshClock()
        self.run: Run | None = None
        """As the first plan settles it."""
        self.links = Links(hello, self.timing, self.clock, self.effects)
        self.contact = Contact(hello, self.timing, self.clock, self.effects, now_s)
        self._coordinator = coordinator
        self._join_timeout_s = join_timeout_s
        self._habits = {"takes_batches": takes_batches, "skips_missed": skips_missed}
        self._is_launched = is_launched
        self._mailbox = Mailbox(self.links, self.timing)
        is_relay = hello.role is Role.RELAY
        self._healer = Healer(self.links, self.timing, hello.incarnation, is_relay=is_relay)
        self._drops = DropLog()
        self._book: ReportBook | None = None
        self._early_plan: Plan | None = None
        """A live one, which waits until the time is known."""
        self._open_epoch = 0
        self._unheard_told: tuple[int, ...] = ()
        self._asked_at_s = -math.inf
        self._leaving: str | None = None
        self._needed_at_s = now_s

    @property
    def has_plan(self) -> bool:
        return self.runner is not None

    @property
    def is_in_rounds(self) -> bool:
        return self.runner is not None and bool(self.runner.fusions or self.runner.setup)

    @property
    def has_result(self) -> bool:
        return self.runner is not None and bool(self.runner.deliveries)

    @property
    def is_leaving(self) -> bool:
        return self._leaving is not None

    @property
    def has_left(self) -> bool:
        return self.phase is Phase.LEFT

    @property
    def epoch(self) -> int | None:
        """The first that this node has not finished, once that is known."""
        return self.runner.epoch if self.runner else None

    # The program's side.

    def task(self, now_s: float) -> Task | None:
        """The epochs whose evidence is wanted now, if any."""
        runner = self.runner
        if runner is None or self.failure or not runner.has_room:
            return None
        horizon: float = self.contact.horizon
        clock: float | None = self.clock.epoch_at(now_s)
        if self._leaving is not None:
            horizon = 0
        elif self.contact.is_orphan(now_s) and not self._is_launched:
            horizon = math.inf if runner.plan.has_data else 0
        if clock is None:
            clock = 0 if runner.plan.run.is_live else math.inf
        task = runner.task(horizon, clock)
        is_new = task is not None and task.first >= (runner.epoch or 0)
        return None if is_new and self._leaving is not None else task

    def offer(self, task: Task, offer: Offer, now_s: float) -> None:
        assert self.runner is not None
        self.runner.offer(task, offer, self.clock.epoch_at(now_s) or 0, now_s)
        self.wake_at_s = min(self.wake_at_s, now_s + self.timing.ask_after_s)

    def finish(self, reports: list[Report], belief: LastBelief, now_s: float) -> None:
        """Hand in what came of the oldest delivery."""
        runner, book, horizon = self.runner, self._book, self.contact.horizon
        assert runner is not None and book is not None
        runner.finish(belief)
        book.add(reports)
        self._needed_at_s, plan = now_s, runner.plan
        due_s = self.contact.told_at_s + (
            LIVE_REPORT_DELAY_S if plan.run.is_live else REPORT_DELAY_S
        )
        at_horizon = belief.epoch - len(reports) < horizon - 1 <= belief.epoch
        if 4 * book.unsent >= plan.pace.window or at_horizon or now_s >= due_s:
            self._tell(now_s)
        else:
            self.wake_at_s = min(self.wake_at_s, due_s)
        if runner.setup is not None:
            self._work(now_s)

    def leave(self, now_s: float, why: str = "") -> None:
        """Stay on only until the others have no more need of this node."""
        if self.failure or self.is_leaving:
            return
        if self._healer.is_building:
            self.links.epoch = None
        self._move(Event.LEAVE)
        self._leaving, self.links.is_leaving = why, True
        self._needed_at_s = self.wake_at_s = now_s
        self.links.pulse_all(now_s)
        self._tell(now_s)

    # The network's side.

    def from_neighbour(self, frame: Buffer, key_owner: int | None, now_s: float) -> None:
        """`key_owner` is the neighbour whose key the frame came under, if there are keys."""
        runner, space = self.runner, (self.run or self.contact.hello.run).space
        if self.failure or space is None or self.contact.welcome is None:
            return  # the sender will be asked again
        try:
            if wire.is_rounds(frame):
                messages = wire.decode_rounds(frame, space.width)
                first = messages[0]
                link = self.links.link_of(first.run_id, first.sender, first.recipient, key_owner)
            elif isinstance(message := wire.decode_from_neighbour(frame, space), Pulse):
                self.links.link_of(message.run_id, message.sender, message.recipient, key_owner)
                self._on_pulse(message, now_s)
                return
            else:
                link = self.links.link_of(message.run_id, message.sender, EVERYONE, key_owner)
                messages = [message]  # type: ignore[list-item]
        except Malformed as error:
            self.drop(error)
            return
        if link.address:
            link.heard_at_s = now_s
        for each in messages:
            if runner is None or runner.expects(each.round_id):
                self._mailbox.hold(each)
            else:
                self.drop(f"{each.round_id} (plan, epoch, round) is over", routine=True)
        self._work(now_s)

    def from_coordinator(self, frame: Buffer, now_s: float) -> None:
        if self.failure or self.has_left:
            return
        contact = self.contact
        try:
            match message := wire.decode_from_coordinator(frame):
                case Dismissal():
                    self._on_dismissal(message, now_s)
                case Line(payload) if self._is_launched:
                    self.effects.append(Heard(payload))
                case WhoAreYou() if contact.is_known:
                    contact.is_known = False
                    self._tell(now_s)
                case Welcome():
                    self._on_welcome(message, now_s)
                case Plan() | Ack() if (
                    not contact.welcome or message.run_id != contact.welcome.run_id
                ):
                    raise Malformed("it belongs to another run")
                case Plan():
                    self._on_plan(message, now_s)
                case Ack():
                    self._on_ack(message, now_s)
        except Malformed as error:
            self.drop(error)

    def drop(self, cause: object, *, routine: bool = False) -> None:
        if text := self._drops.note(cause, routine):
            self.effects.append(Warn(text, routine))

    def tick(self, now_s: float) -> None:
        if self.failure or self.has_left:
            self.wake_at_s = math.inf
            return
        contact = self.contact
        if pause_s := self.timing.pause_in(now_s - self.wake_at_s):
            contact.heard_at_s = min(now_s, contact.heard_at_s + pause_s)
            self.links.excuse(pause_s, now_s)
        self.wake_at_s = min(self.links.tick(now_s), self.clock.next_epoch_at_s(now_s))
        contact.tick(now_s)
        self._heal(now_s)
        interval_s = contact.interval_s(now_s)
        has_news = (self._book and self._book.unsent) or self.links.unheard() != self._unheard_told
        if (has_news and contact.is_known) or now_s >= contact.told_at_s + interval_s / 2:
            self._tell(now_s)
        self.wake_at_s = min(self.wake_at_s, contact.told_at_s + interval_s)
        self._ask_again(now_s)
        self._check_deadlines(now_s)

    # Messages.

    def _on_pulse(self, pulse: Pulse, now_s: float) -> None:
        if self.runner is None:
            return
        self.links.on_pulse(pulse, now_s)
        self._mailbox.resend(pulse.sender, pulse.wants, now_s)
        if pulse.time_s is not None:
            self.clock.catch_up(pulse.time_s, now_s, is_orphan=self.contact.is_orphan(now_s))
        self._heal(now_s)
        if self.links.unheard() != self._unheard_told:
            self.wake_at_s = min(self.wake_at_s, now_s)

    def _on_dismissal(self, dismissal: Dismissal, now_s: float) -> None:
        if dismissal.kind == Dismissal.REFUSED:
            name = self.contact.hello.name
            self._fail(Refused(f"node {name!r} was refused: {dismissal.reason}"), now_s)
        elif self.is_leaving and (self.runner or dismissal.kind == Dismissal.OVER):
            self._move(Event.RELEASE)
        elif dismissal.kind == Dismissal.OVER:
            self._fail(RunEnded(dismissal.reason), now_s)
        else:
            self._fail(MeshError(f"the run failed: {dismissal.reason}"), now_s)

    def _on_ack(self, ack: Ack, now_s: float) -> None:
        if not self.contact.on_ack(ack, now_s):
            return
        if self._book and self._book.settle(ack, self.contact.serial + 1):
            self._tell(now_s)
        if self._early_plan is not None and ack.time_s is not None:
            plan, self._early_plan = self._early_plan, None
            self._on_plan(plan, now_s)

    def _on_welcome(self, welcome: Welcome, now_s: float) -> None:
        self.contact.on_welcome(welcome, now_s)
        self._early_plan = None
        self._move(Event.WELCOME)
        self.wake_at_s = min(self.wake_at_s, now_s + self.timing.beat_s)
        shut_out = self.links.introduce(welcome)
        if self.runner and not shut_out.isdisjoint(self.runner.plan.used):
            self.runner.suspend(self.links.plan_number)
        self._heal(now_s)
        self._tell(now_s)

    def _on_plan(self, plan: Plan, now_s: float) -> None:
        self.contact.heard_at_s = now_s
        if plan.number <= self.links.plan_number:
            return
        own, neighbours = self.contact.hello.run.space, self.links.by_index.keys()
        check_plan(plan, own, neighbours, is_first=self.runner is None)
        if plan.run.is_live and not self.contact.knows_the_time:
            self._early_plan = plan
            self._tell(now_s)  # the answer has the time
            return
        if self.runner is None:
            self.run = run = plan.run.with_space(own)
            self.clock.period_s = run.period_s if run.is_live else None
            self.runner = EpochRunner(plan, self.links, self._mailbox, **self._habits)
            self.links.epoch = self.runner.epoch
            self._book = ReportBook(run.space.width, plan.pace.window, plan.open_epoch)
            self.contact.hello = replace(self.contact.hello, run_id=plan.run_id)
        self._open_epoch, self._mailbox.depth = plan.open_epoch, plan.pace.depth
        self.contact.on_plan(plan)
        self._healer.stand_down(plan.number)
        self.links.locate(plan.links, now_s)
        self._adopt(plan, Event.PLAN, now_s)

    def _tell(self, now_s: float) -> None:
        contact, links, epoch = self.contact, self.links, self.epoch
        if contact.welcome is None or not contact.is_known:
            contact.say_hello(now_s)
            return
        reports = None
        if self._book is not None and epoch is not None:
            reports = self._book.take(
                epoch,
                with_posteriors=contact.wants_posteriors,
                is_heard=not contact.is_overdue(now_s),
            )
        contact.serial += 1
        self._unheard_told = links.unheard()
        status = Status(
            name=contact.hello.name,
            incarnation=contact.hello.incarnation,
            run_id=links.run_id,
            serial=contact.serial,
            sent_at_s=now_s,
            wiring=contact.welcome.wiring,
            plan_number=links.plan_number,
            healed=links.wave.tree.members if links.wave and links.wave.tree else 0,
            epoch=epoch,
            is_fusing=self.is_in_rounds,
            is_orphan=contact.is_orphan(now_s),
            leaving=self._leaving,
            unheard=self._unheard_told,
            reports=reports,
        )
        contact.tell(status, now_s)

    # Progress and deadlines.

    def _move(self, event: Event) -> None:
        self.phase = TRANSITIONS[self.phase].get(event, self.phase)

    def _adopt(self, plan: Plan, event: Event, now_s: float) -> None:
        assert self.runner is not None
        self._move(event)
        clock = self.clock.epoch_at(now_s) or 0
        self.runner.adopt(plan, self._open_epoch, clock, self.timing.outage_s)
        self.wake_at_s = min(self.wake_at_s, now_s)
        self._work(now_s)
        self._tell(now_s)

    def _work(self, now_s: float) -> None:
        if (runner := self.runner) is None:
            return
        was_setting_up = runner.setup is not None
        runner.work(now_s)
        if was_setting_up and runner.is_set_up:
            self._move(Event.SET_UP)
            self._tell(now_s)

    def _heal(self, now_s: float) -> None:
        runner, healer = self.runner, self._healer
        if runner is None or self.is_leaving:
            return
        at_epoch = min(runner.fusions, default=None)
        if healer.join_or_start(runner.plan, at_epoch, self.contact.is_orphan(now_s), now_s):
            self._move(Event.WAVE)
            runner.suspend(self.links.plan_number)
        if (plan := healer.build(runner.plan, now_s)) is not None:
            if plan.members != runner.plan.members:
                without = names_in(plan.everyone & ~plan.members, unpack_names(plan.roster))
                whom = f"without {listing(without)}" if without else "with every node"
                self.effects.append(Warn(f"the nodes have replanned by themselves, {whom}", True))
            self._adopt(plan, Event.TREE, now_s)
        if self.links.is_urgent:
            self.wake_at_s = min(self.wake_at_s, now_s + self.timing.probe_s)

    def _ask_again(self, now_s: float) -> None:
        if self.runner is None or not (awaited := self.runner.awaited()):
            return
        # The longer the wait, the likelier that a neighbour is merely busy, so ask less often.
        timing, progress_at_s = self.timing, self.runner.progress_at_s
        interval_s = min(max((now_s - progress_at_s) / 4, timing.ask_after_s), timing.beat_s)
        if now_s - max(self._asked_at_s, progress_at_s) >= interval_s / 2:
            self._asked_at_s = now_s
            self._mailbox.ask_for(awaited, now_s)
        self.wake_at_s = min(self.wake_at_s, now_s + timing.ask_after_s)

    def _check_deadlines(self, now_s: float) -> None:
        timing, silence_s = self.timing, now_s - self.contact.heard_at_s
        no_answer = f"no answer from the coordinator at {self._coordinator} for {silence_s:.0f} s"
        if self.is_leaving:
            is_needed = self.epoch is not None and self.links.anyone_needs(self.epoch)
            # A coordinator that has only just died may yet be resumed, and want our reports.
            waited_s = now_s - self._needed_at_s
            is_alone = silence_s > 2 * timing.timeout_s and not is_needed
            if (
                (self.contact.welcome is None and waited_s > timing.ask_after_s)
                or is_alone
                or waited_s > timing.patience_s + timing.timeout_s
            ):
                self._move(Event.RELEASE)
            self.wake_at_s = min(self.wake_at_s, now_s + timing.ask_after_s)
        elif self.runner is None:
            if silence_s > self._join_timeout_s:
                self._fail(MeshError(no_answer), now_s)
        elif self.runner.plan.has_data:
            self._needed_at_s = now_s
        elif min(silence_s, now_s - self._needed_at_s) > timing.patience_s:
            self._fail(
                MeshError(f"no node with data can be reached, and there is {no_answer}"), now_s
            )

    def _fail(self, error: MeshError, now_s: float) -> None:
        self.failure = error
        self._move(Event.FAULT)
        self.links.is_leaving, self.links.epoch = True, None
        self.links.pulse_all(now_s)
