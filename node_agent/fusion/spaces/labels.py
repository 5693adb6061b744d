"""The belief space of some labels, such as rooms or classes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from node_agent.errors import InputError
from node_agent.fusion.spaces.base import Observation, misfits_of
from node_agent.fusion.spaces.description import Description
from node_agent.fusion.spaces.finite import Finite
from node_agent.fusion.spaces.grid import GridSpace
from node_agent.fusion.vectors import Rows, Vector
from node_agent.kinds import wrong_kind
from node_agent.limits import HYPOTHESES_MAX
from node_agent.names import clean_name

if TYPE_CHECKING:
    from node_agent.fusion.spaces import Space

_MEAN_SQUARE_MAX = 5
"""A label explains the readings if their mean squared residual, in sigmas, is at most this."""
_SQUARE_MAX = 36
"""No reading counts for more, so that one broken sensor among many is no misfit."""
_UNHEARD_OF, _SQUARE_IF_UNHEARD_OF = 0.02, 9
"""Under a label where a sensor has so small a chance of hearing, any reading is 3 sigma off."""
_SHARE_OF_BEST_CHANCE = 0.9


@dataclass(frozen=True)
class Hypotheses(Finite):
    """K labels. Without `text` they are the numbers 0 to K - 1."""

    tag: ClassVar[str] = "labels"
    has_labels = True
    axes = 0
    grid = None

    count: int
    text: bytes | None = None
    """The labels, one on each line, so that millions of them cost only one object."""

    def __post_init__(self) -> None:
        if not 1 <= self.count <= HYPOTHESES_MAX:
            raise InputError(
                f"there must be 1 to {HYPOTHESES_MAX:,} hypotheses, not {self.count:,}"
            )
        if self.text is not None and self.text.decode().count("\n") + 1 != self.count:
            raise InputError("the labels do not match the count of hypotheses")

    @classmethod
    def of(cls, given: int | Iterable[object]) -> Hypotheses:
        """The space for a count or for some labels."""
        if isinstance(given, bool) or (isinstance(given, np.ndarray) and given.ndim != 1):
            raise wrong_kind("hypotheses", "a list of labels or a count", given)
        if isinstance(given, int | np.integer):
            return cls(int(given))
        if isinstance(given, str | bytes | set | frozenset) or not isinstance(given, Iterable):
            raise InputError(f"hypotheses must be a list of labels or a count, not {given!r}")
        labels = [clean_name(label) for label in given]
        if all(label == str(index) for index, label in enumerate(labels)):
            return cls(len(labels))
        if len(set(labels)) < len(labels):
            raise InputError(f"the hypothesis {Counter(labels).most_common(1)[0][0]!r} is repeated")
        return cls(len(labels), "\n".join(labels).encode())

    def with_positions_from(self, others: Sequence[Space]) -> Space:
        """Hypotheses that are only numbered may be the cells of a grid that some nodes know."""
        grids = Counter(
            each for each in others if isinstance(each, GridSpace) and each.count == self.count
        )
        return grids.most_common(1)[0][0] if grids and self.text is None else self

    @property
    def check_width(self) -> int:
        return self.count + 1

    def checks(self, observations: Sequence[Observation]) -> Rows:
        """A reading's squared residual under each label, and then a 1 that counts the reading."""
        checks = np.zeros((len(observations), self.check_width))
        for row, seen in zip(checks, observations, strict=True):
            if seen.sigmas_off is not None:
                squares = np.square(seen.sigmas_off())
                if seen.chances_of_hearing is not None:
                    squares[seen.chances_of_hearing < _UNHEARD_OF] += _SQUARE_IF_UNHEARD_OF
                row[:-1], row[-1] = np.rint(np.minimum(squares, _SQUARE_MAX)), 1
        return checks

    def misfits(self, sums: Rows, checks: Rows) -> Vector:
        return misfits_of(checks[:, :-1].min(axis=1), checks[:, -1], _MEAN_SQUARE_MAX)

    def missed_hearing(self, seen: Observation, term: Vector, state: Vector) -> float:
        """Only the labels under which a sensor hears best count. Elsewhere it may be too far."""
        if (chances := seen.chances_of_hearing) is None:
            return 0.0
        chance = float(self.posterior_of(state - term) @ chances)
        return chance if chance >= max(0.5, _SHARE_OF_BEST_CHANCE * chances.max()) else 0.0

    def describe(self, posterior: Vector) -> Description:
        return {"top": [candidate for _, candidate in self.likeliest(posterior)]}

    def as_json(self) -> dict[str, Any]:
        return {"grid": None}

    def as_scenario(self) -> dict[str, Any]:
        return {"hypotheses": list(self.labels)}
