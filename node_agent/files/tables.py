"""The one reader for every table: likelihoods, priors, links, sensors, readings and truth."""

import csv
import itertools
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from node_agent.errors import InputError
from node_agent.files.columns import Roles
from node_agent.files.influx import as_one_table
from node_agent.files.numbers import NumberReader, is_number
from node_agent.files.text import blaming, read_text
from node_agent.files.writing import from_text_cell
from node_agent.fusion.vectors import Vector
from node_agent.limits import EPOCH_NUMBER_MAX, HYPOTHESES_MAX, TABLE_BYTES_MAX
from node_agent.names import clean_name, listing, suggestion

log = logging.getLogger("beliefmesh")

DELIMITERS = ("\t", ";", ",", "|", " ")
TITLE_ROWS_MAX = 20
_DELIMITER_LINE = re.compile(r'"?sep=([^\n"])"?[^\S\n]*\n', re.IGNORECASE)
_COMMENT = re.compile(r"^[#%]+(?:[^\S\n].*|$)", re.MULTILINE)
_LEADING_COMMENTS = re.compile(r"(?:(?P<mark>#+ )[^\n]*\n){1,20}")
_LINE = re.compile(r"[^\n]+\n?|\n")
_UNIT = re.compile(
    r"|-+|–|%|°|[(\[].*[)\]]|[mµμun]?s|sec(ond)?s?|m|met(er|re)s?|dbm?|deg(rees?)?|nats?|log|ln|"
    r"units?|name|text|utc",
    re.IGNORECASE,
)
_INDEX_HEADING = re.compile(r"unnamed: \d+(\.\d+)?")
_END = "\0"
"""A line after the last, which only an open quotation mark takes into a cell."""


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[str]
    written: int = 0
    """The line had so many cells, with the empty ones at its end."""


class Sheet:
    """A file of rows, before anything is known of its delimiter or header."""

    def __init__(self, path: Path, text: str | None = None) -> None:
        self.path = path
        self._text = read_text(path, TABLE_BYTES_MAX) if text is None else text
        declared = _DELIMITER_LINE.match(self._text)
        self._start = declared.end() if declared else 0
        self.delimiters = (
            [declared[1]] if declared else [mark for mark in DELIMITERS if mark in self._text]
        ) or [","]

    def error(self, line: int, cause: object) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def rows(self, delimiter: str) -> Iterator[Row]:
        """Rows that hold something, trimmed, and without their trailing empty cells."""
        reader = csv.reader(self._lines(delimiter), delimiter=delimiter, skipinitialspace=True)
        skipped = 1 if self._start else 0
        line, has_apostrophes = skipped + 1, "'" in self._text
        try:
            for record in reader:
                cells = [cell.strip() for cell in record]
                if has_apostrophes:
                    cells = [from_text_cell(cell) for cell in cells]
                while cells and not cells[-1]:
                    cells.pop()
                last_line = skipped + reader.line_num
                if last_line > line and _has_swallowed_rows(cells, delimiter):
                    raise self.error(line, "a quotation mark is not closed")
                if cells and cells != [_END]:
                    yield Row(line, cells, len(record))
                line = last_line + 1
        except csv.Error as error:
            raise self.error(line, f"{error}; is a quotation mark not closed?") from None

    def comments(self) -> Iterator[str]:
        return (match[0] for match in _COMMENT.finditer(self._text))

    def with_header_uncommented(self) -> "Sheet":
        """numpy.savetxt writes a header as the last comment above the rows."""
        match = _LEADING_COMMENTS.match(self._text)
        if match is None:
            return self
        return Sheet(self.path, self._text[: match.start("mark")] + self._text[match.end("mark") :])

    def head(self, delimiter: str) -> Iterator[Row]:
        """The rows among which a header may stand, as far as this delimiter can split them."""
        try:
            yield from itertools.islice(self.rows(delimiter), TITLE_ROWS_MAX + 1)
        except InputError:
            return

    def find_table(self, is_header: Callable[[list[str]], bool]) -> "Table | None":
        """The table under the row whose headings pass `is_header`."""
        found: list[tuple[Row, str]] = []
        for delimiter in self.delimiters:
            # Spaces come last: a title such as "values for each node" must not pass for a header.
            if (delimiter != " " or not found) and (row := self._header(delimiter, is_header)):
                found.append((row, delimiter))
        if not found:
            return None
        header, delimiter = max(found, key=lambda match: len(match[0].cells))
        return Table(self, delimiter, header)

    def _header(self, delimiter: str, is_header: Callable[[list[str]], bool]) -> Row | None:
        """A title may pass too, so look for a wider row until one is as wide as the best."""
        header, width = None, 0
        for row in self.head(delimiter):
            if len(row.cells) == width:
                break
            if len(row.cells) > width and is_header([heading(cell) for cell in row.cells]):
                header, width = row, len(row.cells)
        return header

    def _lines(self, delimiter: str) -> Iterator[str]:
        for number, match in enumerate(_LINE.finditer(self._text, self._start), 1):
            line = match[0]
            if len(line) > HYPOTHESES_MAX and line.count(delimiter) > HYPOTHESES_MAX + 1:
                raise self.error(number, f"more columns than the limit of {HYPOTHESES_MAX:,}")
            if _COMMENT.match(line):
                yield "\n"
            else:
                yield line.replace("\t", " ").lstrip(" ") if delimiter == " " else line
        yield _END


