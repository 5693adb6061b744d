"""The bound on a posterior's error, and the round in which it meets a tolerance.

docs/algorithm.md derives both. The functions take numbers or arrays alike.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from node_agent.fusion.vectors import Vector

UNIT_ROUNDOFF = 2.0**-53
FINISHED_ERROR_MAX = 0.01


class SumError(NamedTuple):
    """How far an estimate of the sum may be from the sum, as a share of the sum."""

    relative: float
    rounding: float
    """The largest part of `relative` that can be due to rounding."""

    @property
    def is_finished(self) -> bool:
        """Whether decisions and findings may rest on the sum. After few `--rounds` they may not."""
        return self.relative <= FINISHED_ERROR_MAX


EXACT = SumError(0.0, 0.0)
Figures = Vector | float


def surprise_bound(estimated: Figures, relative_error: Figures) -> Vector:
    """An upper bound on the true surprise S, from the surprise of the estimated sum ŝ.

    It holds because −log Σ prior · exp(t ŝ) is concave in t, and is 0 where t is 0.
    """
    with np.errstate(all="ignore"):
        return np.where(relative_error < 1, np.divide(estimated, 1 - relative_error), np.inf)


def error_bound(relative_error: Figures, surprise: Figures, rounding: Figures) -> Vector:
    """The total variation from the true posterior is at most 2eS / (1 − e), plus rounding."""
    with np.errstate(all="ignore"):
        bound = np.divide(2 * relative_error * surprise, 1 - relative_error) + rounding
        return np.where((relative_error < 1) & (bound < 1), bound, 1.0)


@dataclass(frozen=True)
class Schedule:
    """The rounds at which the nodes may stop, each with a bound on |ŝ − s| / |s| there.

    The bounds fall from each round to the next. The last is as good as it gets: exact, at the
    floor that rounding sets, or the only one because the user fixed the rounds.
    """

    rounds: Vector
    errors: Vector
    rounding: float = 0.0
    """The largest part of any of these errors that can be due to rounding."""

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

    def round_with_error(self, most: float) -> int:
        """The first round whose relative error is at most this, or else the last."""
        return next((round_ for round_, error in self.error_in.items() if error <= most), self.last)

    def round_within(self, tolerance: float, surprise: float, rounding: float) -> int:
        """The first round whose bound meets the tolerance, or else the last."""
        # The surprise that a node finds in a round may be too high by that round's own error.
        found = surprise_bound(surprise * (1 + self.errors), self.errors)
        are_within = error_bound(self.errors, found, rounding) <= tolerance
        return int(self.rounds[are_within.argmax()]) if are_within.any() else self.last
