"""An adjacency matrix as a table, with or without names for its columns and its rows."""

import itertools
from collections.abc import Iterator

import numpy as np

from node_agent.errors import InputError
from node_agent.files.numbers import NumberReader, is_number
from node_agent.files.tables import Row, Sheet
from node_agent.names import clean_name
from topologies.formats import Draft


def read_adjacency_matrix(sheet: Sheet, delimiter: str) -> Draft | None:
    """None if the table is no such matrix. Any number but 0 is a link."""
    head = list(sheet.head(delimiter))
    head = list(itertools.dropwhile(lambda row: len(row.cells) == 1, head))
    if len(head) < 3:
        return None
    for has_header, has_row_names in (True, True), (False, False), (True, False), (False, True):
        if (names := _names(head, has_header, has_row_names)) is not None:
            rows = (row for row in sheet.rows(delimiter) if row.line >= head[has_header].line)
            return _draft(sheet, names, rows, has_row_names)
    return None


def _names(head: list[Row], has_header: bool, has_row_names: bool) -> list[str] | None:
    """The nodes, if the first rows have this layout. They are empty where the rows name them."""
    rows = head[has_header:]
    cells = [row.cells[has_row_names:] for row in rows]
    if has_header and has_row_names:
        firsts = [row.cells[0] for row in rows]
        corner, *rest = header = head[0].cells
        choices = [header] if corner and is_number(corner) else [rest, header]
        names = next((each for each in choices if each[: len(rows)] == firsts), None)
        are_numbers = all(is_number(cell or "0") for row in cells for cell in row)
        return names if names and are_numbers and len(set(names)) == len(names) else None
    size = len(cells[0])
    if (
        size < max(len(rows), 3)
        or any(len(row) != size for row in cells)
        or len(rows) < min(size, 20)
    ):
        return None
    square = [row[: len(rows)] for row in cells]
    if not all(is_number(cell) for row in square for cell in row) or (
        has_header and len(head[0].cells) != size
    ):
        return None
    is_symmetric = square == [list(column) for column in zip(*square, strict=True)]
    is_symmetric &= len({row[place] for place, row in enumerate(square)}) == 1
    if not (
        is_symmetric or all(cell in ("0", "1", "0.0", "1.0") for row in square for cell in row)
    ):
        return None
    return (
        head[0].cells if has_header else [""] * size if has_row_names else [*map(str, range(size))]
    )


def _draft(sheet: Sheet, names: list[str], rows: Iterator[Row], has_row_names: bool) -> Draft:
    numbers, size, ends = NumberReader(expect_decimal_comma=True), len(names), []
    found, has_weights = list[str](), False
    for place, row in enumerate(rows):
        cells = row.cells[has_row_names:]
        try:
            if place >= size or len(cells) > size:
                raise InputError(f"this adjacency matrix is not square: it has {size:,} columns")
            if has_row_names and names[place] not in ("", row.cells[0]):
                raise InputError(
                    f"this row of the adjacency matrix should be that of {names[place]!r}"
                )
            found.append(clean_name(names[place] or row.cells[0]))
            values = np.nan_to_num(
                numbers.read([cell or "0" for cell in cells], row.line), posinf=0
            )
        except InputError as error:
            raise sheet.error(row.line, error) from None
        ends.append([other for other in np.flatnonzero(values).tolist() if other != place])
        has_weights |= bool((values[ends[-1]] != 1).any())
    if len(found) < size:
        raise InputError(
            f"{sheet.path}: this adjacency matrix has {size:,} columns, but {len(found):,} rows"
        )
    draft = Draft()
    for name in found:
        draft.add_node(name, {})
    for first, second in sorted(
        {(min(a, b), max(a, b)) for a, others in enumerate(ends) for b in others}
    ):
        draft.add_link(found[first], found[second])
    if has_weights:
        draft.notes.append("it is read as an adjacency matrix, in which any number but 0 is a link")
    return draft