def _has_swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """A cell may have several lines, but not a whole row's worth of delimiters as well."""
    return any(
        cell.endswith(_END) or ("\n" in cell and cell.count(delimiter) >= len(cells) - 1 > 0)
        for cell in cells
    )


def _is_of_units(row: Row) -> bool:
    return all(_UNIT.fullmatch(cell) and not is_number(cell) for cell in row.cells)


def heading(cell: str) -> str:
    """Empty for the name that pandas gives to a column that had none."""
    text = cell.lstrip("#").casefold()
    return "" if text.startswith("unnamed") and _INDEX_HEADING.fullmatch(text) else text


class Table:
    """The rows under a header."""

    def __init__(self, sheet: Sheet, delimiter: str, header: Row) -> None:
        self.path = sheet.path
        self.header = header
        self.error = sheet.error
        self._sheet = sheet
        self.delimiter = delimiter
        self.headings = [heading(cell) for cell in header.cells]
        self._roles = Roles()
        self._is_kept: Callable[[Row], bool] | None = None
        self._allows_unnamed = False
        self._numbers = NumberReader(expect_decimal_comma=delimiter == ";")

    @classmethod
    def read(
        cls,
        path: Path,
        required: Sequence[str],
        names: Iterable[str] = (),
        roles: Roles | None = None,
        or_else: Callable[[list[str]], bool] | None = None,
    ) -> "Table":
        """The table whose header has a column for each `required` role, in any case and order.

        A role may be a choice, as `time or epoch`. Failing that, the header must pass `or_else`.
        """
        text = read_text(path, TABLE_BYTES_MAX, names=names)
        with blaming(path):
            sheet = Sheet(path, as_one_table(text))
        known = roles or Roles()

        def lacking(headings: list[str]) -> list[str]:
            choices = (role.split(" or ") for role in required)
            return [
                " or ".join(map(known.name_for, choice))
                for choice in choices
                if not any(known.columns(role, headings) for role in choice)
            ]

        for is_header in filter(None, (lambda headings: not lacking(headings), or_else)):
            if table := sheet.find_table(is_header) or sheet.with_header_uncommented().find_table(
                is_header
            ):
                table._roles = known
                return table
        rows = [row for delimiter in sheet.delimiters for row in sheet.head(delimiter)]
        if not rows:
            for _ in sheet.rows(sheet.delimiters[0]):  # raises whatever kept the rows unread
                break
            raise InputError(f"{path}: the file is empty")
        nearest = min(
            rows, key=lambda row: (len(lacking([*map(heading, row.cells)])), len(row.cells) == 1)
        )
        missing = lacking([*map(heading, nearest.cells)])
        typed = [cell for cell in nearest.cells if heading(cell) not in required]
        hints = (suggestion(role, typed) for role in missing[0].split(" or "))
        hint = next(filter(None, hints), "").replace("did you mean", "is it misspelt as")
        if roles is not None and not hint:
            hint = "; `columns` in the scenario's [sensors] can name other headings"
        needed = f"; it needs {listing(required)}" if missing != list(required) else ""
        raise sheet.error(
            nearest.line, f"the header has no column {listing(missing)}{needed}{hint}"
        )

    def allow_unnamed_columns(self) -> None:
        """Pass over cells under the empty headings that end a header such as `time,x,y,,,`."""
        self._allows_unnamed = True

    def has(self, role: str) -> bool:
        return bool(self.columns_for(role))

    def columns_for(self, role: str) -> list[int]:
        return self._roles.columns(role, self.headings)

    def column(self, role: str, preferred: Iterable[str] = ()) -> int:
        first, *others = self._roles.columns(role, self.headings, preferred)
        if others and self.headings[others[0]] == self.headings[first]:
            raise self.error(self.header.line, f"the column {self.headings[first]!r} is repeated")
        if others:
            either = " or ".join(repr(self.header.cells[each]) for each in (first, *others))
            advice = f"rename the right one to {role}, or name it in `columns` of [sensors]"
            raise self.error(self.header.line, f"the {role} could be under {either}; {advice}")
        return first

    def keep_only(self, is_kept: Callable[[Row], bool]) -> None:
        """From now on, pass over the rows that fail this test."""
        self._is_kept = is_kept

    def cells(self, column: int) -> Iterator[str]:
        """A look ahead down one column, which gives no warnings."""
        return (row.cells[column] for row in self.look_ahead())

    def look_ahead(self) -> Iterator[Row]:
        """Yield the rows of `data`, with no warnings and no checks."""
        rows = (row for row in self._sheet.rows(self.delimiter) if row.line > self.header.line)
        first = [row for row in itertools.islice(rows, 1) if not _is_of_units(row)]
        for row in itertools.chain(first, rows):
            if row.cells != self.header.cells:
                row.cells.extend([""] * (len(self.headings) - len(row.cells)))
                if self._is_kept is None or self._is_kept(row):
                    yield row

    def data(self) -> Iterator[Row]:
        """The rows, but for a first one that only gives units."""
        rows = iter(self)
        yield from (row for row in itertools.islice(rows, 1) if not _is_of_units(row))
        yield from rows

    def first_row(self) -> Row | None:
        rows = (row for row in self._sheet.rows(self.delimiter) if row.line > self.header.line)
        return next((row for row in itertools.islice(rows, 2) if not _is_of_units(row)), None)

    def __iter__(self) -> Iterator[Row]:
        """The rows below the header, each padded to its width."""
        width = len(self.header.cells)
        for row in self._sheet.rows(self.delimiter):
            if row.line < self.header.line and len(row.cells) >= width:
                log.warning("%s, line %d: skipped, as it is above the header", self.path, row.line)
            if row.line <= self.header.line:
                continue
            if self._allows_unnamed and row.written <= self.header.written:
                del row.cells[width:]
            if len(row.cells) > width:
                cause = f"{len(row.cells)} cells under a header of {width}"
                if self.delimiter == ",":
                    cause += "; decimal commas need semicolons between the cells"
                raise self.error(row.line, cause)
            if row.cells == self.header.cells:  # two files were joined
                log.warning("%s, line %d: skipped, as it repeats the header", self.path, row.line)
                continue
            row.cells.extend([""] * (width - len(row.cells)))
            if self._is_kept is None or self._is_kept(row):
                yield row
        self.check_decimal_marks()

    def check_decimal_marks(self) -> None:
        """After the last number has been read."""
        if doubt := self._numbers.doubt():
            raise self.error(*doubt)

    def name(self, row: Row, column: int) -> str:
        try:
            return clean_name(row.cells[column])
        except InputError as error:
            raise self.error(row.line, f"{error} in column {column + 1}") from None

    def numbers(self, row: Row, columns: Sequence[int]) -> Vector:
        try:
            return self._numbers.read([row.cells[column] for column in columns], row.line)
        except InputError as error:
            column = next((c for c in columns if not is_number(row.cells[c])), None)
            under = "" if column is None else f"under {self.header.cells[column][:40]!r}, "
            raise self.error(row.line, f"{under}{error}") from None

    def number(self, row: Row, column: int) -> float:
        cell = row.cells[column]
        is_plain = cell.isascii() and cell.removeprefix("-").isdigit()
        return float(cell) if is_plain else self.numbers(row, [column]).item()

    def epoch(self, row: Row, column: int) -> int:
        cell = row.cells[column]
        value = self.number(row, column)
        if not (value.is_integer() and 0 <= value < EPOCH_NUMBER_MAX):
            raise self.error(row.line, f"the epoch {cell[:40]!r} is not a whole number from 0")
        return int(value)
