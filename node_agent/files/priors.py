"""The table of a prior."""

from pathlib import Path

import numpy as np

from node_agent.errors import InputError
from node_agent.files.hypothesis_columns import HypothesisColumns, check_zeros_are_meant
from node_agent.files.numbers import is_number
from node_agent.files.tables import Row, Sheet, Table
from node_agent.files.text import blaming
from node_agent.fusion.spaces import FiniteSpace, space_of_labels
from node_agent.fusion.vectors import Vector, as_prior

_PRIOR_FORM = "a prior is a header of hypotheses and one row of weights"


def read_prior(path: Path) -> tuple[FiniteSpace, Vector]:
    """A header of hypotheses and one row of weights."""
    sheet = Sheet(path)
    layouts = _prior_layouts(sheet) or _prior_layouts(sheet.with_header_uncommented())
    if not layouts:
        raise InputError(f"{path}: {_PRIOR_FORM}")
    for mark, rows in layouts:
        has_header = not rows[0].cells[0] or not is_number(rows[0].cells[-1])
        if has_header and _is_a_column(rows):
            return _read_column(Table(sheet, mark, rows[0]))
    # The delimiter is the first that splits the last two rows alike, or else the header at all.
    delimiter, (*titles, header, row) = max(
        layouts,
        key=lambda layout: (
            1 < len(layout[1][-2].cells) == len(layout[1][-1].cells),
            len(layout[1][-2].cells) > 1 and layout[0] != " ",
        ),
    )
    is_second_row = titles and len(titles[-1].cells) >= len(header.cells)
    if is_second_row and is_number(header.cells[-1]):
        raise sheet.error(row.line, f"{_PRIOR_FORM}, and this is a further row")
    if len(row.cells) != len(header.cells):
        raise sheet.error(row.line, f"{len(row.cells)} cells under a header of {len(header.cells)}")
    if any(later.line > row.line for later in sheet.rows(delimiter)):
        raise sheet.error(row.line, f"{_PRIOR_FORM}, and there are more rows")
    table = Table(sheet, delimiter, header)
    columns = HypothesisColumns(table, taken=(), may_have_index=True)
    hypotheses, weights = columns.hypotheses, columns.values(row)
    table.check_decimal_marks()
    with blaming(f"{path}, line {row.line}"):
        check_zeros_are_meant(row, columns.places, weights)
        return hypotheses, as_prior(weights, hypotheses.count, "the prior", hypotheses.label)


def _prior_layouts(sheet: Sheet) -> list[tuple[str, list[Row]]]:
    return [(mark, rows) for mark in sheet.delimiters if len(rows := list(sheet.head(mark))) > 1]


def _is_a_column(rows: list[Row]) -> bool:
    """As pandas saves a Series: under a header, a label and its weight on each row."""
    pairs = [row.cells for row in rows[1:]]
    are_pairs = len(pairs) > 1 and all(len(row.cells) == 2 for row in rows)
    return are_pairs and all(is_number(weight) and not is_number(label) for label, weight in pairs)


def _read_column(table: Table) -> tuple[FiniteSpace, Vector]:
    rows = list(table)
    labels, weights = [table.name(row, 0) for row in rows], [table.number(row, 1) for row in rows]
    with blaming(table.path):
        for row, weight in zip(rows, weights, strict=True):
            check_zeros_are_meant(row, [1], np.array([weight]))
        hypotheses = space_of_labels(labels)
        return hypotheses, as_prior(weights, hypotheses.count, "the prior", hypotheses.label)
