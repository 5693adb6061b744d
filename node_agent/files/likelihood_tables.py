"""One table of likelihoods: a column for each hypothesis, or a row for each."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from node_agent.errors import InputError
from node_agent.files.columns import USUAL, plain
from node_agent.files.hypothesis_columns import HypothesisColumns, check_zeros_are_meant
from node_agent.files.numbers import is_number
from node_agent.files.tables import Row, Table
from node_agent.files.text import blaming
from node_agent.files.timeline import Timeline
from node_agent.files.times import is_clock_time
from node_agent.files.walks import Extent, extent_of
from node_agent.fusion.spaces import FiniteSpace, space_of_labels
from node_agent.fusion.vectors import Vector
from node_agent.names import listing

_LABEL_HEADINGS = ("hypothesis", *USUAL["hypothesis"], "class", "state", "variable", "level_1")
_VALUE_HEADINGS = (
    *("value", "log_likelihood", "loglikelihood", "loglik", "log_lik", "ll", "logp", "log_p"),
    *("likelihood", "probability", "prob", "p", "score", "0"),
)


@dataclass(slots=True)
class Item:
    """What one node said at one moment."""

    line: int
    name: str
    moment: int
    values: Vector = field(default_factory=lambda: np.empty(0))


class LikelihoodTable:
    def __init__(
        self, path: Path, names: list[str], period_s: float | None, holds_logs: bool
    ) -> None:
        self._table = table = Table.read(path, ["node"], names, or_else=_has_unnamed_index)
        self._holds_logs = holds_logs
        self._node = table.column("node") if table.has("node") else 0
        if table.headings[self._node] != "node" and _has_unnamed_index(table.headings):
            first = next(table.cells(self._node), "")  # a hypothesis may be called `sensor`
            self._node = 0 if is_number(first) and first not in names else self._node
        self.timeline = Timeline(table, period_s, by_time=self._goes_by_time(period_s))
        taken = {self._node, *self.timeline.columns}
        self._pair = self._label_and_value(taken)
        self.columns = None if self._pair else HypothesisColumns(table, taken, may_have_index=True)
        self.hypotheses = self.columns.hypotheses if self.columns else self._labels_in_rows()

    def __iter__(self) -> Iterator[Item]:
        if self.columns is None:
            yield from self._gathered()
            return
        for row in self._table.data():
            item = self._item(row)
            item.values = self._checked(row, self.columns.places, self.columns.values(row))
            yield item

    def names(self) -> list[str]:
        """Look ahead at which nodes have rows."""
        return list(dict.fromkeys(self._table.name(row, self._node) for row in self._table.data()))

    def extent(self, first: int, last: int) -> Extent:
        return extent_of(self._table, self.timeline, first, last)

    def _goes_by_time(self, period_s: float | None) -> bool:
        """Without a period, `time` is a hypothesis unless it can be none."""
        table = self._table
        if table.has("epoch") or not table.has("time"):
            return False
        if period_s is not None:
            return True
        if "time" not in table.headings:
            return False
        times = list(table.cells(table.column("time")))
        has_repeats = len(set(table.cells(self._node))) < len(times) and len(set(times)) > 1
        is_time = all(is_clock_time(cell) or cell[:1].isdigit() for cell in times)
        return bool(times) and is_time and (has_repeats or not is_number(times[0]))

    def _label_and_value(self, taken: set[int]) -> tuple[int, int] | None:
        """Their columns, if the table has a row for each node and hypothesis."""
        table = self._table
        rest = [c for c, each in enumerate(table.headings[:10]) if each and c not in taken]
        for label, value in (rest, rest[::-1]) if len(rest) == 2 else ():
            words = [plain(table.headings[column])[0] for column in (label, value)]
            if words[0] == "hypothesis" or (
                words[0] in _LABEL_HEADINGS and words[1] in _VALUE_HEADINGS
            ):
                return label, value
        return None

    def _labels_in_rows(self) -> FiniteSpace:
        assert self._pair is not None
        labels = list(dict.fromkeys(filter(None, self._table.cells(self._pair[0]))))
        with blaming(self._table.path):
            if not labels:
                raise InputError("there is no row of data")
            is_numbered = set(labels) == set(map(str, range(len(labels))))
            return space_of_labels(len(labels) if is_numbered else labels)

    def _gathered(self) -> Iterator[Item]:
        assert self._pair is not None
        table, (label_column, value_column) = self._table, self._pair
        groups: dict[tuple[str, int], tuple[Item, dict[int, float]]] = {}
        for row in table.data():
            item, label = self._item(row), table.name(row, label_column)
            _, found = groups.setdefault((item.name, item.moment), (item, {}))
            if (index := self.hypotheses.index(label)) in found:
                raise table.error(row.line, f"node {item.name!r} has a second row for {label!r}")
            found[index] = self._checked(
                row, [value_column], table.numbers(row, [value_column])
            ).item()
        for item, found in groups.values():
            if len(found) < self.hypotheses.count:
                missing = [each for i, each in enumerate(self.hypotheses.labels) if i not in found]
                raise table.error(
                    item.line, f"node {item.name!r} has no row for {listing(missing)}"
                )
            item.values = np.array([found[index] for index in range(len(found))])
            yield item

    def _item(self, row: Row) -> Item:
        return Item(row.line, self._table.name(row, self._node), self.timeline.moment(row))

    def _checked(self, row: Row, columns: list[int], values: Vector) -> Vector:
        if not self._holds_logs:
            with blaming(f"{self._table.path}, line {row.line}"):
                check_zeros_are_meant(row, columns, values)
        return values


def _has_unnamed_index(headings: list[str]) -> bool:
    """As pandas and R save a table whose rows are named for the nodes."""
    return len(headings) > 1 and not headings[0] and all(headings[1:])
