"""Takes a node through its epochs, under plans that may change at any moment."""

import math
from collections import deque

from node_agent.fusion.last_belief import LastBelief
from node_agent.fusion.rules import RULES, Neighbourhood
from node_agent.protocol.components import Components
from node_agent.protocol.exchanges import Fusion, Offer, Regularization
from node_agent.protocol.history import History
from node_agent.protocol.messages import SETUP_EPOCH, Plan, Round, RoundId
from node_agent.protocol.tasks import Delivery, Task


class EpochRunner:
    """Asks for evidence (`task`, `offer`), runs the rounds, and delivers sums in epoch order.

    The runner is in one of three states. It is setting a plan up while it has a `setup`. It fuses
    once it `is_set_up`. With neither, it is suspended until the next plan comes.

    A new plan drops the rounds under way, and their evidence is asked for again. The set-up tells
    all members at which epoch the plan starts. A node that is behind that epoch first catches up
    without rounds. One that is ahead goes back, because the others need its share of those sums.

    The runner moves vectors and never looks inside one. Wherever it is given a `clock`, that is
    the epoch which the mesh's clock is in. Only a live run has one.
    """

    def __init__(
        self, plan: Plan, node: Components, *, takes_batches: bool, skips_missed: bool
    ) -> None:
        self._links, self._mailbox, self._log_drop = node.links, node.mailbox, node.log_drop
        self._own_batch = plan.pace.batch if takes_batches else 1
        self._skips_missed = skips_missed
        self.plan = plan
        self.history = History(node.links.index, plan.pace.depth)
        self.epoch = None if plan.joins_late else plan.first_epoch
        """The first epoch that this node has not finished. A late joiner learns it in a set-up."""
        self.setup: Regularization | None = None
        self.fusions: dict[int, Fusion] = {}
        """The batches under way, under their first epochs. The oldest comes first."""
        self.deliveries: deque[Delivery] = deque()
        self.progress_at_s = 0.0
        """When a round last began. A long wait since then suggests that a message was lost."""
        self._setup_has_begun = False
        self._place: Neighbourhood | None = None  # It is known once the plan is set up.
        self._is_lockstep = True  # Whether the method has every node send in every round.
        self._batch = 1
        self._start = 0
        """The epoch at which the plan starts. Nobody will fuse an earlier one with us."""
        self._next = 0
        """The first epoch whose evidence we have not taken under this plan."""
        self._slots: deque[int] = deque()
        """One entry for each further batch that may be under way, which limits them to `depth`.

        A batch takes a slot when it begins, and gives one back when it is finished. The entry is
        the earliest epoch at which the slot's next batch may begin: the clock that the members
        agreed on in the finished batch. A live mesh that is too slow for its period thus skips
        epochs, and all its nodes skip the same ones. In any other run the entries are 0.
        """
        self._lag_excused_until = 0
        """Live epochs before this one are late because of a fault, and are not to be skipped."""
        self._outage_epochs = 0
        """The most live epochs that are made up after a fault."""
        self._bytes_counted = 0
        node.links.announce_epoch(self.epoch)

    # Plans.

    @property
    def is_set_up(self) -> bool:
        return self._place is not None

    def suspend(self, plan_number: int) -> None:
        """Drop all rounds under way, and wait for a plan with this number or a higher one."""
        self.setup = self._place = None
        self.fusions.clear()
        self._mailbox.begin_plan(plan_number)

    def adopt(self, plan: Plan, open_epoch: int, clock: int, outage_s: float) -> None:
        """Begin to set a plan up. `open_epoch` is the first that we know not to be on record."""
        self.suspend(plan.number)
        self._mailbox.set_depth(plan.pace.depth)
        self.plan, self._is_lockstep = plan, RULES[plan.method].is_lockstep
        self._outage_epochs = math.ceil(outage_s / plan.run.period_s) if plan.run.period_s else 1
        self.setup = Regularization(
            plan, self._links.index, batch=self._own_batch, open_epoch=open_epoch, clock=clock
        )
        self._setup_has_begun = False

    # The program's side.

    @property
    def has_room(self) -> bool:
        """Whether another batch may be under way."""
        return self._place is not None and bool(self._slots)

    def task(self, horizon: float, clock: float) -> Task | None:
        """Return the epochs whose evidence is wanted next, or None if they must wait.

        An epoch from `clock` on must wait because it is not over. One from `horizon` on must wait
        for the record to catch up, unless this node has finished it and is only repeating it.
        """
        plan, first = self.plan, self._next
        if not self.has_room:
            return None
        if first < self._start:
            # We are behind the others, and catch up alone, one epoch at a time.
            if self.deliveries:
                return None
            return Task(plan.number, first, count=1, members=1 << self._links.index)
        first = max(first, self._slots[0])
        assert self.epoch is not None
        if first >= clock or (first >= horizon and first >= self.epoch):
            return None
        # Batches end at fixed epochs, so that all nodes cut them alike.
        count = self._batch - (first - plan.first_epoch) % self._batch
        stop = plan.files_stop
        if stop is not None and first < stop:
            count = min(count, stop - first)
        return Task(plan.number, first, count, plan.members)

    def offer(self, task: Task, offer: Offer, clock: int, now_s: float) -> None:
        """Take the terms for a task, and send the first round of their sum."""
        if task.plan_number != self.plan.number or self._place is None:
            return  # The plan changed while the program was working out the terms.
        if task.first < self._start:
            total = self.history.sum_of_missed(task.first, offer, self.plan.everyone)
            self.deliveries.append(Delivery(total, task.first, offer.note, now_s))
            return
        self._slots.popleft()
        self._next = task.first + task.count
        fusion = Fusion(
            self.plan,
            self._links.index,
            self._place,
            offer,
            first=task.first,
            count=task.count,
            clock=self._epoch_to_skip_to(task, clock),
            now_s=now_s,
        )
        is_only_batch = not self.fusions
        if is_only_batch:
            self._bytes_counted, self.progress_at_s = self._links.bytes_sent, now_s
        self.fusions[task.first] = fusion
        self._send(fusion)
        # In lockstep, a later batch's first message waits to share the oldest batch's next frame.
        if is_only_batch or not self._is_lockstep:
            self._mailbox.flush(now_s)
        self.work(now_s)

    def _epoch_to_skip_to(self, task: Task, clock: int) -> int:
        """Return this node's proposal for `Round.clock`, which is the latest epoch that is over.

        While the mesh makes up the epochs that a fault held up, the proposal is 0, which skips
        nothing. The mesh gets as long for that as a fault can last, and then skips the rest.
        """
        was_held_up = task.first < self._lag_excused_until
        has_time_left = clock < self._lag_excused_until + self._outage_epochs
        return 0 if was_held_up and has_time_left else max(clock - 1, 0)

    @property
    def between_passes(self) -> Fusion | None:
        """The batch, if there is one, that waits for the program to call `follow_pass`."""
        oldest = next(iter(self.fusions.values()), None)
        return oldest if oldest is not None and oldest.is_between_passes else None

    def follow_pass(self, fusion: Fusion, offer: Offer | None, now_s: float) -> None:
        """Begin a batch's next pass with this offer, or deliver its sum if there is no offer."""
        if fusion is not self.between_passes:
            return  # The plan changed while the program was working out the terms.
        fusion.follow_with(offer)
        self._send(fusion)
        self._mailbox.flush(now_s)
        self.progress_at_s = now_s
        self.work(now_s)

    def finish(self, belief: LastBelief) -> None:
        """Remove the oldest delivery, from which the program has concluded this belief."""
        delivery = self.deliveries.popleft()
        assert self.epoch is not None
        self.history.add(delivery.total, belief)
        self.epoch = max(self.epoch, belief.epoch + 1)
        if self._place is not None and delivery.clock is not None:
            self._slots.append(delivery.clock)
        elif self._place is not None:  # We were catching up, which takes no slot.
            if self._skips_missed:
                self.epoch = max(self.epoch, self._start)
            self._go_on_from(self.epoch)
        self._links.announce_epoch(self.epoch)

    # The network's side.

    def expects(self, round_id: RoundId) -> bool:
        """Whether this round is under way or still to come, so that its messages are of use."""
        plan_number, first, round_ = round_id
        if plan_number < self._links.plan_number:
            return False
        if plan_number > self._links.plan_number or not self.is_set_up:
            return self.setup is None or round_id >= self.setup.round_id
        if fusion := self.fusions.get(first):
            return round_ >= fusion.round_id[2]
        return first >= max(self._next, self._start)

    def awaited(self) -> list[tuple[RoundId, tuple[int, ...]]]:
        """Return each round that the runner is waiting in, with the neighbours who send in it."""
        if self.setup is not None:
            return [(self.setup.round_id, self.setup.senders())] if self._setup_has_begun else []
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
                if oldest.is_between_passes:
                    break
                self._deliver(fusions.pop(oldest.first))
                continue
            # In lockstep the others move only when the oldest does, and so share its frames.
            moves = self._advance(oldest)
            if len(fusions) > 1 and (moves or not self._is_lockstep):
                for other in in_order:
                    if not other.done and self._advance(other):
                        moves = True
            if not moves:
                break
            has_moved = True
        if has_moved:
            self.progress_at_s = now_s
            self._mailbox.flush(now_s)

    def _advance(self, fusion: Fusion) -> bool:
        """Take a batch through one round if its messages are here, and return whether they were."""
        received: list[Round] | None = self._mailbox.take(fusion.round_id, fusion.senders)
        if received is None:
            return False
        size = fusion.offer.terms.size
        for message in received:
            if message.vector.size != size:
                self._log_drop(
                    f"node {self._links.by_index[message.sender].peer.name!r} sent "
                    f"{message.vector.size} numbers for epoch {fusion.first}, and this node has "
                    f"{size}; does every host have the same release of beliefmesh?"
                )
                return False  # This drops the round's messages, and we will ask for them again.
        fusion.advance(received)
        self._send(fusion)
        return True

    def _send(self, fusion: Fusion) -> None:
        if outgoing := fusion.outgoing():
            self._mailbox.queue(*outgoing)

    def _deliver(self, fusion: Fusion) -> None:
        self._mailbox.retire(fusion.first)
        self._mailbox.forget_before((self.plan.number, fusion.first + 1, 0))
        self.deliveries.append(fusion.delivery())

    def bytes_since_last(self) -> int:
        """Return the bytes sent to neighbours since the last call, or since fusing last began."""
        counted, self._bytes_counted = self._bytes_counted, self._links.bytes_sent
        return self._bytes_counted - counted

    # Setting a plan up, and catching up with the others.

    def _set_up(self, setup: Regularization, now_s: float) -> None:
        if not self._setup_has_begun:
            if self.deliveries:
                return  # The program must finish these first, so that our snapshot has them.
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
        """Start to fuse, from the epoch that follows from what the set-up has agreed on.

        That is the epoch after the snapshot, unless it is already on record. A live mesh goes
        back no further than a fault can last, and with no snapshot it starts at the present.
        """
        self.setup, self._place, self._batch = None, setup.place, setup.batch
        self._start = max(setup.open_epoch, setup.clock)
        if setup.snapshot is not None:
            made_up_from = max(setup.snapshot.belief.epoch + 1, setup.clock - self._outage_epochs)
            self._start = max(setup.open_epoch, made_up_from)
        self._lag_excused_until = setup.clock
        self._slots = deque([0] * self.plan.pace.depth)
        self._bytes_counted = self._links.bytes_sent
        self._mailbox.forget_before((self.plan.number, SETUP_EPOCH + 1, 0))
        self.history.receive(setup.snapshot)
        if self.epoch is None:
            self.epoch = self._start
        self._links.announce_epoch(self.epoch)
        self._go_on_from(self.epoch)

    def _go_on_from(self, epoch: int) -> None:
        """Choose the next epoch to ask evidence for, given the first that we have not finished.

        A node that is behind the plan's start goes on where it is. One that is ahead goes back.
        """
        if self.plan.run.is_live:
            # A live node passes over the epochs that it missed, unless its evidence is in them.
            handed = self.history.handed_from(epoch)
            epoch = max(epoch, handed.first) if handed else self._start
        self._next = min(epoch, self._start)
