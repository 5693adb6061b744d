"""From an estimate of the sum to a posterior with a bound on its error. See docs/algorithm.md."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from node_agent.fusion.space import Conclusion, SumError
from node_agent.fusion.vectors import Vector, largest, log_of, smallest

UNIT_ROUNDOFF = 2.0**-53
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


def surprise_bound(estimated: float, relative_error: float) -> float:
    """At least the true S, from that of ŝ: −log Σ prior · exp(t ŝ) is concave in t, and 0 at 0."""
    return estimated / (1 - relative_error) if relative_error < 1 else math.inf


def error_bound(relative_error: float, surprise: float, rounding: float) -> float:
    """Total variation from the true posterior: 2eS / (1 − e), plus rounding."""
    if relative_error >= 1:
        return 1.0
    return min(1.0, 2 * relative_error * surprise / (1 - relative_error) + rounding)


@dataclass(frozen=True)
class Schedule:
    """The rounds at which the nodes may stop, each with a bound on |ŝ − s| / |s| there.

    The bounds fall from each round to the next. The last is as good as it gets: exact, at the
    floor that rounding sets, or the only one because the user fixed the rounds.
    """

    rounds: Vector
    errors: Vector
    rounding: float = 0.0
    """The most of any of the errors that is rounding."""

    def __post_init__(self) -> None:
        if not 0 < self.rounds.size == self.errors.size:
            raise ValueError("a schedule needs one error for each of its rounds")
        are_possible = (self.rounds >= 0) & (self.rounds < 2**32) & (self.errors >= 0)
        if not (are_possible.all() and self.rounding >= 0):
            raise ValueError("the schedule has impossible figures")

    @cached_property
    def first(self) -> int:
        return int(self.rounds[0])

    @cached_property
    def last(self) -> int:
        return int(self.rounds[-1])

    @cached_property
    def error_in(self) -> dict[int, float]:
        return dict(zip(map(int, self.rounds), self.errors.tolist(), strict=True))

    def error_at(self, round_: int) -> SumError:
        return SumError(self.error_in[round_], self.rounding)

    def round_from(self, earliest: int) -> int:
        return next((round_ for round_ in self.error_in if round_ >= earliest), self.last)

    def round_within(self, tolerance: float, surprise: float, rounding: float) -> int:
        """The first round whose bound meets the tolerance, or else the last."""
        for round_, error in self.error_in.items():
            # The surprise that a node finds in that round may be too high by its own error.
            found = surprise_bound(surprise * (1 + error), error)
            if error_bound(error, found, rounding) <= tolerance:
                return round_
        return self.last
