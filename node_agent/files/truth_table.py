"""Reads the rows of one truth file. `truth.py` says what they mean."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from node_agent.files.columns import Roles
from node_agent.files.folders import Paths, files_in, open_each
from node_agent.files.numbers import is_missing
from node_agent.files.tables import Row, Table
from node_agent.files.timeline import WHEN, Timeline
from node_agent.names import listing


class TruthRow(NamedTuple):
    moment: int
    line: int
    position: tuple[float, ...] | None
    label: str
    """This is empty if the row has none."""


class TruthTable:
    def __init__(self, path: Path, period_s: float | None, roles: Roles) -> None:
        def has_more_than_time(headings: list[str]) -> bool:
            return len(headings) > 1 and roles.has_when(headings)

        table = Table.read(path, [WHEN, "x or hypothesis"], roles=roles, or_else=has_more_than_time)
        table.allow_unnamed_columns()
        self.table, self.timeline = table, Timeline(table, period_s)
        has_places = table.has("x") and table.has("y")
        self._axes = [table.column(axis) for axis in "xyz" if has_places and table.has(axis)]
        self._label = table.column("hypothesis") if table.has("hypothesis") else None
        if not self._axes and self._label is None:
            lacking = listing([roles.name_for(axis) for axis in "xy" if not table.has(axis)])
            raise table.error(
                table.header.line,
                f"the header has no column {lacking} for positions, and none for labels, among "
                f"{listing(table.header.cells)}; head the labels `label`, or name their heading in "
                'the scenario\'s [sensors], as columns = { hypothesis = "HEADING" }',
            )

    @property
    def has_labels(self) -> bool:
        return self._label is not None

    @property
    def has_positions(self) -> bool:
        return bool(self._axes) and not all(map(is_missing, self.table.cells(self._axes[0])))

    def rows(self) -> Iterator[TruthRow]:
        for row in self.table.data():
            label = ""
            if self._label is not None and row.cells[self._label]:
                label = self.table.name(row, self._label)
            yield TruthRow(self.timeline.moment(row), row.line, self._position(row), label)

    def _position(self, row: Row) -> tuple[float, ...] | None:
        if all(is_missing(row.cells[column]) for column in self._axes):
            return None
        position = tuple(self.table.numbers(row, self._axes).tolist())
        for axis, value in zip("xyz", position, strict=False):
            if not math.isfinite(value):
                raise self.table.error(row.line, f"{axis} is {value}, but must be finite")
        return position


def open_truth(given: Paths, period_s: float | None, roles: Roles) -> list[TruthTable]:
    known = roles.for_truth()
    return open_each(
        files_in(given),
        lambda path: TruthTable(path, period_s, known),
        lambda headings: _is_meant_as_truth(known, headings),
    )


def _is_meant_as_truth(roles: Roles, headings: list[str]) -> bool:
    """Whether a header tells of labels or places, and is no table of sensors or readings."""
    has_truth = roles.columns("hypothesis", headings) or roles.columns("x", headings)
    return bool(has_truth) and not roles.columns("node", headings)
