"""The arithmetic of labels and grids, whose beliefs are carried in logs."""

import math

import numpy as np

from node_agent.fusion.certificate import UNIT_ROUNDOFF, error_bound, surprise_bound
from node_agent.fusion.spaces.base import Conclusion
from node_agent.fusion.vectors import Vector, largest, log_of, smallest

_LOWEST = -1e300  # leaves room to scale and to sum without overflow


def shifted(log_likelihood: Vector) -> tuple[Vector, int]:
    """x⁰, finite and at most 0, and the set of ruled-out hypotheses as the bits of an integer.

    The shift is what makes the error purely relative, and what makes a huge offset harmless.
    """
    peak = largest(log_likelihood)
    if peak < -_LOWEST and smallest(log_likelihood) > _LOWEST + max(peak, 0):
        return log_likelihood - peak, 0
    impossible = log_likelihood == -np.inf
    with np.errstate(over="ignore", invalid="ignore"):
        x0 = np.maximum(log_likelihood - peak, _LOWEST)
    x0[impossible] = 0.0
    return x0, int.from_bytes(np.packbits(impossible, bitorder="little").tobytes(), "little")


def rule_out(estimate: Vector, ruled_out: int) -> Vector:
    """Put -inf back."""
    if not ruled_out:
        return estimate
    packed = np.frombuffer(ruled_out.to_bytes((estimate.size + 7) // 8, "little"), np.uint8)
    return np.where(
        np.unpackbits(packed, count=estimate.size, bitorder="little"), -np.inf, estimate
    )


def log_prior_of(weights: Vector) -> Vector:
    """Logs of prior weights, the largest being 0."""
    # The exponents are subtracted as integers. Dividing the weights would round a tiny one, and
    # the log of a huge or tiny weight has lost digits that the bound counts on.
    mantissas, exponents = np.frexp(weights)
    logs: Vector = log_of(mantissas) + (exponents - exponents[weights.argmax()]) * math.log(2)
    logs -= logs.max()
    return logs


def normalize(
    estimate: Vector, ruled_out: int, relative_error: float, log_prior: Vector | None
) -> Conclusion | None:
    """prior · exp(estimate), normalized, with its bound. None if no hypothesis is left."""
    estimate = rule_out(estimate, ruled_out)
    weights = estimate if log_prior is None else estimate + log_prior
    peak = largest(weights)
    if peak == -math.inf:
        return None
    if log_prior is None:
        log_mass = math.log(weights.size - ruled_out.bit_count())
    else:
        possible = log_prior[estimate > -np.inf] if ruled_out else log_prior
        top = largest(possible)
        log_mass = top + math.log(np.exp(possible - top).sum())
    logs = weights - peak
    probabilities = np.exp(logs)
    total = float(np.add.reduce(probabilities))
    probabilities *= 1 / total
    surprise = surprise_bound(max(0.0, log_mass - peak - math.log(total)), relative_error)
    rounding = normalization_rounding(peak, weights.size)
    bound = error_bound(relative_error, surprise, rounding)
    return Conclusion(probabilities, logs, bound, surprise, rounding)


def normalization_rounding(peak: float, count: int) -> float:
    """Each exponent is rounded in proportion to its size, and |peak| + log K bounds their mean."""
    return 4 * UNIT_ROUNDOFF * (abs(peak) + math.log(count) + 4)
