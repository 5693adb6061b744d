"""Takes a node through its epochs, under plans that may change at any moment."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

from node_agent.fusion.certificate import UNIT_ROUNDOFF
from node_agent.fusion.filter import LastBelief
from node_agent.fusion.rules import RULES, Neighbourhood
from node_agent.protocol.exchanges import Fusion, Offer, Regularization
from node_agent.protocol.history import History
from node_agent.protocol.links import Links
from node_agent.protocol.mailbox import Mailbox
from node_agent.protocol.messages import SETUP_EPOCH, Plan, Round, RoundId, Total


class Task(NamedTuple):
    """Epochs whose evidence is wanted."""

    plan_number: int
    first: int
    count: int  # type: ignore[assignment]  # hides tuple.count
    members: int


@dataclass(slots=True)
class Delivery:
    """The sum for a task. A handed-over sum may span more epochs than the task."""

    total: Total
    first: int
    note: Any
    began_at_s: float
    messages: int = 0
    bytes: int = 0
    clock: int | None = None
    """As the members agreed on it; None if the batch took no rounds of ours."""


class EpochRunner:
    """Asks for evidence (`task`, `offer`), runs the rounds, and delivers sums in epoch order.

    A new plan drops the rounds under way, and their evidence is asked for again. The runner moves
    vectors and never looks inside one.
    """

    def __init__(
        self, plan: Plan, links: Links, mailbox: Mailbox, *, takes_batches: bool, skips_missed: bool
    ) -> None:
        self._links = links
        self._mailbox = mailbox
        self._own_batch = plan.pace.batch if takes_batches else 1
        self._skips_missed = skips_missed
        self.plan = plan
        self.history = History(links.index, plan.pace.depth)
        self.epoch = None if plan.joins_late else plan.first_epoch
        """The first that this node has not reported."""
        self.setup: Regularization | None = None
        self.fusions: dict[int, Fusion] = {}
        """Those under way, by their first epoch and the oldest first."""
        self.deliveries: deque[Delivery] = deque()
        self.progress_at_s = 0.0
        self._setup_has_begun = False
        self._place: Neighbourhood | None = None
        self._is_lockstep = True
        self._batch = 1
        self._start = 0
        """Where the plan begins. Nobody will fuse an earlier epoch with us."""
        self._next = 0
        self._slots: deque[int] = deque()
        """For each batch that may begin now, the earliest epoch that it may be."""
        self._lag_excused_until = self._outage_epochs = 0
        self._bytes_counted = 0

    # Plans.

    @property
    def is_set_up(self) -> bool:
        return self._place is not None

    def suspend(self, number: int) -> None:
        """Drop all rounds under way, as the plan of this number will take their plan's place."""
        self.setup = self._place = None
        self.fusions.clear()
        self._mailbox.begin_plan(number)

    def adopt(self, plan: Plan, open_epoch: int, clock: int, outage_s: float) -> None:
        self.suspend(plan.number)
        self.plan, self._is_lockstep = plan, RULES[plan.method].is_lockstep
        self._outage_epochs = math.ceil(outage_s / (plan.run.period_s or outage_s))
        self.setup = Regularization(plan, self._links.index, self._own_batch, open_epoch, clock)
        self._setup_has_begun = False

    # The program's side.

    @property
    def has_room(self) -> bool:
        """Whether another batch may be under way."""
        return self._place is not None and bool(self._slots)

    def task(self, horizon: float, clock: float) -> Task | None:
        """`horizon` holds new epochs back for the record, and `clock` is the first not yet over."""
        plan, first = self.plan, self._next
        if not self.has_room:
            return None
        if first < self._start:
            return None if self.deliveries else Task(plan.number, first, 1, 1 << self._links.index)
        first = max(first, self._slots[0])
        assert self.epoch is not None
        if first >= clock or (first >= horizon and first >= self.epoch):
            return None
        count = self._batch - (first - plan.first_epoch) % self._batch
        stop = plan.files_stop
        if stop is not None and first < stop:
            count = min(count, stop - first)
        return Task(plan.number, first, count, plan.members)

    def offer(self, task: Task, offer: Offer, clock: int, now_s: float) -> None:
        if task.plan_number != self.plan.number or self._place is None:
            return  # the plan changed while the evidence was being worked out
        if task.first < self._start:
            self.deliveries.append(
                Delivery(self._missed(task, offer), task.first, offer.note, now_s)
            )
            return
        self._slots.popleft()
        self._next = task.first + task.count
        # Epochs that a fault held up are made up, unless that takes longer than the fault could.
        is_excused = max(task.first, clock - self._outage_epochs) < self._lag_excused_until
        clock = 0 if is_excused else max(clock - 1, 0)
        epochs = task.first, task.count
        fusion = Fusion(self.plan, self._links.index, self._place, epochs, offer, clock, now_s)
        is_alone = not self.fusions
        if is_alone:
            self._bytes_counted, self.progress_at_s = self._links.bytes_sent, now_s
        self.fusions[task.first] = fusion
        if outgoing := fusion.outgoing():
            self._mailbox.queue(*outgoing)
        # Otherwise it leaves with the oldest batch's next round.
        if is_alone or not self._is_lockstep:
            self._mailbox.flush(now_s)
        self.work(now_s)

    def finish(self, belief: LastBelief) -> None:
        """The program has drawn its conclusions from the oldest delivery."""
        delivery = self.deliveries.popleft()
        assert self.epoch is not None
        self.history.add(delivery.total, belief)
        self.epoch = max(self.epoch, belief.epoch + 1)
        if self._place is not None and delivery.clock is not None:
            self._slots.append(delivery.clock)
        elif self._place is not None:
            if self._skips_missed:
                self.epoch = max(self.epoch, self._start)
            self._go_on_from(self.epoch)
        self._links.epoch = self.epoch

    # The network's side.

    def expects(self, round_id: RoundId) -> bool:
        """False for a round that is over."""
        plan, first, round_ = round_id
        if plan != self._links.plan_number or self._place is None:
            return plan >= self._links.plan_number and (
                not self.setup or round_id >= self.setup.round_id
            )
        if fusion := self.fusions.get(first):
            return round_ >= fusion.round_id[2] and not fusion.done
        return first >= max(self._next, self._start)

    def awaited(self) -> list[tuple[RoundId, tuple[int, ...]]]:
        if self.setup is not None:
            return [(self.setup.round_id, self.setup.senders())] * self._setup_has_begun
        return [(each.round_id, each.senders) for each in self.fusions.values() if not each.done]

    def work(self, now_s: float) -> None:
        """Go as far as the messages at hand allow."""
        if self.setup is not None:
            self._set_up(self.setup, now_s)
            return
        fusions, has_moved = self.fusions, False
        while fusions:
            in_order = iter(fusions.values())
            if (oldest := next(in_order)).done:
                self._deliver(fusions.pop(oldest.first))
                continue
            # In lockstep the others move only when the oldest does, and so share its frames.
            moves = self._advance(oldest)
            if len(fusions) > 1 and (moves or not self._is_lockstep):
                moves |= any([self._advance(other) for other in in_order if not other.done])
            if not moves:
                break
            has_moved = True
        if has_moved:
            self.progress_at_s = now_s
            self._mailbox.flush(now_s)

    def _advance(self, fusion: Fusion) -> bool:
        received: list[Round] | None = self._mailbox.take(fusion.round_id, fusion.senders)
        if received is None:
            return False
        size = fusion.offer.terms.size
        for message in received:
            if message.vector.size != size:
                return False  # which drops them all, and they are asked for again
        fusion.advance(received)
        if outgoing := fusion.outgoing():
            self._mailbox.queue(*outgoing)
        return True

    def _deliver(self, fusion: Fusion) -> None:
        self._mailbox.retire(fusion.first)
        self._mailbox.forget_before((self.plan.number, fusion.first + 1, 0))
        began = fusion.total(), fusion.first, fusion.offer.note, fusion.began_at_s
        self.deliveries.append(Delivery(*began, fusion.messages, clock=fusion.clock))

    def bytes_since_last(self) -> int:
        """What has gone to the neighbours since this was last asked, or since fusing began."""
        counted, self._bytes_counted = self._bytes_counted, self._links.bytes_sent
        return self._bytes_counted - counted

    def _set_up(self, setup: Regularization, now_s: float) -> None:
        if not self._setup_has_begun:
            if self.deliveries:
                return  # their beliefs belong in the snapshot
            self._setup_has_begun = True
            setup.consider(self.history.own)
            setup.consider(self.history.handed)
            self._send_setup(setup, now_s)
        while not setup.done:
            if (received := self._mailbox.take(setup.round_id, setup.senders())) is None:
                return
            setup.advance(received)
            self._send_setup(setup, now_s)
        self._begin_plan(setup)

    def _send_setup(self, setup: Regularization, now_s: float) -> None:
        self.progress_at_s = now_s
        if not setup.done:
            self._mailbox.send_setup(setup.senders(), setup.outgoing(), now_s)

    def _begin_plan(self, setup: Regularization) -> None:
        self.setup, self._place, self._batch = None, setup.place, setup.batch
        self._start = max(setup.open_epoch, setup.clock)
        if setup.snapshot is not None:
            made_up_from = max(setup.snapshot.belief.epoch + 1, setup.clock - self._outage_epochs)
            self._start = max(setup.open_epoch, made_up_from)
        self._lag_excused_until = setup.clock
        self._slots = deque([0] * self.plan.pace.depth)
        self._bytes_counted = self._links.bytes_sent
        self._mailbox.forget_before((self.plan.number, SETUP_EPOCH + 1, 0))
        self.history.take_over(setup.snapshot)
        self.epoch = self._links.epoch = self._start if self.epoch is None else self.epoch
        self._go_on_from(self.epoch)

    def _go_on_from(self, epoch: int) -> None:
        """A node that is behind catches up first. One that is ahead goes back, to help the rest."""
        if self.plan.run.is_live:  # of what it missed, it takes only what it had a part in
            handed = self.history.handed_from(epoch)
            epoch = max(epoch, handed.first) if handed else self._start
        self._next = min(epoch, self._start)

    def _missed(self, task: Task, offer: Offer) -> Total:
        """The sum of an epoch that the others have left behind: theirs, or else our term alone."""
        handed = self.history.handed_from(task.first)
        if handed is not None and handed.first <= task.first:
            return handed
        nodes = task.members, self.plan.everyone & ~task.members
        return Total(
            task.first, 1, *nodes, 0, UNIT_ROUNDOFF, UNIT_ROUNDOFF, offer.terms, offer.flags
        )
