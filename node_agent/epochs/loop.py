"""The loop that joins a node's feed, its estimator and its state machine.

Real nodes and the simulator's both run it. It does the arithmetic outside the machine, so that
another thread can keep the node answering its neighbours through a long computation.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any

from node_agent.epochs.estimator import Estimator, Outcome
from node_agent.epochs.feeds import Feed
from node_agent.fusion.vectors import Vector
from node_agent.protocol.exchanges import Fusion
from node_agent.protocol.machine import NodeMachine
from node_agent.protocol.runner import EpochRunner
from node_agent.protocol.tasks import Delivery, Task


class EpochLoop:
    def __init__(
        self,
        machine: NodeMachine,
        feed: Feed,
        now: Callable[[], float],
        unlocked: AbstractContextManager[Any] | None = None,
    ) -> None:
        """While the loop is inside `unlocked` it does not touch the machine, and others may."""
        self._machine = machine
        self._feed = feed
        self._now = now
        self._unlocked = unlocked or nullcontext()

    def is_due(self) -> bool:
        return self._machine.has_result or self._task() is not None

    def step(self) -> list[Outcome] | None:
        """Do the next thing that is due, and return the epochs that it finished.

        Returns None if nothing was due.
        """
        if (runner := self._machine.runner) is None:
            return None
        if runner.deliveries:
            return self._take(runner, runner.deliveries[0])
        if (fusion := runner.between_passes) is not None:
            self._follow_pass(fusion)
            return []
        if (task := self._task()) is None:
            return None
        self._offer(runner, task)
        return []

    def in_own_order(self, vector: Vector) -> Vector:
        """A copy of a vector, in the order of the node's own hypotheses."""
        return self._estimator.in_own_order(vector)

    def current_posterior(self) -> Vector | None:
        """The belief that the next epoch goes on from, in the node's own order."""
        runner, run = self._machine.runner, self._machine.run
        if runner is None or run is None:
            return None
        last = runner.history.peek_before(runner.epoch or 0)
        return None if last is None else self.in_own_order(run.space.posterior_of(last.state))

    @cached_property
    def _estimator(self) -> Estimator:
        """It is first needed after the first plan, which settles the run."""
        machine = self._machine
        assert machine.run is not None
        return Estimator(machine.run, machine.contact.hello.run.space, machine.links.index)

    def _task(self) -> Task | None:
        """The machine's task, unless it is a new epoch for which the feed has nothing yet."""
        machine = self._machine
        if (task := machine.task(self._now())) is None:
            return None
        return task if task.first < (machine.epoch or 0) or self._feed.has(task.first) else None

    def _offer(self, runner: EpochRunner, task: Task) -> None:
        last, reported = runner.history.adopt_belief_before(task.first), runner.epoch or 0
        estimator, follows_last = self._estimator, not runner.fusions
        with self._unlocked:
            given = [
                self._feed.observation(epoch, is_repeat=epoch < reported)
                for epoch in range(task.first, task.first + task.count)
            ]
            offer = estimator.offer(task, given, last, follows_last=follows_last)
        self._machine.offer(task, offer, self._now())

    def _follow_pass(self, fusion: Fusion) -> None:
        again, total = fusion.offer.again, fusion.total()
        assert again is not None
        with self._unlocked:
            offer = again(total)
        self._machine.follow_pass(fusion, offer, self._now())

    def _take(self, runner: EpochRunner, delivery: Delivery) -> list[Outcome]:
        last, reported = runner.history.adopt_belief_before(delivery.first), runner.epoch or 0
        estimator = self._estimator
        delivery.bytes = runner.bytes_since_last()
        with self._unlocked:
            outcomes, belief = estimator.conclude(delivery, last)
        now_s = self._now()
        seconds = (now_s - delivery.began_at_s) / len(outcomes)
        # Epochs that were only repeated for the others' sake have been reported before.
        outcomes = [each for each in outcomes if each.report.epoch >= reported]
        for outcome in outcomes:
            outcome.report.seconds = seconds
        self._machine.finish([outcome.report for outcome in outcomes], belief, now_s)
        return outcomes
