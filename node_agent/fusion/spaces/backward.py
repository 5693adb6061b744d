"""The smoother's step back over a list of hypotheses, in logs, and the tails that it needs.

A track that jumps may go through hypotheses whose probabilities have underflowed. So the filter's
posteriors need their tails. The smoothed ones do not: what is unlikely there stays of no weight.
"""

import math

import numpy as np

from node_agent.fusion.spaces.base import Step
from node_agent.fusion.vectors import Mask, Rows, Vector, log_of

_LOG_OF_TAIL = -690.0
"""A probability whose log is below this is near to underflow, and so belongs to the tail."""
_UNEXPLAINED_MAX = 1e-9
"""Smoothing lets a missing tail change a belief by no more than this."""


def tail_of_logs(posterior: Vector, state: Vector) -> Vector | None:
    """The logs of the probabilities in the tail, with NaN in place of all others."""
    if not (are_in_tail := posterior < math.exp(_LOG_OF_TAIL)).any():
        return None
    best = posterior.argmax()
    return np.where(are_in_tail, state - state[best] + math.log(posterior[best]), np.nan)


def corrected(posteriors: Rows, tails: Rows | None, later: Rows, step: Step) -> tuple[Rows, Mask]:
    """γ = α · Kᵀ(γ′ / Kα) for each row, as `BeliefSpace.smoothed` describes it."""
    logs, missing = _logs_with(posteriors, tails)
    # A missing tail has added no more than its own weight to any predicted probability.
    predicted = np.logaddexp(step.forward(logs), missing)
    are_possible = predicted > -np.inf
    predicted[~are_possible] = 0.0
    unexplained = later * np.where(are_possible, np.exp(missing - predicted), 1.0)
    are_lacking = unexplained.sum(axis=1) > _UNEXPLAINED_MAX
    ratios = np.where(are_possible, log_of(later) - predicted, -np.inf)
    ratios[are_lacking] = 0.0
    logs += step.backward(ratios)
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    weights[are_lacking] = posteriors[are_lacking]
    return weights, are_lacking


def _logs_with(posteriors: Rows, tails: Rows | None) -> tuple[Rows, Rows]:
    """The logs of some posteriors; and for each, the log of the most that it is missing."""
    logs, are_missing = log_of(posteriors), posteriors < math.exp(_LOG_OF_TAIL)
    if tails is not None:
        are_kept = are_missing & (tails < _LOG_OF_TAIL / 2)  # A power cut may leave zeros.
        logs[are_kept] = tails[are_kept]
        are_missing &= ~are_kept
    return logs, log_of(are_missing.sum(axis=1, keepdims=True) * math.exp(_LOG_OF_TAIL))
