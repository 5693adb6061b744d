"""Turns an InfluxDB export, which is a series of tables with a header each, into one table."""

import csv
import io
import re
from collections.abc import Iterator

from node_agent.errors import InputError

_START = re.compile(r'(?:"?#[^\n]*\n|\n){0,20}(?:""|)([,;\t])"?result"?\1"?table"?\1')
_FIRST_HEADINGS = ["", "result", "table"]
_ERROR_HEADINGS = ["", "error", "reference"]


def as_one_table(text: str) -> str:
    """Put all rows under one header, which has every table's columns. Other text is unchanged.

    Annotations and later headers become empty lines, so that each row keeps its line number.
    """
    if (start := _START.match(text)) is None:
        return text
    delimiter = start[1]
    headers = (cells for cells in _records(text, delimiter) if cells[:3] == _FIRST_HEADINGS)
    columns = list(dict.fromkeys(name for header in headers for name in header))
    joined = io.StringIO()
    writer = csv.writer(joined, delimiter=delimiter, lineterminator="\n")
    header: list[str] = []
    defaults: list[str] = []
    for line, cells in enumerate(_records(text, delimiter), 1):
        if cells[:3] == _FIRST_HEADINGS:
            writer.writerow([] if header else columns)
            header = cells
        elif cells[:3] == _ERROR_HEADINGS:
            raise InputError(f"line {line} begins an error of InfluxDB, so the export is not whole")
        elif not any(cells) or cells[0].startswith("#"):
            writer.writerow([])
            defaults = ["", *cells[1:]] if cells[:1] == ["#default"] else defaults
        elif any(cells[len(header) :]):
            raise InputError(f"line {line} has {len(cells)} cells under a header of {len(header)}")
        else:
            row = dict(zip(header, defaults, strict=False))
            row |= {name: cell for name, cell in zip(header, cells, strict=False) if cell}
            writer.writerow([row.get(name, "") for name in columns])
    return joined.getvalue()


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True)
    try:
        yield from reader
    except csv.Error as error:
        raise InputError(
            f"line {reader.line_num}: {error}; is a quotation mark not closed?"
        ) from None
