"""One epoch again, without faults, to measure the true error round by round."""

import functools
import operator
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from coordinator.methods import TunedMethod
from coordinator.methods.lockstep import rules_in_lockstep
from coordinator.report.frames import posterior_at
from coordinator.results import RunRecorder
from coordinator.results.centre import FusionCentre, distance
from node_agent.fusion.certificate import log_prior_of, normalize, rule_out, shifted
from node_agent.fusion.rules import Rule

VALUES_HELD_MAX = 12_000_000
# Work is counted in numbers added. A method's share is a second or two.
_WORK_MAX = 1_000_000_000
_WORK_OF_A_CALL = 1500
_CALLS_TO_MEASURE = 8


class Replay:
    def __init__(self, record: RunRecorder, posteriors: Path, epoch: int) -> None:
        request, agreed = record.inputs.request, record.agreed
        centre = FusionCentre(
            record.inputs.sources, agreed.hypotheses, request.prior, agreed.motion
        )
        if agreed.motion is not None:
            for place in range(epoch - agreed.first_epoch):
                centre.advance(posterior_at(posteriors, place))
        self._posterior = centre.posterior(epoch)
        self._log_prior = log_prior_of(centre.prior)
        heard = {name: shifted(x, float(x.max())) for name, x in centre.log_likelihoods(epoch)}
        silent = np.zeros(agreed.hypotheses.count), 0
        self._x0 = [heard.get(name, silent)[0] for name in request.names]
        self._ruled_out = [heard.get(name, silent)[1] for name in request.names]
        by_anyone = functools.reduce(operator.or_, self._ruled_out)
        total = rule_out(sum(self._x0, start=silent[0]), by_anyone)
        self.exact = normalize(total, self._log_prior, bool(by_anyone))
        """What a node would conclude from the exact sum. None if that is contradictory."""

    def errors(self, tuned: TunedMethod, rounds: Sequence[int]) -> dict[int, float]:
        """The worst node's distance from the centre, in as many of `rounds` as the work allows."""
        network, ruled_out = tuned.network, self._ruled_out
        call = _WORK_OF_A_CALL + self._x0[0].size
        errors: dict[int, float] = {}
        work, wanted, has_to_flood = 0, set(rounds), any(ruled_out)
        for round_, rules in enumerate(rules_in_lockstep(tuned, self._x0)):
            if round_ and has_to_flood:
                ruled_out = [
                    functools.reduce(
                        operator.or_, (ruled_out[n] for n in rule.senders(round_)), own
                    )
                    for rule, own in zip(rules, ruled_out, strict=True)
                ]
            if round_ in wanted:
                errors[round_] = max(map(self._error_of, rules, ruled_out))
                work += _CALLS_TO_MEASURE * network.count * call
            work += (3 * network.count + 2 * network.link_count) * call
            if round_ >= rounds[-1] or work > _WORK_MAX:
                break
        return errors

    def _error_of(self, rule: Rule, ruled_out: int) -> float:
        belief = normalize(rule_out(rule.estimate(), ruled_out), self._log_prior, bool(ruled_out))
        return distance(belief.probabilities if belief else None, self._posterior)
