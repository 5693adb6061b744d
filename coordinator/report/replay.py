"""Fuses one epoch again, without faults, to measure the true error round by round."""

import functools
import operator
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from coordinator.methods import TunedMethod
from coordinator.methods.lockstep import rules_in_lockstep
from coordinator.report.frames import posterior_at
from coordinator.results import RunRecorder
from coordinator.results.centre import centre_for
from node_agent.fusion.certificate import SumError
from node_agent.fusion.filter import LastBelief, Predictor
from node_agent.fusion.rules import Rule

VALUES_HELD_MAX = 12_000_000
# Work is counted in numbers added. This limit gives each method a second or two.
_WORK_MAX = 1_000_000_000
_WORK_OF_A_CALL = 1500
_CALLS_TO_MEASURE = 8
_EXACT = SumError(0.0, 0.0)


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
        self._prior = Predictor(agreed.run).prior_at(epoch, last)
        is_first = last is None or agreed.run.motion is None
        prior = centre.first_prior if is_first else centre.state_of(space.posterior_of(self._prior))  # type: ignore[arg-type]
        self._expected = centre.update(prior, epoch, ())
        heard = {name: space.term(own, self._prior) for name, own in centre.evidence(epoch, ())}
        silent = np.zeros(space.width), 0
        self._x0 = [heard.get(name, silent)[0] for name in request.names]
        self._marks = [heard.get(name, silent)[1] for name in request.names]
        of_all = functools.reduce(operator.or_, self._marks)
        self.exact = space.conclude(sum(self._x0, start=silent[0]), of_all, _EXACT, self._prior)
        """What a node would conclude from the exact sum. None if that is contradictory."""

    def errors(self, tuned: TunedMethod, rounds: Sequence[int]) -> dict[int, float]:
        """Measure the worst node's error in each of `rounds`, until the work reaches its limit."""
        network, marks = tuned.network, self._marks
        call = _WORK_OF_A_CALL + self._x0[0].size
        errors: dict[int, float] = {}
        work, wanted, has_to_flood = 0, set(rounds), any(marks)
        for round_, rules in enumerate(rules_in_lockstep(tuned, self._x0)):
            if round_ and has_to_flood:
                marks = [
                    functools.reduce(operator.or_, (marks[n] for n in rule.senders(round_)), own)
                    for rule, own in zip(rules, marks, strict=True)
                ]
            if round_ in wanted:
                errors[round_] = max(map(self._error_of, rules, marks))
                work += _CALLS_TO_MEASURE * network.count * call
            work += (3 * network.count + 2 * network.link_count) * call
            if round_ >= rounds[-1] or work > _WORK_MAX:
                break
        return errors

    def _error_of(self, rule: Rule, marks: int) -> float:
        belief = self._space.conclude(rule.estimate(), marks, _EXACT, self._prior)
        return self._centre.distance(belief.posterior, self._expected) if belief else 1.0
