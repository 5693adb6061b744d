"""The two things that nodes do in synchronous rounds: set a plan up, and sum a batch of epochs.

Each round, a node sends `outgoing()`, gathers a message from each of `senders()` and calls
`advance`, until `done`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from node_agent.fusion.certificate import SumError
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


class Regularization:
    """Consensus on the largest degree, and on where to go on from.

    After a diameter's rounds every node knows d_max, and all hold the same snapshot. That is how
    a finished epoch reaches those that a fault kept from finishing it, and those that were away.
    """

    def __init__(self, plan: Plan, index: int, batch: int, open_epoch: int, clock: int) -> None:
        self._plan = plan
        self._index = index
        self._snapshot_is_news = True
        self.place = Neighbourhood(plan.used, (), max_degree=len(plan.used))
        self.batch, self.open_epoch, self.clock = batch, open_epoch, clock
        self.snapshot: Snapshot | None = None
        self.round_id: RoundId = (plan.number, SETUP_EPOCH, 1)
        self.done = plan.diameter == 0

    def outgoing(self) -> Setup:
        degrees = self.place.degree, self.place.max_degree
        figures = self.batch, self.open_epoch, self.clock
        news = self.snapshot if self._snapshot_is_news else None
        return Setup(self._plan.run_id, self._index, self.round_id, *degrees, *figures, news)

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
        plan, epoch, round_ = self.round_id
        self.done = round_ >= self._plan.diameter
        self.round_id = (plan, epoch, round_ + 1)

    def consider(self, offered: Snapshot | None) -> None:
        if offered and (self.snapshot is None or self._rank(offered) > self._rank(self.snapshot)):
            self.snapshot = offered

    def _rank(self, snapshot: Snapshot) -> tuple[bool, int, int, int]:
        """Later is better, and then more complete. Equal ranks mean the same data.

        But a few nodes that ran ahead while cut off must not make the others skip epochs.
        """
        members = snapshot.totals[-1].members
        stop = snapshot.belief.epoch + 1
        here = self._plan.members
        is_of_most = 2 * (members & here).bit_count() >= here.bit_count()
        return is_of_most and stop >= self._plan.open_epoch, stop, members.bit_count(), members


@dataclass(slots=True)
class Offer:
    """What a node brings to a batch of epochs."""

    terms: Vector
    """End to end."""
    flags: int
    difficulty: Callable[[Vector, int, SumError], tuple[float, float]]
    """From an early estimate, its flags and its error: a surprise and a rounding."""
    note: Any
    """Comes back with the sum."""


class Fusion:
    """One batch under one plan, with the certified stop.

    In the schedule's first round each node proposes the round that its own bound needs. The
    largest proposal rides on the messages, and has reached everyone a diameter later.
    """

    def __init__(
        self,
        plan: Plan,
        index: int,
        place: Neighbourhood,
        epochs: tuple[int, int],
        offer: Offer,
        clock: int,
        now_s: float,
    ) -> None:
        """`epochs` is the first, and their count."""
        self._plan = plan
        self._index = index
        self._rule = RULES[plan.method](place, offer.terms, plan.parameters)
        self._flags = offer.flags
        self._proposal_round = plan.schedule.first
        self._stop = plan.schedule.last
        self._proposal = 0
        self.first, self.count = epochs
        self.offer = offer
        self.clock = clock
        self.began_at_s = now_s
        self.messages = 0
        self.round_id: RoundId = (plan.number, self.first, self._rule.round_after(0, self._stop))
        self.senders = self._rule.senders(self.round_id[2])
        self.done = self._stop == 0

    def outgoing(self) -> tuple[tuple[int, ...], Round] | None:
        if self.done or (outgoing := self._rule.outgoing(self.round_id[2])) is None:
            return None
        neighbours, vector = outgoing
        self.messages += len(neighbours)
        recipient = neighbours[0] if len(neighbours) == 1 else EVERYONE
        figures = self._proposal, self.clock, self._flags
        return neighbours, Round(
            self._plan.run_id, self._index, recipient, self.round_id, *figures, vector
        )

    def advance(self, received: Sequence[Round]) -> None:
        plan, first, round_ = self.round_id
        vectors = []
        for message in received:
            vectors.append(message.vector)
            self._flags |= message.flags
            if message.stop > self._proposal:
                self._proposal = message.stop
            if message.clock > self.clock:
                self.clock = message.clock
        self._rule.advance(round_, vectors)
        if round_ == self._proposal_round < self._stop:
            self._propose(round_)
        elif round_ == self._proposal_round + self._plan.diameter:
            self._stop = self._plan.schedule.round_from(max(round_, self._proposal))
        self.done = round_ >= self._stop
        round_ = round_ + 1 if self.done else self._rule.round_after(round_, self._stop)
        self.round_id, self.senders = (plan, first, round_), self._rule.senders(round_)

    def total(self) -> Total:
        plan, stop = self._plan, self._stop
        nodes = plan.members, plan.everyone & ~plan.members
        error = plan.schedule.error_at(stop)
        return Total(
            self.first, self.count, *nodes, stop, *error, self._rule.estimate(), self._flags
        )

    def _propose(self, round_: int) -> None:
        schedule = self._plan.schedule
        early = self._rule.estimate(), self._flags, schedule.error_at(round_)
        surprise, rounding = self.offer.difficulty(*early)
        # The final rounding follows the size of the final sums, at most twice these.
        self._proposal = schedule.round_within(self._plan.bound_allowed, surprise, 2 * rounding)
