"""How several values within one epoch become one. Files and live sensors share these rules."""

import math
from collections import Counter
from typing import Any, Protocol

from node_agent.limits import STATES_MAX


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


class MeanBearing:
    """The mean of angles in degrees, taken round the circle, so that 359 and 1 give 0."""

    __slots__ = ("_east", "_first", "_north")

    def __init__(self) -> None:
        self._first: float | None = None
        self._east = self._north = 0.0

    def add(self, value: float) -> None:
        # Angles count from the first one, so that a single value comes back unrounded.
        self._first = value if self._first is None else self._first
        self._east += math.cos(math.radians(value - self._first))
        self._north += math.sin(math.radians(value - self._first))

    def value(self) -> float:
        return (self._first or 0.0) + math.degrees(math.atan2(self._north, self._east))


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
