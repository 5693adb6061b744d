"""An .xlsx workbook as tab-separated text, with a line for each row of its sheet."""

import csv
import datetime
import io
import logging
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat

import openpyxl

from node_agent.errors import InputError
from node_agent.limits import MIB, WORKBOOK_BYTES_MAX, WORKBOOK_CELLS_MAX

log = logging.getLogger("beliefmesh")

_ROWS_MAX = 1 << 20
"""As in Excel."""
_PACKING_RATIO_MAX = 200
"""Real sheets shrink some 10 times."""
_NOT_A_WORKBOOK = "this archive is no .xlsx workbook, or is damaged; unpack it, or save it as CSV"


def workbook_text(data: bytes, path: Path, bytes_max: int) -> str:
    """The first visible sheet that holds anything. A formula gives its stored result."""
    try:
        _check_archive(data, min(bytes_max, WORKBOOK_BYTES_MAX))
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which we skip
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            with closing(book):
                return _first_sheet(book.worksheets, path, bytes_max)
    except (InputError, MemoryError):
        raise
    except Exception:  # the library raises errors of many types
        raise InputError(_NOT_A_WORKBOOK) from None


def _check_archive(data: bytes, bytes_max: int) -> None:
    """zipfile never unpacks more than a member declares, so the declared sizes are a bound."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > bytes_max:
            raise InputError(
                f"unpacked, the workbook is larger than the limit of {bytes_max // MIB:,} MiB; "
                "save it as CSV"
            )
        if size > max(MIB, _PACKING_RATIO_MAX * len(data)):
            raise InputError(
                f"the workbook unpacks to more than the limit of {_PACKING_RATIO_MAX} times its "
                "size; save it as CSV"
            )
        for member in archive.infolist():
            with archive.open(member) as file:
                _refuse_doctype(file)


def _refuse_doctype(file: IO[bytes]) -> None:
    """A DOCTYPE, which stands before the first element, could define entities without end."""

    def refuse(*_: object) -> None:
        raise InputError("the workbook has a DOCTYPE, which no spreadsheet writes")

    def stop(*_: object) -> None:
        raise StopIteration

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler, parser.StartElementHandler = refuse, stop
    with suppress(StopIteration, expat.ExpatError):  # pictures are no XML
        parser.ParseFile(file)


def _first_sheet(sheets: list[Any], path: Path, bytes_max: int) -> str:
    filled = (s for s in sheets if s.sheet_state == "visible" and any(map(any, _rows(s))))
    if (sheet := next(filled, None)) is None:
        return ""
    if other := next(filled, None):
        log.warning("%s: only the sheet %r is read, and not %r", path, sheet.title, other.title)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for cells in _rows(sheet):
        writer.writerow(cells)
        if text.tell() > bytes_max:  # many cells may share one long text
            raise InputError(f"the sheet is larger than the limit of {bytes_max // MIB:,} MiB")
    return text.getvalue()


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    cells = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values)
        if number > _ROWS_MAX or cells > WORKBOOK_CELLS_MAX:
            raise InputError(
                f"the sheet is over the limit of {_ROWS_MAX:,} rows or "
                f"{WORKBOOK_CELLS_MAX:,} cells; save it as CSV"
            )
        yield ["" if value is None else _as_text(value) for value in values]


def _as_text(value: object) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return " ".join(str(value).splitlines())
