"""A set of hypotheses, and how two nodes' sets are matched."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from node_agent.errors import InputError
from node_agent.fusion.grid import Grid
from node_agent.limits import HYPOTHESES_MAX
from node_agent.names import clean_name, listing, suggestion

Order = NDArray[np.intp]


@dataclass(frozen=True)
class Hypotheses:
    """K hypotheses. Without `text` their labels are 0 to K-1."""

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

    def order_for(self, target: Hypotheses) -> Order | None:
        """Indices that put a vector of ours in `target`'s order; None if it already is."""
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
