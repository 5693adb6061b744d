"""Matrix Market: a square matrix whose entries off the diagonal are the links.

scipy's reader fills a truncated symmetric array with zeros, passes over the rest of a line, and
ends the process on an array of 0 x 0. The format is small enough to read here.
"""

import itertools
import re
from collections.abc import Iterator

from topologies.errors import TopologyError, check_size
from topologies.formats.draft import Draft

_BANNER = re.compile(
    r"""\s* %+MatrixMarket \s+ matrix \s+ (coordinate|array) \s+
        (pattern|integer|unsigned-integer|real|double|complex) \s+
        (general|symmetric|skew-symmetric|hermitian) \b""",
    re.IGNORECASE | re.VERBOSE,
)
_VALUES_IN_AN_ENTRY = {"pattern": 0, "complex": 2}

_Line = tuple[int, list[str]]
_Entry = tuple[int, int, bool]
"""Row, column, and whether the value is other than 0."""


def parse_matrix_market(text: str) -> Draft:
    banner = _BANNER.match(text)
    if banner is None:
        raise TopologyError(
            "it must begin like %%MatrixMarket matrix coordinate pattern symmetric", 1
        )
    layout, field, symmetry = (word.lower() for word in banner.groups())
    values = _VALUES_IN_AN_ENTRY.get(field, 1)
    lines = _lines(text)
    size, count = _size(next(lines, (1, [])), layout, symmetry)
    lines = _exactly(count, lines)
    if layout == "coordinate":
        entries = (_coordinate_entry(line, size, values) for line in lines)
    else:
        places = zip(lines, _array_places(size, symmetry), strict=False)
        entries = ((*place, _is_nonzero(line, 0, values)) for line, place in places)
    return _draft_of(entries, size, is_mirrored=symmetry != "general", is_sparse=layout != "array")


def _draft_of(entries: Iterator[_Entry], size: int, is_mirrored: bool, is_sparse: bool) -> Draft:
    draft = Draft()
    names = [str(row + 1) for row in range(size)]
    draft.mention(*names)
    one_way: set[tuple[int, int]] = set()
    zeros = 0
    for row, column, is_nonzero in entries:
        if not is_nonzero:
            zeros += is_sparse and row != column
        elif (column, row) in one_way:
            one_way.remove((column, row))
        else:
            draft.add_link(names[row], names[column])
            if not is_mirrored and row != column:
                one_way.add((row, column))
    if zeros:
        draft.notes.append(f"entries of 0 are not links: {zeros:,}")
    if one_way:
        draft.notes.append("the matrix is not symmetric; an entry either way makes a link")
    return draft


def _lines(text: str) -> Iterator[_Line]:
    for number, match in enumerate(re.finditer("^.*", text, re.MULTILINE), 1):
        if words := match[0].partition("%")[0].split(maxsplit=4):
            yield number, words


def _size(line: _Line, layout: str, symmetry: str) -> tuple[int, int]:
    """The nodes, and the entries that must follow."""
    number, words = line
    form = ["rows", "columns", "entries"][: 3 if layout == "coordinate" else 2]
    if len(words) != len(form) or not all(map(_is_count, words)):
        raise TopologyError(f"the matrix must begin with its size: {', '.join(form)}", number)
    rows, columns, *entries = map(int, words)
    if rows != columns:
        raise TopologyError(f"the matrix is {rows} x {columns}, not square", number)
    check_size(rows, (entries[0] - rows) / 2 if entries else 0)
    triangle = rows * (rows - 1) // 2
    in_array = {"general": rows**2, "skew-symmetric": triangle}.get(symmetry, triangle + rows)
    return rows, entries[0] if entries else in_array


def _exactly(count: int, lines: Iterator[_Line]) -> Iterator[_Line]:
    found = 0
    for found, line in enumerate(lines, 1):
        if found > count:
            raise TopologyError(
                f"the file goes on after the {count:,} entries it declares", line[0]
            )
        yield line
    if found < count:
        raise TopologyError(f"the file ends after {found:,} of its {count:,} entries")


def _array_places(size: int, symmetry: str) -> Iterator[tuple[int, int]]:
    """Down each column; unless the matrix is general, only in its lower triangle."""
    for column in range(size):
        first = 0 if symmetry == "general" else column + (symmetry == "skew-symmetric")
        yield from zip(range(first, size), itertools.repeat(column))


def _coordinate_entry(line: _Line, size: int, values: int) -> _Entry:
    number, words = line
    is_nonzero = _is_nonzero(line, 2, values)
    if not all(_is_count(word) and 1 <= int(word) <= size for word in words[:2]):
        raise TopologyError(f"the row and the column must be from 1 to {size:,}", number)
    return int(words[0]) - 1, int(words[1]) - 1, is_nonzero


def _is_nonzero(line: _Line, indices: int, values: int) -> bool:
    number, words = line
    if len(words) != indices + values:
        raise TopologyError(f"an entry of this matrix is {indices + values} numbers", number)
    try:
        return not values or any([float(word) for word in words[indices:]])
    except ValueError:
        raise TopologyError("the entry's value is not a number", number) from None


def _is_count(word: str) -> bool:
    return word.isdecimal() and len(word) < 100
