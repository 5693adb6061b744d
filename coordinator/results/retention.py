"""Drops the oldest epochs of a live run from its files, which stay in step even through a crash.

The shorter files are written beside the old ones first. Once a marker says that they are whole,
they take the old ones' places, and a resumed run completes that if it was cut short.
"""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from coordinator.results.folder import BELIEFS_FILE, EPOCHS_FILE
from node_agent.files.belief_arrays import ARRAY_FILES
from node_agent.files.growing_npy import HEADER_BYTES, GrowingNpy, header_for
from node_agent.files.writing import draft_of, writing_to

SLACK = 1.25
"""The record grows to this many times `--keep` before it is cut, so that cutting is rare."""
_MARKER = ".cut"


def drop_oldest(folder: Path, arrays: Sequence[GrowingNpy], rows: int, line_bytes: int) -> None:
    """Drop the first `rows` epochs, which take `line_bytes` in epochs.jsonl.

    The files are replaced, so the caller must open them anew afterwards.
    """
    try:
        _copy_tail(folder / EPOCHS_FILE, line_bytes, b"")
        for array in arrays:
            header = header_for((array.rows - rows, *array.row_shape))
            _copy_tail(array.path, HEADER_BYTES + rows * array.row_bytes, header)
        with writing_to(folder):
            (folder / _MARKER).touch()
    finally:
        settle(folder)


def settle(folder: Path) -> None:
    """Complete a cut that was ready, or undo one that was not."""
    is_ready = (folder / _MARKER).exists()
    with writing_to(folder):
        for name in EPOCHS_FILE, BELIEFS_FILE, *ARRAY_FILES:
            draft = draft_of(folder / name)
            if not draft.exists():
                continue
            if is_ready:
                draft.replace(folder / name)
            else:
                draft.unlink()
        (folder / _MARKER).unlink(missing_ok=True)


def _copy_tail(path: Path, start: int, header: bytes) -> None:
    with writing_to(path), path.open("rb") as old, draft_of(path).open("wb") as new:
        new.write(header)
        old.seek(start)
        shutil.copyfileobj(old, new)
        new.flush()
        os.fsync(new.fileno())
