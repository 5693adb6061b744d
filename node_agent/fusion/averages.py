"""How several values within one epoch become one. Files and live sensors share these rules."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from node_agent.fusion.vectors import Vector
from node_agent.limits import STATES_MAX

Residual = Callable[[float, Vector], Vector]
"""A sensor model's way to subtract expected readings from a reading, as angles need."""
_MIDDLES_TRIED = 9
_NEWTON_STEPS_MAX = 8


class Average(Protocol):
    def add(self, value: Any) -> None: ...

    def value(self) -> Any:
        """The average so far. Something must have been added."""


class Mean:
    """The arithmetic mean of some numbers or vectors."""

    __slots__ = ("_count", "_total")

    def __init__(self) -> None:
        self._count = 0
        self._total: Any = 0.0

    def add(self, value: Any) -> None:
        self._total = self._total + value if self._count else value
        self._count += 1

    def value(self) -> Any:
        return self._total / self._count if self._count > 1 else self._total


class MeanOfVectors(Mean):
    """It copies each vector, since the program that gave it may write to it afterwards."""

    __slots__ = ()

    def add(self, value: Any) -> None:
        super().add(value.copy())


class Commonest:
    """The state or label that came most often. A tie goes to the one that came last."""

    __slots__ = ("_counts",)

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def add(self, value: str) -> None:
        if value in self._counts or len(self._counts) < STATES_MAX:
            self._counts[value] = self._counts.pop(value, 0) + 1

    def value(self) -> str:
        return max(reversed(self._counts), key=self._counts.__getitem__)


def offsets_from(centre: float, values: Sequence[float], residual: Residual | None) -> list[float]:
    """Return each value less `centre`."""
    if residual is None:
        return [value - centre for value in values]
    expected = np.array([centre])
    with np.errstate(all="ignore"):
        return [float(residual(value, expected)[0]) for value in values]


def middle_of(values: Sequence[float], residual: Residual | None) -> float:
    """Return a median that is one of the values.

    Values such as angles have no order. Their median is the one that is nearest to all the others,
    and a few that are spread over the epoch are tried for it.
    """
    if residual is None or len(values) < 3:
        return sorted(values)[(len(values) - 1) // 2]
    tried = values[:: math.ceil(len(values) / _MIDDLES_TRIED)]
    return min(tried, key=lambda each: sum(map(abs, offsets_from(each, values, residual))))


def mean_of(values: Sequence[float], residual: Residual | None) -> float:
    """Return the number from which the values' residuals add up to 0, so 359 and 1 degrees give 0.

    Newton's method finds it, because a model's residual need not be in the units of its readings.
    If the residual has no slope, the median stands in.
    """
    if residual is None or len(values) == 1:
        return sum(values) / len(values)
    mean = middle_of(values, residual)
    nudge = 1e-6 * (abs(mean) if abs(mean) > 1e-3 else 1e-3)
    for _ in range(_NEWTON_STEPS_MAX):
        above, below = offsets_from(mean, [mean + nudge, mean - nudge], residual)
        slope = (above - below) / (2 * nudge)
        offset = sum(offsets_from(mean, values, residual)) / len(values)
        if not (abs(slope) > 1e-12 and math.isfinite(step := offset / slope)):
            break
        mean += step
        if abs(step) < 1e-3 * nudge:
            break
    return mean
