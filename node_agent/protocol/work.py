"""All that a node has only once it has a plan: the run, its epochs, and the means to heal."""

import math
from collections.abc import Sequence, Set
from dataclasses import dataclass

from node_agent.fusion.last_belief import LastBelief
from node_agent.names import listing
from node_agent.protocol.components import Components
from node_agent.protocol.effects import Warn
from node_agent.protocol.exchanges import Fusion, Offer
from node_agent.protocol.healing import Healer
from node_agent.protocol.messages import Plan, Pulse, Report, Role, Round, Setup
from node_agent.protocol.phases import Event
from node_agent.protocol.reporter import Reporter
from node_agent.protocol.reports import ReportBook
from node_agent.protocol.roster import names_in, unpack_names
from node_agent.protocol.runner import EpochRunner
from node_agent.protocol.tasks import Task


@dataclass(frozen=True)
class Habits:
    """How the node's program wants it to work."""

    takes_batches: bool
    """The program can give the evidence of several epochs at once."""
    skips_missed: bool
    """After it has fallen behind, the node jumps to the epoch that the others are at."""
    is_launched: bool
    """The coordinator started this node, and takes it along when it ends.

    Such a node keeps to its horizon even as an orphan, since it cannot outlive the coordinator.
    """


class Work:
    """Keeps the runner under the latest plan, whether the coordinator or the healer made that.

    It is made from the node's first plan, which must then be passed to `on_plan` like any other.
    """

    def __init__(self, plan: Plan, node: Components, reporter: Reporter, habits: Habits) -> None:
        hello = node.contact.hello
        self._node = node
        self._reporter = reporter
        self._habits = habits
        self.run = plan.run.with_space(hello.run.space)
        self.runner = EpochRunner(
            plan, node, takes_batches=habits.takes_batches, skips_missed=habits.skips_missed
        )
        self._healer = Healer(
            node.links, node.timing, hello.incarnation, is_relay=hello.role is Role.RELAY
        )
        self._book = ReportBook(self.run.width, plan.pace.window, plan.open_epoch)
        self._open_epoch = plan.open_epoch
        """The first epoch that was not on record when the coordinator last sent a plan."""
        self._asked_at_s = -math.inf
        if self.run.is_live:
            node.clock.count_epochs(self.run.period_s)
        reporter.follow(self.runner, self._book)

    # Epochs.

    def task(self, now_s: float) -> Task | None:
        """Return the epochs whose evidence is wanted now, if there are any."""
        runner, node = self.runner, self._node
        if not runner.has_room:
            return None
        clock: float | None = node.clock.epoch_at(now_s)
        if clock is None:
            # The runner begins only epochs before `clock`. A live node that does not know the time
            # may begin none, and a node that is not live may begin any.
            clock = 0 if runner.plan.run.is_live else math.inf
        task = runner.task(self._horizon(now_s), clock)
        if task is not None and node.lifecycle.is_leaving and task.first >= (runner.epoch or 0):
            return None  # A leaving node only repeats epochs that it has finished.
        return task

    def _horizon(self, now_s: float) -> float:
        """Return the epoch from which new epochs must wait."""
        contact = self._node.contact
        if contact.is_orphan(now_s) and not self._habits.is_launched:
            # With the coordinator away, nothing is being recorded, so there is no reason to wait.
            # A part of relays alone must stop, though, or it would fuse empty epochs for ever.
            return math.inf if self.runner.plan.has_data else 0
        return contact.horizon

    def offer(self, task: Task, offer: Offer, now_s: float) -> None:
        node = self._node
        self.runner.offer(task, offer, node.clock.epoch_at(now_s) or 0, now_s)
        node.alarm.bring_forward(now_s + node.timing.ask_after_s)

    def follow_pass(self, fusion: Fusion, offer: Offer | None, now_s: float) -> None:
        self.runner.follow_pass(fusion, offer, now_s)
        self._node.alarm.bring_forward(now_s + self._node.timing.ask_after_s)

    def finish(self, reports: list[Report], belief: LastBelief, now_s: float) -> None:
        self.runner.finish(belief)
        self._book.add(reports)
        finished = range(belief.epoch + 1 - len(reports), belief.epoch + 1)
        self._reporter.on_finished(finished, self._book.unsent, self.runner.plan, now_s)
        if self.runner.setup is not None:  # The set-up may have been waiting for this belief.
            self._advance_setup(now_s)

    def on_rounds(self, messages: Sequence[Round | Setup], now_s: float) -> None:
        """Take a neighbour's messages, and go through every round that they complete."""
        runner, node = self.runner, self._node
        for message in messages:
            if runner.expects(message.round_id):
                node.mailbox.hold(message)
            else:
                node.log_drop(f"{message.round_id} (plan, epoch, round) is over", routine=True)
        if runner.setup is None:
            runner.work(now_s)
        else:
            self._advance_setup(now_s)

    def ask_for_late_messages(self, now_s: float) -> None:
        """Ask the neighbours for the messages that the runner has been waiting for too long."""
        if not (awaited := self.runner.awaited()):
            return
        timing, progress_at_s = self._node.timing, self.runner.progress_at_s
        # The longer the wait, the likelier it is that a neighbour is busy, so we ask less often.
        interval_s = min(max((now_s - progress_at_s) / 4, timing.ask_after_s), timing.beat_s)
        if now_s - max(self._asked_at_s, progress_at_s) >= interval_s / 2:
            self._asked_at_s = now_s
            self._node.mailbox.ask_for(awaited, now_s)
        self._node.alarm.bring_forward(now_s + timing.ask_after_s)

    # Plans.

    def on_plan(self, plan: Plan, now_s: float) -> None:
        """Go over to a new plan from the coordinator, which also ends any wave."""
        self._open_epoch = plan.open_epoch
        self._node.contact.on_plan(plan)
        self._healer.stand_down(plan.number)
        self._node.links.locate(plan.links, now_s)
        self._adopt(plan, now_s)

    def _adopt(self, plan: Plan, now_s: float) -> None:
        node = self._node
        clock = node.clock.epoch_at(now_s) or 0
        self.runner.adopt(plan, self._open_epoch, clock, node.timing.outage_s)
        node.alarm.bring_forward(now_s)
        self._advance_setup(now_s)
        self._reporter.tell(now_s)

    def _advance_setup(self, now_s: float) -> None:
        """Take the set-up as far as it can go, and tell the coordinator once it is complete."""
        self.runner.work(now_s)
        if self.runner.is_set_up:
            self._reporter.tell(now_s)

    # Faults.

    @property
    def is_healing(self) -> bool:
        return self._healer.is_building

    def on_pulse(self, pulse: Pulse, now_s: float) -> None:
        node = self._node
        node.links.on_pulse(pulse, now_s)
        node.mailbox.resend(pulse.sender, pulse.wants, now_s)
        if pulse.time_s is not None:
            node.clock.catch_up(pulse.time_s, now_s, is_orphan=node.contact.is_orphan(now_s))
        self.heal(now_s)
        if self._reporter.has_news_of_links:
            node.alarm.bring_forward(now_s)

    def on_new_neighbours(self, removed: Set[int], now_s: float) -> None:
        """Stop the rounds if the plan uses a neighbour that the coordinator has just removed."""
        if not removed.isdisjoint(self.runner.plan.used):
            self.runner.suspend(self._node.links.plan_number)
        self.heal(now_s)

    def heal(self, now_s: float) -> None:
        """Start, join or carry on a wave if one is called for, and adopt the plan that it makes."""
        node, runner, healer = self._node, self.runner, self._healer
        if not node.lifecycle.allows(Event.WAVE):
            return
        fusing_epoch = min(runner.fusions, default=None)
        if healer.join_or_start(runner.plan, fusing_epoch, node.contact.is_orphan(now_s), now_s):
            node.lifecycle.move(Event.WAVE)
            runner.suspend(node.links.plan_number)
        if (plan := healer.build(runner.plan, now_s)) is not None:
            if plan.members != runner.plan.members:
                self._log_members_of(plan)
            self._adopt(plan, now_s)
        if node.links.is_urgent:
            node.alarm.bring_forward(now_s + node.timing.probe_s)

    def _log_members_of(self, plan: Plan) -> None:
        without = names_in(plan.everyone & ~plan.members, unpack_names(plan.roster))
        whom = f"without {listing(without)}" if without else "with every node"
        text = f"the nodes have replanned by themselves, {whom}"
        self._node.effects.append(Warn(text, routine=True))
