"""Fuses one epoch again, without faults, to measure the true error round by round."""

from collections.abc import Sequence
from pathlib import Path
from typing import cast

import numpy as np

from coordinator.methods import TunedMethod
from coordinator.methods.lockstep import rules_in_lockstep
from coordinator.report.frames import posterior_at
from coordinator.results import Entry, RunRecorder
from coordinator.results.centre import centre_for
from node_agent.fusion.certificate import EXACT
from node_agent.fusion.filter import predict
from node_agent.fusion.last_belief import LastBelief
from node_agent.fusion.rules import Rule
from node_agent.fusion.spaces.base import Conclusions, Terms
from node_agent.fusion.vectors import Mask, Vector

VALUES_HELD_MAX = 12_000_000
# Work is counted in numbers added. This limit gives each method a second or two.
_WORK_MAX = 1_000_000_000
_WORK_OF_A_CALL = 1500
_CALLS_TO_MEASURE = 8


class Replay:
    def __init__(self, record: RunRecorder, out: Path, epoch: int) -> None:
        request, agreed, sources = record.inputs.request, record.agreed, record.inputs.sources
        self._space = space = agreed.run.space
        self._centre = centre = centre_for(sources, agreed, request.run.prior)
        last = None
        for place in reversed(range(epoch - agreed.first_epoch)):
            if (earlier := posterior_at(out, space, place)) is not None:
                last = LastBelief(agreed.first_epoch + place, space.state_of(earlier))
                break
        else:  # a contradictory epoch leaves the prior as it was
            last = (
                LastBelief(agreed.first_epoch, space.state_of(request.run.prior))
                if epoch > agreed.first_epoch
                else None
            )
        self._prior = predict(agreed.run, last, epoch)
        prior = centre.first_prior
        if self._prior is not None and last is not None and agreed.run.motion is not None:
            prior = centre.state_of(space.posterior_of(self._prior[0]))
        # The replay is of one sum with every node in it, linearized at the predicted mean.
        self._expected = centre.update(prior, cast(Entry, {"epoch": epoch, "excluded": []}))
        evidence = dict(centre.evidence(epoch, ()))
        values, marks = space.terms([evidence.get(name) for name in request.names], self._prior)
        self._x0 = list(values)
        self._marks = np.zeros((len(values), space.mark_count), bool) if marks is None else marks
        exact = self._conclude(values.sum(axis=0), np.logical_or.reduce(self._marks))
        self.exact = None if exact.are_contradictory[0] else exact
        """What a node would conclude from the exact sum. None if that is contradictory."""

    def errors(self, tuned: TunedMethod, rounds: Sequence[int]) -> dict[int, float]:
        """Measure the worst node's error in each of `rounds`, until the work reaches its limit."""
        network, marks = tuned.network, self._marks
        call = _WORK_OF_A_CALL + self._x0[0].size
        errors: dict[int, float] = {}
        work, wanted, has_to_flood = 0, set(rounds), marks.any()
        for round_, rules in enumerate(rules_in_lockstep(tuned, self._x0)):
            if round_ and has_to_flood:
                heard = ([node, *rule.senders(round_)] for node, rule in enumerate(rules))
                marks = np.array([marks[nodes].any(axis=0) for nodes in heard])
            if round_ in wanted:
                errors[round_] = max(map(self._error_of, rules, marks))
                work += _CALLS_TO_MEASURE * network.count * call
            work += (3 * network.count + 2 * network.link_count) * call
            if round_ >= rounds[-1] or work > _WORK_MAX:
                break
        return errors

    def _error_of(self, rule: Rule, marks: Mask) -> float:
        belief = self._conclude(rule.estimate(), marks)
        if belief.are_contradictory[0]:
            return 1.0
        return self._centre.distance(belief.posteriors[0], self._expected)

    def _conclude(self, estimate: Vector, marks: Mask) -> Conclusions:
        sums = Terms(estimate[None], marks[None] if marks.any() else None)
        return self._space.conclude(sums, EXACT, self._prior)
