"""How the linear readings that a live node gets within one epoch become one term."""

import hashlib
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from node_agent.fusion.averages import Mean
from node_agent.fusion.spaces.linear import Linear
from node_agent.fusion.vectors import Vector

ReadyTerm = tuple[Vector, float]
"""A term that has been worked out, and the condition of the reading that it came from."""


class MeanOfReadings:
    """Linear readings of one quantity are averaged, and each quantity then counts once.

    Readings are of the same quantity if they have the same H.
    """

    def __init__(self, term_of: Callable[[Linear], ReadyTerm]) -> None:
        self._term_of = term_of
        self._mean_by_quantity: defaultdict[bytes, Mean] = defaultdict(Mean)
        self._condition = 0.0

    def add(self, value: Linear) -> None:
        term, condition = self._term_of(value)
        # Adding 0 turns -0.0 into 0.0, and the digest keeps the key short.
        self._mean_by_quantity[hashlib.sha256((value.H + 0.0).tobytes()).digest()].add(term)
        self._condition = max(self._condition, condition)

    def value(self) -> ReadyTerm:
        terms = [mean.value() for mean in self._mean_by_quantity.values()]
        return np.sum(terms, axis=0), self._condition
