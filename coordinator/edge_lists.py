"""Edge lists: a link on each row, with or without a header."""

import itertools
import re
from collections.abc import Iterable
from pathlib import Path

from node_agent.errors import InputError
from node_agent.inputs.tables import Row, Sheet
from node_agent.inputs.text import blaming
from node_agent.names import clean_name
from topologies.formats import Draft

_HEADERS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("source", "destination"),
    ("fromnodeid", "tonodeid"),
)
_ATTRIBUTES = re.compile(r"\s+\{.*\}[ \t]*$", re.MULTILINE)
_TRAILING_COMMENT = re.compile(r"[ \t]+# .*$", re.MULTILINE)


def read_edge_list(path: Path, text: str) -> Draft:
    """A file of one name and no link is a graph of one node."""
    if '"' not in text:
        text = _TRAILING_COMMENT.sub("", _ATTRIBUTES.sub("", text))  # as networkx writes them
    sheet = Sheet(path, text)
    for pair in _HEADERS:
        if table := sheet.find_table(set(pair).issubset):
            first, second = map(table.column, pair)
            rows = (Row(row.line, [row.cells[first], row.cells[second]]) for row in table)
            return _fill(Draft(), sheet, rows)
    return _read_without_header(sheet)


def _read_without_header(sheet: Sheet) -> Draft:
    def rows_split(delimiter: str) -> tuple[bool, int]:
        split = [len(row.cells) > 1 for row in sheet.head(delimiter)]
        is_split = bool(split) and split[-1] and 2 * sum(split) >= len(split)
        return is_split, -sheet.delimiters.index(delimiter)

    delimiter = max(sheet.delimiters, key=rows_split)
    draft = Draft()
    head = list(sheet.head(delimiter))
    titles = list(itertools.takewhile(lambda row: len(row.cells) == 1, head[:-1]))
    if any(len(row.cells) > 2 for row in sheet.rows(delimiter)):
        _check_extra_cells_are_weights(sheet, delimiter)
        draft.notes.append("cells after the first two are taken for weights, and ignored")
    draft.notes += [
        f"line {row.line} is taken for a title: {row.cells[0][:40]!r}" for row in titles
    ]
    return _fill(draft, sheet, itertools.islice(sheet.rows(delimiter), len(titles), None))


def _check_extra_cells_are_weights(sheet: Sheet, delimiter: str) -> None:
    width = None
    for row in sheet.rows(delimiter):
        if len(row.cells) > 1:
            width = width or len(row.cells)
            if len(row.cells) != width or not all(map(_is_weight, row.cells[2:])):
                raise sheet.error(
                    row.line,
                    "which two of the cells are the link's ends? Add a source,target header, "
                    "or put a # before a title",
                )


def _is_weight(cell: str) -> bool:
    return re.fullmatch(r"[-+−]?[\d.,]+([eE][-+]?\d+)?", cell) is not None


def _fill(draft: Draft, sheet: Sheet, rows: Iterable[Row]) -> Draft:
    lone: dict[str, int] = {}
    for row in rows:
        with blaming(f"{sheet.path}, line {row.line}"):
            ends = [clean_name(cell) for cell in row.cells[:2] if cell]
            if not ends:
                raise InputError("the row names no node")
        draft.mention(*ends)
        if len(ends) == 2:
            draft.add_link(ends[0], ends[1], row.line)
        else:
            lone.setdefault(ends[0], row.line)
    if lone and draft.has_links:
        name, line = next(iter(lone.items()))
        raise sheet.error(line, f"the link from {name!r} has no other end")
    return draft
