"""Text files as people save them: any common encoding, any line ends, compressed or not."""

import codecs
import itertools
import logging
import os
import re
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from node_agent.errors import InputError
from node_agent.files.compressed import unpacked
from node_agent.limits import MIB

log = logging.getLogger("beliefmesh")

ENCODING_VARIABLE = "BELIEFMESH_ENCODING"
# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WESTERN = "cp1252"
_CODE_PAGES = (_WESTERN, *(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)))
_NAMES_SOUGHT_MAX = 10
_UNDECODED_BYTES = re.compile("[\udc80-\udcff]+")


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put the file, or the file and line, in front of an input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except OSError as error:
        raise InputError(f"{place}: {error.strerror or error}") from None


def regular_file_size(path: Path) -> int:
    """The size of a file. A pipe or a device is refused, since reading it might never end."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError("this is not a regular file")
    return status.st_size


def read_bytes(path: Path, bytes_max: int) -> bytes:
    """The contents of a file, unpacked if it is compressed."""
    with blaming(path):
        if regular_file_size(path) > bytes_max:
            raise InputError(f"the file is larger than the limit of {bytes_max // MIB:,} MiB")
        return unpacked(path.read_bytes(), bytes_max)


def read_text(
    path: Path, bytes_max: int, declared: str | None = None, names: Iterable[str] = ()
) -> str:
    """The text, with plain spaces and line ends. A workbook gives its sheet, separated by tabs.

    `declared` is an encoding that the file claims. `names` that it may hold tell its code page.
    """
    data = read_bytes(path, bytes_max)
    with blaming(path):
        if data.startswith(_OLD_WORKBOOK):
            raise InputError("this workbook is .xls, or has a password; save it as .xlsx or CSV")
        if data.startswith(_ZIP):
            from node_agent.files.workbooks import workbook_text  # too heavy for every node

            text = workbook_text(data, path, bytes_max)
        else:
            text = _decode(data, path, declared, names).removesuffix("\x1a")
        if "\0" in text:
            raise InputError("this is not a text file")
    text = text.replace("\ufeff", "").replace("\xa0", " ")  # files that were joined keep each mark
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, path: Path, declared: str | None, names: Iterable[str]) -> str:
    marked = _marked_encoding(data)
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if declared and declared.lower() in ("utf-8", "utf8"):  # it has just proved untrue
        declared = None
    chosen = marked or declared or os.environ.get(ENCODING_VARIABLE)
    page = chosen or _code_page_of(data, names)
    advice = f"save it as UTF-8, or name its code page in {ENCODING_VARIABLE}"
    try:
        text = _decode_western(data) if page == _WESTERN else data.decode(page)
    except (UnicodeError, LookupError):
        raise InputError(f"line {line} is not {chosen or 'UTF-8'} text; {advice}") from None
    if not chosen:
        log.warning(
            "%s, line %d: not UTF-8, so read as Windows-%s; if names look wrong, %s",
            *(path, line, page.removeprefix("cp"), advice),
        )
    return text


def _code_page_of(data: bytes, names: Iterable[str]) -> str:
    """The one in which the data spells most of the names; with nothing to go by, the Western."""
    telling = (name for name in names if not name.isascii())
    found = dict.fromkeys(_CODE_PAGES, 0)
    for name, page in itertools.product(itertools.islice(telling, _NAMES_SOUGHT_MAX), found):
        with suppress(UnicodeError):
            found[page] += name.encode(page) in data
    return max(found, key=found.__getitem__)


def _decode_western(data: bytes) -> str:
    """Windows-1252, or UTF-8 to which an editor has added a few letters in Windows-1252."""
    valid = data.decode("utf-8", "ignore")
    stray_bytes = len(data) - len(valid.encode())
    if stray_bytes > len(valid) - len(valid.encode("ascii", "ignore")):
        return data.decode(_WESTERN)
    return _UNDECODED_BYTES.sub(
        lambda stray: stray[0].encode("utf-8", "surrogateescape").decode(_WESTERN),
        data.decode("utf-8", "surrogateescape"),
    )


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark shows itself by the zero half of each ASCII character.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
