"""Writing files so that a crash leaves none half done, and a spreadsheet runs no cell."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from node_agent.errors import BeliefmeshError

_FORMULA = re.compile(r"'*\s*[-+=@＝＋－＠]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class WriteError(BeliefmeshError, OSError):
    """A result could not be written, as on a full disk."""


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Name the file in an error."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror or error}") from None


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A reader finds the old file or the new one, never half of one, even after a power cut."""
    draft = draft_of(path)
    try:
        with writing_to(path):
            with draft.open("w", encoding="utf-8", newline="\n") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)


def as_text_cell(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running the cell as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def from_text_cell(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
