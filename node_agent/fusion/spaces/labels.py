"""The belief space of a finite set of hypotheses, and how two nodes' sets are matched."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from node_agent.errors import InputError
from node_agent.fusion.certificate import SumError, surprise_bound
from node_agent.fusion.spaces.base import BeliefSpace, Conclusion, Health, Observation, Order
from node_agent.fusion.spaces.grid import Grid
from node_agent.fusion.spaces.logs import log_prior_of, normalization_rounding, normalize, shifted
from node_agent.fusion.vectors import Vector, largest, smallest
from node_agent.limits import HYPOTHESES_MAX
from node_agent.names import clean_name, listing, suggestion

_TOP = 5


@dataclass(frozen=True)
class Hypotheses(BeliefSpace):
    """K labels, or the K cells of a grid. Without `text` the labels are 0 to K-1.

    Evidence is a log-likelihood, a state holds logs, and a posterior probabilities. The marks are
    the hypotheses that are ruled out.
    """

    tag: ClassVar[str] = "hypotheses"

    count: int
    text: bytes | None = None
    """The labels, one a line: millions of them cost one object."""
    grid: Grid | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.count <= HYPOTHESES_MAX:
            raise InputError(
                f"there must be 1 to {HYPOTHESES_MAX:,} hypotheses, not {self.count:,}"
            )
        if self.text is not None and self.text.decode().count("\n") + 1 != self.count:
            raise InputError("the labels do not match the count of hypotheses")
        if self.grid is not None and self.grid.count != self.count:
            raise InputError("the grid does not match the count of hypotheses")

    @classmethod
    def of(cls, given: int | Iterable[object] | Grid | Hypotheses) -> Hypotheses:
        """From a count, labels or a grid."""
        if isinstance(given, Hypotheses):
            return given
        if isinstance(given, Grid):
            return cls(given.count, grid=given)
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

    @cached_property
    def labels(self) -> Sequence[str]:
        if self.text is None:
            return [str(index) for index in range(self.count)]
        return self.text.decode().split("\n")

    def label(self, index: int) -> str:
        return str(index) if self.text is None else self.labels[index]

    def has(self, label: object) -> bool:
        name = str(label).strip()
        return name in self._index_of or name.casefold() in self._index_of

    def index(self, label: object) -> int:
        """The place of a label, which failing an exact match may be in any letter case."""
        name = clean_name(label)
        if (index := self._index_of.get(name, self._index_of.get(name.casefold()))) is None:
            raise InputError(f"there is no hypothesis {name!r}{suggestion(name, self.labels)}")
        return index

    @cached_property
    def _index_of(self) -> dict[str, int]:
        places = list(enumerate(self.labels))
        return {label.casefold(): i for i, label in places} | {label: i for i, label in places}

    def __str__(self) -> str:
        return f"{self.count:,} hypotheses"

    def order_for(self, target: object) -> Order | None:
        if not isinstance(target, Hypotheses):
            raise InputError(f"it has {self}, not {target}")
        if self.grid and target.grid and self.grid != target.grid:
            raise InputError(f"its grid is {self.grid}, not {target.grid}")
        if self.count == target.count:
            if self.text == target.text:
                return None
            for spell in (str, str.casefold):
                index_of = {spell(label): index for index, label in enumerate(self.labels)}
                wanted = [spell(label) for label in target.labels]
                if len(index_of) == self.count and index_of.keys() == set(wanted):
                    return np.array([index_of[label] for label in wanted], dtype=np.intp)
        raise InputError(self._difference(target))

    @property
    def width(self) -> int:
        return self.count

    def term(self, evidence: Vector, prior: Vector | None = None) -> tuple[Vector, int]:
        return shifted(evidence)

    def conclude(
        self, estimate: Vector, marks: int, error: SumError, prior: Vector | None
    ) -> Conclusion | None:
        return normalize(estimate, marks, error.relative, prior)

    def worst_case(self, estimates: Vector, error: SumError) -> tuple[float, float]:
        depth = abs(smallest(estimates))
        return surprise_bound(depth, error.relative), normalization_rounding(depth, self.count)

    def health(
        self, seen: Observation, prior: Vector | None, term: Vector, estimate: Vector, state: Vector
    ) -> Health | None:
        if seen.sigmas_off is None:
            return None
        residuals, others = seen.sigmas_off(), self.posterior_of(state - term)
        mean = float((others * residuals).sum())
        variance = float((others * (residuals - mean) ** 2).sum())
        return mean / math.sqrt(1 + variance), max(0.0, -2 * largest(estimate))

    def state_of(self, prior: Vector | None) -> Vector:
        return np.zeros(self.count) if prior is None else log_prior_of(prior)

    def posterior_of(self, state: Vector) -> Vector:
        weights: Vector = np.exp(state - largest(state))
        weights *= 1 / float(np.add.reduce(weights))
        return weights

    def is_state(self, vector: Vector) -> bool:
        return vector.size == self.count and math.isfinite(largest(vector))

    def is_posterior(self, vector: Vector) -> bool:
        return vector.size == self.count and smallest(vector) >= 0 and 0 < largest(vector) < np.inf

    def describe(self, posterior: Vector) -> dict[str, Any]:
        """The likeliest first, and among equals the first in order."""
        rest, top = np.array(posterior), []
        for _ in range(min(_TOP, rest.size)):
            index = int(rest.argmax())
            item = {"hypothesis": self.label(index), "probability": rest.item(index)}
            if self.grid:
                item["x"], item["y"] = self.grid.position(index)
            top.append(item)
            rest[index] = -1.0
        return {"top": top, "radius": self.grid.radius(posterior)} if self.grid else {"top": top}

    def _difference(self, target: Hypotheses) -> str:
        if self.text is None and target.text is None:
            return f"it has {self.count:,} hypotheses, not {target.count:,}"
        ours, theirs = set(self.labels), set(target.labels)
        missing = [label for label in target.labels if label not in ours]
        extra = [label for label in self.labels if label not in theirs]
        faults = [f"lacks {listing(missing)}"] * bool(missing)
        faults += [f"adds {listing(extra)}"] * bool(extra)
        hint = suggestion(extra[0], missing) if extra else ""
        return f"it {' and '.join(faults)}{hint}"
