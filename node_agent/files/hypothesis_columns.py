"""The columns of a table that stand for hypotheses, and those that only seem to."""

import logging
import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from node_agent.errors import InputError
from node_agent.files.columns import USUAL, plain
from node_agent.files.numbers import is_missing, is_number
from node_agent.files.tables import Row, Table
from node_agent.files.text import blaming
from node_agent.files.times import is_clock_time
from node_agent.fusion.spaces import space_of_labels
from node_agent.fusion.vectors import Vector

log = logging.getLogger("beliefmesh")

_NONZERO_DIGIT = re.compile(r"[^eE]*[1-9]")
_REMARKS = re.compile(r"(note|remark|comment|description|memo|info)s?")
_COUNTERS = re.compile(
    rf"{'|'.join(USUAL['time'])}|time|epo[ch]\w?s?|epcoh|index|idx|id|step|frame|row|seq(uence)?|"
    r"sample|tick|iter(ation)?|round|elapsed|sec(ond)?s?|n[or]|level_0|up_?time|millis|micros|counter"
)
_ODD_COLUMNS_MAX = 20
_TOWERING = 100
"""A column towers over another if its usual value is so many times the largest of that one."""
_ADVICE = "delete it, or call it epoch, or call it time and give a --period"


class HypothesisColumns:
    """Every column that has a heading, is not `taken`, and holds no remarks."""

    def __init__(self, table: Table, taken: Collection[int], *, may_have_index: bool) -> None:
        """The first columns, if they have no heading, may number the rows as pandas and R do."""
        self._table = table
        headings = [
            cell if cell.startswith("#") else each
            for cell, each in zip(table.header.cells, table.headings, strict=True)
        ]
        free = [column for column in range(len(headings)) if column not in taken]
        first = next(column for column, each in enumerate([*headings, "."]) if each)
        self._unnamed = [c for c in free if not headings[c] and (c >= first or not may_have_index)]
        named = [column for column in free if headings[column]]
        remarks = self._remarks(named)
        self.places = [column for column in named if column not in remarks]
        with blaming(f"{table.path}, line {table.header.line}"):
            self.hypotheses = space_of_labels(
                [table.header.cells[column] for column in self.places]
            )

    def values(self, row: Row) -> Vector:
        values = self._table.numbers(row, self.places)
        for column in self._unnamed:
            if row.cells[column]:
                raise self._table.error(
                    row.line, f"column {column + 1} has a value, but no heading"
                )
        return values

    def refuse_counters(
        self, by_node: Mapping[str, Sequence[Vector]], rows: Sequence[Vector], usual_max: float
    ) -> None:
        """A column of times or row numbers would win every epoch. `rows` are in the file's order.

        Likelihoods are seldom above `usual_max`, and have no reason to rise from row to row.
        """
        if len(self.places) < 2 or not rows:
            return
        lows, highs = rows[0].copy(), rows[0].copy()
        for row in rows:
            np.minimum(lows, row, out=lows)
            np.maximum(highs, row, out=highs)
        tallest = np.argsort(-highs, kind="stable")[:_ODD_COLUMNS_MAX].tolist()
        names = {place: self._table.header.cells[self.places[place]] for place in tallest}
        are_named = {place for place in tallest if _COUNTERS.fullmatch(plain(names[place])[0])}
        for place in (place for place in tallest if lows[place] >= 0):
            rest = max(
                (highs[p] for p in tallest if p != place and not (p in are_named and lows[p] >= 0)),
                default=0.0,
            )
            column = np.array([row[place] for row in rows])
            tracks = [np.diff([row[place] for row in own]) for own in by_node.values()]
            stands_out = rest <= usual_max < highs[place]
            is_huge = lows[place] > max(1e8, 1e3 * abs(rest)) and (
                stands_out or place in are_named or usual_max == 0
            )
            counts_rows = lows[place] % 1 == 0 and (np.diff(column) == 1).all()
            steps = np.concatenate(tracks)
            rises = steps.size if (steps > 0).all() else 0
            if place in are_named:
                is_counter = stands_out or (len(rows) > 2 and counts_rows) or rises >= 3
            else:
                is_counter = (counts_rows and len(rows) >= (3 if stands_out else 6)) or (
                    stands_out and rises >= 6
                )
            if is_huge or is_counter or _towers(column, highs, steps, usual_max == 0):
                raise self._error(self.places[place], "clock times or row numbers")
            if place in are_named:
                log.warning(
                    "%s, line %d: the column %r is read as a hypothesis; only node and "
                    "epoch are not",
                    *(self._table.path, self._table.header.line, names[place]),
                )

    def _remarks(self, named: list[int]) -> set[int]:
        """Columns of words. One with failed formulas or some numbers is a broken hypothesis."""
        table, row = self._table, self._table.first_row()
        cells = (row.cells if row else []) + [""] * len(table.headings)
        odd = [c for c in named if not cells[c][-1:].isdigit() and not is_number(cells[c])]
        odd += [
            c
            for c in named[:100] + named[-100:]
            if not is_number(cells[c]) or _REMARKS.fullmatch(table.headings[c])
        ]
        remarks = set()
        for column in sorted(set(odd))[:_ODD_COLUMNS_MAX] if row else ():
            filled = [cell for cell in table.cells(column) if cell]
            words = [
                cell
                for cell in filled
                if not (is_number(cell) or is_missing(cell) or cell[0] in "#=")
            ]
            if filled and all(map(is_clock_time, filled)):
                raise self._error(column, "clock times")
            if _REMARKS.fullmatch(table.headings[column]):
                if words or not filled:
                    remarks.add(column)
            elif (
                filled
                and words == filled
                and all(cell[0].isalpha() for cell in words)
                and len(named) > 2
            ):
                remarks.add(column)
                log.warning(
                    "%s: the column %r holds no numbers, and is left out",
                    table.path,
                    table.header.cells[column],
                )
        return remarks

    def _error(self, column: int, content: str) -> InputError:
        name = self._table.header.cells[column]
        return self._table.error(
            self._table.header.line,
            f"the column {name!r} holds {content}, and would be read as a hypothesis; {_ADVICE}. "
            "If it is one, list the `hypotheses` in a scenario",
        )


def _towers(column: Vector, highs: Vector, steps: Vector, holds_logs: bool) -> bool:
    """Whether a column is so far above the others that even a few rows show it to be a counter.

    `highs` has the largest value of every column, and `steps` this one's changes within each node.
    """
    usual = float(np.median(column))
    is_far_below = np.maximum(highs, 1) * _TOWERING < usual
    if not np.isfinite(highs[is_far_below]).any():
        return False
    is_alone = np.count_nonzero(is_far_below) == highs.size - 1
    rises = np.count_nonzero(steps > 0) if (steps >= 0).all() else 0
    if is_alone and column.min() > _TOWERING**2:
        # As a log, such a value rules out all else. As a plain weight it might be meant.
        return bool(holds_logs or rises or (np.ptp(column) and not (column % 1).any()))
    return bool(rises >= 2 and (is_alone or np.count_nonzero(is_far_below) >= 2))


def check_zeros_are_meant(
    row: Row, columns: Collection[int], values: Vector, advice: str = "give logs instead"
) -> None:
    """1e-400 reads as 0, which would rule out a hypothesis that is only unlikely."""
    if values.all():
        return
    for column, value in zip(columns, values, strict=True):
        if value == 0 and _NONZERO_DIGIT.match(row.cells[column]):
            raise InputError(f"{row.cells[column]} is too small for a float64; {advice}")
