"""The two things that nodes do in synchronous rounds: set a plan up, and sum a batch of epochs.

In each round a node sends what `outgoing` gives, gathers a message from each of the `senders`, and
passes those to `advance`. It repeats that until the exchange is `done`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from node_agent.fusion.certificate import UNIT_ROUNDOFF, SumError
from node_agent.fusion.rules import RULES, Neighbourhood
from node_agent.fusion.vectors import Vector
from node_agent.protocol.messages import (
    EVERYONE,
    SETUP_EPOCH,
    Plan,
    Round,
    RoundId,
    Setup,
    Snapshot,
    Total,
)
from node_agent.protocol.tasks import Delivery


class Regularization:
    """The set-up of a plan, in which the nodes agree on the largest degree and on where to start.

    Each node passes on the best values that it has heard of. After a diameter's rounds all know
    the largest degree, the smallest batch, the latest open epoch and clock, and the best snapshot.
    The snapshot is how a finished epoch reaches the nodes that a fault kept from finishing it, and
    how a node that was away gets the current belief.

    The name comes from the largest degree: the method `urw` needs it to make the graph regular.
    """

    def __init__(self, plan: Plan, index: int, *, batch: int, open_epoch: int, clock: int) -> None:
        self._plan = plan
        self._index = index
        self._snapshot_is_news = True
        self.place = Neighbourhood(plan.used, (), max_degree=len(plan.used))
        self.batch, self.open_epoch, self.clock = batch, open_epoch, clock
        self.snapshot: Snapshot | None = None
        self.round_id: RoundId = (plan.number, SETUP_EPOCH, 1)
        self.done = plan.diameter == 0

    def outgoing(self) -> Setup:
        return Setup(
            run_id=self._plan.run_id,
            sender=self._index,
            round_id=self.round_id,
            degree=self.place.degree,
            max_degree=self.place.max_degree,
            batch=self.batch,
            open_epoch=self.open_epoch,
            clock=self.clock,
            # A snapshot can be large, so each is sent only once.
            snapshot=self.snapshot if self._snapshot_is_news else None,
        )

    def senders(self) -> tuple[int, ...]:
        return self.place.neighbours

    def advance(self, received: Sequence[Setup]) -> None:
        self.place = Neighbourhood(
            self.place.neighbours,
            tuple(message.degree for message in received),
            max([self.place.max_degree, *(message.max_degree for message in received)]),
        )
        known = self.snapshot
        for message in received:
            self.batch = min(self.batch, message.batch)
            self.open_epoch = max(self.open_epoch, message.open_epoch)
            self.clock = max(self.clock, message.clock)
            self.consider(message.snapshot)
        self._snapshot_is_news = self.snapshot is not known
        plan_number, epoch, round_ = self.round_id
        self.done = round_ >= self._plan.diameter
        self.round_id = (plan_number, epoch, round_ + 1)

    def consider(self, offered: Snapshot | None) -> None:
        """Keep the offered snapshot if it is better than the one that we hold."""
        if offered and (self.snapshot is None or self._rank(offered) > self._rank(self.snapshot)):
            self.snapshot = offered

    def _rank(self, snapshot: Snapshot) -> tuple[bool, int, int, int]:
        """Return a key by which the better snapshot is the greater.

        First comes a snapshot that at least half of the plan's members had a share in, and that is
        not behind the record. Without that rule, a few nodes that ran ahead while they were cut
        off would make all others skip epochs. Then the later snapshot wins, and then the one with
        more members. The members themselves break a tie, so equal keys mean the same data.
        """
        members = snapshot.totals[-1].members
        next_epoch = snapshot.belief.epoch + 1
        planned = self._plan.members
        is_of_half = 2 * (members & planned).bit_count() >= planned.bit_count()
        is_preferred = is_of_half and next_epoch >= self._plan.open_epoch
        return is_preferred, next_epoch, members.bit_count(), members


@dataclass(slots=True)
class Offer:
    """What a node brings to a batch of epochs."""

    terms: Vector
    """The node's term for each epoch of the batch, laid end to end."""
    flags: int
    """Bits that travel beside the terms, and of which the nodes take the union."""
    difficulty: Callable[[Vector, int, SumError], tuple[float, float]]
    """A function that tells how exact the sum must be, so that the node can propose a last round.

    It takes an early estimate of the sum, the flags so far, and the estimate's error. It returns
    the surprise and the rounding that `fusion.certificate.error_bound` needs.
    """
    note: Any
    """Anything that the program wants to get back with the sum."""
    again: "Callable[[Total], Offer | None] | None" = None
    """A function that looks at the sum, and may ask for another pass with a new offer.

    It must come to the same decision at every node. Only the last pass's sum is delivered. The
    machine never calls it, since it may run a user's code: the program does.
    """
    passes: int = 1
    point: Vector | None = None
    """This and `passes` are copied into the sum, so that they go with it if it is handed over."""
    error_max: float = math.inf
    """The sum's relative error must be within this, however loose the tolerance is."""

    def summed_alone(self, epoch: int, own_bit: int, everyone: int) -> Total:
        """Return the sum of one epoch in which no other node has a share."""
        return Total(
            first=epoch,
            count=1,
            members=own_bit,
            excluded=everyone & ~own_bit,
            rounds=0,
            relative_error=UNIT_ROUNDOFF,
            rounding=UNIT_ROUNDOFF,
            estimate=self.terms,
            flags=self.flags,
            passes=self.passes,
            point=self.point,
        )


