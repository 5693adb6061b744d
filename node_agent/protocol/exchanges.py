"""The two things that nodes do in synchronous rounds: set a plan up, and fuse an epoch.

Each round, the machine sends `outgoing()`, gathers a message from each of `senders()` and calls
`advance`, until `done`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from node_agent.fusion.certificate import Posterior, error_bound, normalize, rule_out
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
)


class Regularization:
    """Max-consensus on the degree, and on the best finished epoch that any node holds.

    After a diameter's rounds every node knows d_max, and all hold the same snapshot. That is how
    a finished epoch reaches those that a fault kept from finishing it, and those that were away.
    """

    def __init__(self, plan: Plan, index: int, snapshot: Snapshot | None) -> None:
        self._plan = plan
        self._index = index
        neighbours = tuple(wire.index for wire in plan.wires if wire.used)
        self.place = Neighbourhood(neighbours, (), max_degree=len(neighbours))
        self.snapshot = snapshot
        self._snapshot_is_news = True
        self.position: RoundId = (plan.number, SETUP_EPOCH, 1)
        self.done = plan.diameter == 0

    def outgoing(self) -> tuple[tuple[int, ...], Setup]:
        place, news = self.place, self.snapshot if self._snapshot_is_news else None
        return place.neighbours, Setup(
            self._plan.run, self._index, self.position, place.degree, place.max_degree, news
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
            self.snapshot = better(self.snapshot, message.snapshot)
        self._snapshot_is_news = self.snapshot is not known
        plan, epoch, round_ = self.position
        self.done = round_ == self._plan.diameter
        self.position = (plan, epoch, round_ + 1)


def better(held: Snapshot | None, offered: Snapshot | None) -> Snapshot | None:
    return offered if offered and (held is None or offered.rank > held.rank) else held


@dataclass(slots=True)
class Evidence:
    """What a node brings to an epoch, in the run's order of hypotheses."""

    epoch: int
    x0: Vector
    ruled_out: int
    prior: Vector | None
    log_prior: Vector | None
    has_own_prior: bool


@dataclass(slots=True)
class Outcome:
    """A finished epoch. `posterior` is None if the evidence ruled out everything."""

    snapshot: Snapshot
    posterior: Vector | None
    error_bound: float
    surprise: float


def conclude(
    evidence: Evidence, total: Snapshot, any_ruled_out: bool, surprise_max: float = math.inf
) -> Outcome:
    """Apply this node's own prior to a sum, whoever worked it out."""
    posterior = normalize(total.estimate, evidence.log_prior, any_ruled_out)
    belief = evidence.prior if posterior is None else posterior.probabilities
    snapshot = Snapshot(
        total.epoch, total.excluded, total.rounds, total.relative_error, total.estimate, belief
    )
    if posterior is None:
        return Outcome(snapshot, None, 0.0, 0.0)
    surprise = min(surprise_max, posterior.surprise_bound(total.relative_error))
    bound = error_bound(total.relative_error, surprise, posterior.rounding)
    return Outcome(snapshot, posterior.probabilities, bound, surprise)


class Fusion:
    """One epoch under one plan, with the certified stop.

    In the schedule's first round each node proposes the round that its own bound needs. The
    largest proposal rides on the messages, and has reached everyone a diameter later.
    """

    def __init__(self, plan: Plan, index: int, place: Neighbourhood, evidence: Evidence) -> None:
        self._plan = plan
        self._index = index
        self._evidence = evidence
        self._rule = RULES[plan.method](place, evidence.x0, plan.parameters)
        self._ruled_out = evidence.ruled_out
        self._surprise_max = math.inf
        self._proposal_round = plan.schedule.first
        self._stop = plan.schedule.last
        self._proposal = 0
        self.position: RoundId = (
            plan.number,
            evidence.epoch,
            self._rule.round_after(0, self._stop),
        )
        self.done = self._stop == 0

    def outgoing(self) -> tuple[tuple[int, ...], Round] | None:
        if (outgoing := self._rule.outgoing(self.position[2])) is None:
            return None
        neighbours, vector = outgoing
        return neighbours, Round(
            self._plan.run,
            self._index,
            neighbours[0] if len(neighbours) == 1 else EVERYONE,
            self.position,
            self._proposal,
            self._ruled_out,
            vector,
        )

    def senders(self) -> tuple[int, ...]:
        return self._rule.senders(self.position[2])

    def advance(self, received: Sequence[Round]) -> None:
        plan, epoch, round_ = self.position
        vectors = []
        for message in received:
            vectors.append(message.vector)
            self._ruled_out |= message.ruled_out
            if message.stop > self._proposal:
                self._proposal = message.stop
        self._rule.advance(round_, vectors)
        if round_ == self._proposal_round < self._stop:
            self._propose(round_)
        elif round_ == self._proposal_round + self._plan.diameter:
            self._stop = self._plan.schedule.round_from(max(round_, self._proposal))
        self.done = round_ == self._stop
        self.position = (
            plan,
            epoch,
            round_ + 1 if self.done else self._rule.round_after(round_, self._stop),
        )

    def outcome(self) -> Outcome:
        error = self._plan.schedule.error_in[self._stop]
        total = Snapshot(
            self._evidence.epoch, self._plan.excluded, self._stop, error, self._estimate(), None
        )
        return conclude(self._evidence, total, bool(self._ruled_out), self._surprise_max)

    def _estimate(self) -> Vector:
        return rule_out(self._rule.estimate(), self._ruled_out)

    def _propose(self, round_: int) -> None:
        early: Posterior | None = normalize(
            self._estimate(), self._evidence.log_prior, bool(self._ruled_out)
        )
        if early is not None:
            schedule = self._plan.schedule
            self._surprise_max = early.surprise_bound(schedule.error_in[round_])
            # The final rounding follows the size of the final sums, at most twice these.
            self._proposal = schedule.round_within(
                self._plan.tolerance, self._surprise_max, 2 * early.rounding
            )
