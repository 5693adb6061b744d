"""A node's own work: evidence becomes terms for the machine, and its sums become beliefs.

Real nodes and the simulator's both run this loop. It does its arithmetic outside the machine, so
another thread can keep a node answering through a long computation.
"""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from node_agent.epochs.flags import Layout
from node_agent.fusion.certificate import SumError
from node_agent.fusion.filter import LastBelief, Predictor
from node_agent.fusion.run import Run
from node_agent.fusion.spaces.base import Health, Observation, Order
from node_agent.fusion.vectors import Vector
from node_agent.protocol.exchanges import Offer
from node_agent.protocol.machine import NodeMachine
from node_agent.protocol.messages import Report
from node_agent.protocol.runner import Delivery, EpochRunner, Task


class Feed(Protocol):
    """Where a node's evidence comes from."""

    def has(self, epoch: int) -> bool:
        """Whether a new epoch can begin."""

    def observation(self, epoch: int, *, is_repeat: bool) -> Observation | None:
        """It may be asked for more than once. None if the evidence is no longer to be had.

        A repeat is an epoch that this node has finished, and that it goes through again for the
        sake of nodes that were cut off from it.
        """


class Outcome(NamedTuple):
    report: Report
    """In the run's order of hypotheses."""
    prior: Vector | None
    """The state that it started from."""


@dataclass(slots=True)
class _Row:
    observation: Observation
    term: Vector
    own_prior: Vector | None


