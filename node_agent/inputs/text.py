"""Text files as people save them: any common encoding, any line ends."""

import codecs
import logging
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from node_agent.errors import InputError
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
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")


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


def read_text(path: Path, bytes_max: int, declared: str | None = None) -> str:
    """The file's text, with \\n for line ends. `declared` is an encoding that it claims."""
    with blaming(path):
        if regular_file_size(path) > bytes_max:
            raise InputError(f"the file is larger than the limit of {bytes_max // MIB:,} MiB")
        data = path.read_bytes()
        if data.startswith(_ARCHIVES):
            raise InputError("this is a workbook or an archive; save it as CSV, or unpack it")
        text = _decode(data, path, declared).removesuffix("\x1a")
        if "\0" in text:
            raise InputError("this is not a text file")
    return text.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, path: Path, declared: str | None) -> str:
    marked = _marked_encoding(data)
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    chosen = marked or declared or os.environ.get(ENCODING_VARIABLE)
    advice = f"save it as UTF-8, or name its code page in {ENCODING_VARIABLE}"
    try:
        text = data.decode(chosen or "cp1252")
    except (UnicodeDecodeError, LookupError):
        raise InputError(f"line {line} is not {chosen or 'UTF-8'} text; {advice}") from None
    if not chosen:
        log.warning(
            "%s, line %d: not UTF-8, so read as Windows-1252; if names look wrong, %s",
            *(path, line, advice),
        )
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark shows itself by the zero half of each ASCII character.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
