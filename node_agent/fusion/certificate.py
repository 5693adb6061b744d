"""From an estimate of the sum to a posterior with a bound on its error. See docs/algorithm.md."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from node_agent.fusion.vectors import Vector

UNIT_ROUNDOFF = 2.0**-53


class SumError(NamedTuple):
    """How far an estimate of the sum may be from the sum, as a share of the sum."""

    relative: float
    rounding: float
    """The largest part of `relative` that can be due to rounding."""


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