class EpochLoop:
    def __init__(
        self,
        machine: NodeMachine,
        feed: Feed,
        now: Callable[[], float],
        unlocked: AbstractContextManager[Any] | None = None,
    ) -> None:
        """Inside `unlocked`, the loop does not touch the machine."""
        self._machine = machine
        self._feed = feed
        self._now = now
        self._unlocked = unlocked or nullcontext()
        self._predictor: Predictor | None = None
        self._order: Order | None = None

    def is_due(self) -> bool:
        return self._machine.has_result or self._task() is not None

    def step(self) -> list[Outcome] | None:
        """Do the next thing that is due. Returns the epochs that it finished; None if idle."""
        machine, runner = self._machine, self._machine.runner
        if runner is None:
            return None
        if runner.deliveries:
            return self._take(runner, runner.deliveries[0])
        if (task := self._task()) is None:
            return None
        last = runner.history.belief_before(task.first)
        is_next = not runner.fusions
        reported = runner.epoch
        with self._unlocked:
            offer = self._prepare(runner, task, last, is_next, reported or 0)
        machine.offer(task, offer, self._now())
        return []

    def in_own_order(self, vector: Vector) -> Vector:
        """A new array."""
        self._predicting()
        if self._order is None:
            return vector.copy()
        reordered = np.empty_like(vector)
        reordered[self._order] = vector
        return reordered

    def current_posterior(self) -> Vector | None:
        """The belief that the next epoch goes on from, in the node's own order. It only reads."""
        runner, space = self._machine.runner, self._machine.run and self._machine.run.space
        last = runner and runner.history.peek_before(runner.epoch or 0)
        return self.in_own_order(space.posterior_of(last.state)) if last and space else None

    @property
    def _run(self) -> Run:
        assert self._machine.run is not None
        return self._machine.run

    def _task(self) -> Task | None:
        machine = self._machine
        if (task := machine.task(self._now())) is None:
            return None
        return task if task.first < (machine.epoch or 0) or self._feed.has(task.first) else None

    def _predicting(self) -> Predictor:
        if self._predictor is None:
            own = self._machine.contact.hello.run.space
            self._order = own.order_for(self._run.space) if own else None
            self._predictor = Predictor(self._run)
        return self._predictor

    def _in_run_order(self, vector: Any) -> Any:
        return vector if self._order is None else vector[self._order]

    # From evidence to terms.

    def _prepare(
        self, runner: EpochRunner, task: Task, last: LastBelief | None, is_next: bool, reported: int
    ) -> Offer:
        """`is_next` says that `last` is the belief that these epochs follow on."""
        space = self._run.space
        predictor = self._predicting()
        own = 1 << self._machine.links.index
        layout, rows, flags = Layout(task.members.bit_length(), task.count, space.width), [], 0
        for place, epoch in enumerate(range(task.first, task.first + task.count)):
            given = self._feed.observation(epoch, is_repeat=epoch < reported)
            seen = given or Observation()
            prior = None if seen.prior is None else space.state_of(self._in_run_order(seen.prior))
            if prior is None and space.terms_need_prior:
                prior = predictor.prior_at(epoch, last)
            if seen.evidence is None:
                term, marks = np.zeros(space.width), 0
            else:
                term, marks = space.term(self._in_run_order(seen.evidence), prior)
            if marks or not seen.is_heard:
                flags |= layout.pack(place, own * (not seen.is_heard), own * (not given), marks)
            rows.append(_Row(seen, term, prior))
        if task.count > 1:
            return Offer(np.concatenate([row.term for row in rows]), flags, self._worst_case, rows)
        prior = rows[0].own_prior
        if prior is None:
            if predictor.is_tracking and not is_next:
                return Offer(rows[0].term, flags, self._worst_case, rows)
            prior = predictor.prior_at(task.first, last)
        return Offer(rows[0].term, flags, partial(self._difficulty, layout, prior), rows)

    def _worst_case(self, estimates: Vector, flags: int, error: SumError) -> tuple[float, float]:
        return self._run.space.worst_case(estimates, error)

    def _difficulty(
        self, layout: Layout, prior: Vector | None, estimate: Vector, flags: int, error: SumError
    ) -> tuple[float, float]:
        early = self._run.space.conclude(estimate, layout.unpack(flags, 0)[2], error, prior)
        return (0.0, 0.0) if early is None else (early.surprise, early.rounding)

    # From sums to beliefs.

    def _take(self, runner: EpochRunner, delivery: Delivery) -> list[Outcome]:
        last, reported = runner.history.belief_before(delivery.first), runner.epoch or 0
        delivery.bytes = runner.bytes_since_last()
        outcomes = []
        with self._unlocked:
            for epoch, row in enumerate(delivery.note, delivery.first):
                outcome, last = self._conclude(delivery, epoch, row, last)
                if epoch >= reported:
                    outcomes.append(outcome)
        assert last is not None
        now_s = self._now()
        for outcome in outcomes:
            outcome.report.seconds = (now_s - delivery.began_at_s) / len(delivery.note)
        self._machine.finish([outcome.report for outcome in outcomes], last, now_s)
        return outcomes

    def _conclude(
        self, delivery: Delivery, epoch: int, row: _Row, last: LastBelief | None
    ) -> tuple[Outcome, LastBelief]:
        space, total = self._run.space, delivery.total
        place, width = epoch - total.first, space.width
        estimate = total.estimate[place * width : (place + 1) * width]
        layout = Layout(total.members.bit_length(), total.count, width)
        quiet, absent, marks = layout.unpack(total.flags, place)
        prior = self._predicting().prior_at(epoch, last) if row.own_prior is None else row.own_prior
        found = space.conclude(
            estimate, marks, SumError(total.relative_error, total.rounding), prior
        )
        report = Report(
            epoch,
            total.members & ~absent,
            total.excluded | absent,
            quiet & ~absent,
            found is None,
            found.error_bound if found else 0.0,
            found.surprise if found else 0.0,
            total.rounds,
            delivery.messages,
            delivery.bytes // len(delivery.note),
            0.0,
            self._health(row, prior, estimate, found.state) if found else None,
            found.posterior if found else None,
        )
        state = found.state if found else space.state_of(None) if prior is None else prior
        return Outcome(report, prior), LastBelief(epoch, state)

    def _health(
        self, row: _Row, prior: Vector | None, estimate: Vector, state: Vector
    ) -> Health | None:
        space, seen = self._run.space, row.observation
        if self._order is not None and (residuals := seen.sigmas_off):
            seen = Observation(sigmas_off=lambda: self._in_run_order(residuals()))
        health = space.health(seen, prior, row.term, estimate, state)
        return health if health and math.isfinite(sum(health)) else None
