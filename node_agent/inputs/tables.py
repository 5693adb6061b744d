"""The one reader for every table: likelihoods, priors, links, sensors, readings and truth."""

import csv
import itertools
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from node_agent.errors import InputError
from node_agent.inputs.numbers import NumberReader
from node_agent.inputs.text import read_text
from node_agent.limits import EPOCH_NUMBER_MAX, HYPOTHESES_MAX, TABLE_BYTES_MAX
from node_agent.names import clean_name, listing, suggestion
from node_agent.vectors import Vector

log = logging.getLogger("beliefmesh")

DELIMITERS = ("\t", ";", ",", "|", " ")
_TITLE_ROWS_MAX = 20
_DELIMITER_LINE = re.compile(r'"?sep=([^\n"])"?[^\S\n]*\n', re.IGNORECASE)
_COMMENT = re.compile(r"[#%]+(\s|$)")
_LINE = re.compile(r"[^\n]+\n?|\n")


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[str]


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
        line = skipped + 1
        try:
            for record in reader:
                cells = [cell.strip() for cell in record]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    if "\n" in record[-1] and record[-1].endswith("\n"):
                        raise self.error(line, "a quotation mark is never closed")
                    yield Row(line, cells)
                line = skipped + reader.line_num + 1
        except csv.Error as error:
            raise self.error(line, f"{error}; is a quotation mark not closed?") from None

    def head(self, delimiter: str) -> Iterator[Row]:
        """The rows among which a header may stand, as far as this delimiter can split them."""
        try:
            yield from itertools.islice(self.rows(delimiter), _TITLE_ROWS_MAX + 1)
        except InputError:
            return

    def find_table(self, is_header: Callable[[list[str]], bool]) -> "Table | None":
        """The table under the first row whose headings pass `is_header`."""
        heads = {delimiter: self.head(delimiter) for delimiter in self.delimiters}
        found: list[tuple[Row, str]] = []
        # Spaces come last: a title such as "values for each node" must not pass for a header.
        for delimiter, head in heads.items():
            if delimiter != " " or not found:
                matches = (row for row in head if is_header([heading(c) for c in row.cells]))
                found += [(row, delimiter) for row in itertools.islice(matches, 1)]
        if not found:
            return None
        header, delimiter = max(found, key=lambda match: len(match[0].cells))
        return Table(self, delimiter, header)

    def _lines(self, delimiter: str) -> Iterator[str]:
        for number, match in enumerate(_LINE.finditer(self._text, self._start), 1):
            line = match[0]
            if len(line) > HYPOTHESES_MAX and line.count(delimiter) > HYPOTHESES_MAX + 1:
                raise self.error(number, f"more columns than the limit of {HYPOTHESES_MAX:,}")
            if _COMMENT.match(line):
                yield "\n"
            else:
                yield line.replace("\t", " ").lstrip(" ") if delimiter == " " else line


def heading(cell: str) -> str:
    return cell.lstrip("#").casefold()


class Table:
    """The rows under a header."""

    def __init__(self, sheet: Sheet, delimiter: str, header: Row) -> None:
        self.path = sheet.path
        self.header = header
        self.error = sheet.error
        self._sheet = sheet
        self._delimiter = delimiter
        self._headings = [heading(cell) for cell in header.cells]
        self._numbers = NumberReader(expect_decimal_comma=delimiter == ";")

    @classmethod
    def read(cls, path: Path, required: Sequence[str]) -> "Table":
        """The table whose header has the `required` columns, in any case and order."""
        sheet = Sheet(path)
        table = sheet.find_table(set(required).issubset)
        if table is not None:
            return table
        rows = [row for delimiter in sheet.delimiters for row in sheet.head(delimiter)]
        if not rows:
            for _ in sheet.rows(sheet.delimiters[0]):  # raises whatever kept the rows unread
                break
            raise InputError(f"{path}: the file is empty")
        nearest = max(rows, key=lambda row: len(set(required) & set(map(heading, row.cells))))
        missing = [name for name in required if name not in map(heading, nearest.cells)]
        typed = [cell for cell in nearest.cells if heading(cell) not in required]
        hint = suggestion(missing[0], typed).replace("did you mean", "is it misspelt as")
        raise sheet.error(
            nearest.line,
            f"the header needs the columns {listing(required)}, and lacks {listing(missing)}{hint}",
        )

    def has(self, name: str) -> bool:
        return name in self._headings

    def column(self, name: str) -> int:
        if self._headings.count(name) > 1:
            raise self.error(self.header.line, f"the column {name!r} is repeated")
        return self._headings.index(name)

    def __iter__(self) -> Iterator[Row]:
        """The rows below the header, each padded to its width."""
        width = len(self.header.cells)
        for row in self._sheet.rows(self._delimiter):
            if row.line < self.header.line and len(row.cells) >= width:
                log.warning("%s, line %d: skipped, as it is above the header", self.path, row.line)
            if row.line <= self.header.line:
                continue
            if len(row.cells) > width:
                hint = "; decimal commas need semicolons between the cells"
                raise self.error(
                    row.line,
                    f"{len(row.cells)} cells under a header of {width}"
                    f"{hint * (self._delimiter == ',')}",
                )
            if row.cells == self.header.cells:  # two files were joined
                continue
            row.cells.extend([""] * (width - len(row.cells)))
            yield row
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
            empty = next((self.header.cells[c] for c in columns if not row.cells[c]), None)
            cause = f"the value under {empty!r} is missing" if empty else error
            raise self.error(row.line, cause) from None

    def epoch(self, row: Row, column: int) -> int:
        cell = row.cells[column]
        plain = cell.isascii() and cell.isdigit()
        value = float(cell) if plain else float(self.numbers(row, [column])[0])
        if not (value.is_integer() and 0 <= value < EPOCH_NUMBER_MAX):
            raise self.error(row.line, f"the epoch {cell[:40]!r} is not a whole number from 0")
        return int(value)
