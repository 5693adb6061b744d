"""From an estimate of the sum to a posterior with a bound on its error. See docs/algorithm.md."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from node_agent.fusion.vectors import Vector, largest, log_of, smallest

UNIT_ROUNDOFF = 2.0**-53
_LOWEST = -1e300  # leaves room to scale and to sum without overflow


def shifted(log_likelihood: Vector, peak: float) -> tuple[Vector, int]:
    """x⁰, finite and at most 0, and the set of ruled-out hypotheses as the bits of an integer.

    The shift is what makes the error purely relative, and what makes a huge offset harmless.
    """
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


def log_prior_of(weights: Vector | None) -> Vector | None:
    """Logs of prior weights, the largest being 0. None stands for a flat prior."""
    if weights is None:
        return None
    # Scaled first: the log of a huge or tiny weight has lost digits that the bound counts on.
    if (peak := float(weights.max())) <= 1:
        return log_of(weights / peak)
    mantissas, exponents = np.frexp(weights)  # dividing could round a small weight to 0
    logs: Vector = log_of(mantissas) + (exponents - exponents.max()) * math.log(2)
    logs -= logs.max()
    return logs


@dataclass(slots=True)
class Posterior:
    probabilities: Vector
    surprise: float
    """−log Σ prior · exp ŝ, with the prior normalized over the hypotheses not ruled out."""
    rounding: float
    """What the normalization itself may add to the total variation."""

    def surprise_bound(self, relative_error: float) -> float:
        """At least the true S: −log Σ prior · exp(t ŝ) is concave in t, and 0 at t = 0."""
        return self.surprise / (1 - relative_error) if relative_error < 1 else math.inf


def normalize(estimate: Vector, log_prior: Vector | None, any_ruled_out: bool) -> Posterior | None:
    """prior · exp(estimate), normalized. None if no hypothesis is left."""
    weights = estimate if log_prior is None else estimate + log_prior
    peak = largest(weights)
    if peak == -math.inf:
        return None
    if log_prior is None:
        log_mass = math.log(np.count_nonzero(estimate > -np.inf) if any_ruled_out else weights.size)
    else:
        possible = log_prior[estimate > -np.inf] if any_ruled_out else log_prior
        top = float(possible.max())
        log_mass = top + math.log(np.exp(possible - top).sum())
    probabilities = weights - peak
    np.exp(probabilities, out=probabilities)
    total = float(np.add.reduce(probabilities))
    probabilities *= 1 / total
    # Each exponent is rounded in proportion to its size, and |peak| + log K bounds their mean.
    rounding = 4 * UNIT_ROUNDOFF * (abs(peak) + math.log(weights.size) + 4)
    return Posterior(probabilities, max(0.0, log_mass - peak - math.log(total)), rounding)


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

    def __post_init__(self) -> None:
        if not 0 < self.rounds.size == self.errors.size or not np.isfinite(self.rounds).all():
            raise ValueError("a schedule needs one error for each of its rounds")

    @cached_property
    def first(self) -> int:
        return int(self.rounds[0])

    @cached_property
    def last(self) -> int:
        return int(self.rounds[-1])

    @cached_property
    def error_in(self) -> dict[int, float]:
        return dict(zip(map(int, self.rounds), self.errors.tolist(), strict=True))

    def round_from(self, earliest: int) -> int:
        return next((round_ for round_ in self.error_in if round_ >= earliest), self.last)

    def round_within(self, tolerance: float, surprise: float, rounding: float) -> int:
        """The first round whose bound meets the tolerance, or else the last."""
        for round_, error in self.error_in.items():
            if error_bound(error, surprise, rounding) <= tolerance:
                return round_
        return self.last