class Fusion:
    """The rounds that sum one batch under one plan.

    All nodes must stop in the same round. In the first round that the schedule lists, each node
    proposes the last round that its own error bound needs. The largest proposal rides on the
    messages, and a diameter later it has reached everyone and becomes the stop.

    If the offer asks for further passes, their rounds count on from the first one's.
    """

    def __init__(
        self,
        plan: Plan,
        index: int,
        place: Neighbourhood,
        offer: Offer,
        *,
        first: int,
        count: int,
        clock: int,
        now_s: float,
    ) -> None:
        self._plan = plan
        self._index = index
        self._place = place
        self.first, self.count = first, count
        self.clock = clock
        self.began_at_s = now_s
        self.messages = 0
        self.rounds_before = 0
        """How many rounds the earlier passes took."""
        self._begin(offer)

    def _begin(self, offer: Offer) -> None:
        plan = self._plan
        self.offer = offer
        self._is_last_pass = offer.again is None
        self._rule = RULES[plan.method](self._place, offer.terms, plan.parameters)
        self._flags = offer.flags
        self._proposal_round = plan.schedule.first
        self._stop = plan.schedule.last
        self._proposal = 0
        round_ = self._rule.round_after(0, self._stop)
        self.round_id: RoundId = (plan.number, self.first, self.rounds_before + round_)
        self.senders = self._rule.senders(round_)
        self.done = self._stop == 0

    @property
    def is_between_passes(self) -> bool:
        """Whether the sum is done, and the program has yet to say if another pass follows."""
        return self.done and not self._is_last_pass

    def follow_with(self, offer: Offer | None) -> None:
        """Begin the next pass with this offer. None says that the finished sum is the last."""
        if offer is None:
            self._is_last_pass = True
        else:
            self.rounds_before += self._stop
            self._begin(offer)

    def outgoing(self) -> tuple[tuple[int, ...], Round] | None:
        """Return this round's message and the neighbours that it goes to, if there is one."""
        round_ = self.round_id[2] - self.rounds_before
        if self.done or (outgoing := self._rule.outgoing(round_)) is None:
            return None
        neighbours, vector = outgoing
        self.messages += len(neighbours)
        recipient = neighbours[0] if len(neighbours) == 1 else EVERYONE
        # The arguments go by position, because keywords would slow every round down.
        return neighbours, Round(
            self._plan.run_id,
            self._index,
            recipient,
            self.round_id,
            self._proposal,
            self.clock,
            self._flags,
            vector,
        )

    def advance(self, received: Sequence[Round]) -> None:
        plan_number, first, round_ = self.round_id
        round_ -= self.rounds_before
        vectors = []
        for message in received:
            vectors.append(message.vector)
            self._flags |= message.flags
            if message.stop > self._proposal:
                self._proposal = message.stop
            if message.clock > self.clock:
                self.clock = message.clock
        self._rule.advance(round_, vectors)
        if round_ == self._proposal_round and round_ < self._stop:
            self._propose(round_)
        elif round_ == self._proposal_round + self._plan.diameter:
            self._stop = self._plan.schedule.round_from(max(round_, self._proposal))
        self.done = round_ >= self._stop
        round_ = round_ + 1 if self.done else self._rule.round_after(round_, self._stop)
        self.round_id = plan_number, first, self.rounds_before + round_
        self.senders = self._rule.senders(round_)

    def total(self) -> Total:
        plan = self._plan
        error = plan.schedule.error_at(self._stop)
        return Total(
            first=self.first,
            count=self.count,
            members=plan.members,
            excluded=plan.everyone & ~plan.members,
            rounds=self.rounds_before + self._stop,
            relative_error=error.relative,
            rounding=error.rounding,
            estimate=self._rule.estimate(),
            flags=self._flags,
            passes=self.offer.passes,
            point=self.offer.point,
        )

    def delivery(self) -> Delivery:
        return Delivery(
            total=self.total(),
            first=self.first,
            note=self.offer.note,
            began_at_s=self.began_at_s,
            messages=self.messages,
            clock=self.clock,
        )

    def _propose(self, round_: int) -> None:
        schedule = self._plan.schedule
        estimate, error = self._rule.estimate(), schedule.error_at(round_)
        surprise, rounding = self.offer.difficulty(estimate, self._flags, error)
        # Rounding grows with the size of the sums, and the final sums are at most twice these.
        for_bound = schedule.round_within(self._plan.bound_allowed, surprise, 2 * rounding)
        self._proposal = max(for_bound, schedule.round_with_error(self.offer.error_max))
