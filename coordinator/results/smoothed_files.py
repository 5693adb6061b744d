"""Where `--smooth` keeps its files in `--out`, and how a later run clears them away."""

import contextlib
import json
import shutil
from pathlib import Path

from coordinator.results.folder import CHECKPOINT_FILE, remove
from node_agent.errors import InputError
from node_agent.files.belief_arrays import ARRAY_FILES
from node_agent.files.text import blaming

SMOOTHED_FILE = "smoothed.csv"
SMOOTHED_FOLDER = "smoothed"
TAILS_FILE = "tails.npy"
"""Until a run is complete, this file in the folder holds what posterior.npy loses to underflow."""


def check_has_room(out: Path) -> None:
    if (folder := out / SMOOTHED_FOLDER).exists() and not folder.is_dir():
        raise InputError(f"--smooth needs the folder {folder}, but that is a file")


def make_folder(out: Path) -> Path:
    """Make the folder for the arrays. Whoever may replace the other results may replace these."""
    folder = out / SMOOTHED_FOLDER
    if not folder.is_dir():
        with blaming(f"cannot write to {folder}"):
            folder.mkdir()
        with contextlib.suppress(OSError):  # Some file systems have no modes.
            shutil.copymode(out, folder)
    return folder


def remove_stale(out: Path, *, keeps_tails: bool) -> None:
    """Delete what an earlier run in `out` has smoothed.

    Users have files with such names too, so run.json must say that the earlier run was smoothed.
    """
    if not _holds_smoothed_run(out):
        return
    remove(out, SMOOTHED_FILE)
    if (folder := out / SMOOTHED_FOLDER).is_dir():
        remove(folder, *ARRAY_FILES)
        if not keeps_tails:
            remove(folder, TAILS_FILE)
        with contextlib.suppress(OSError):  # The folder stays if anything else is in it.
            folder.rmdir()


def has_smoothed_results(out: Path) -> bool:
    return _holds_smoothed_run(out) and (out / SMOOTHED_FILE).exists()


def _holds_smoothed_run(out: Path) -> bool:
    try:
        return bool(json.loads((out / CHECKPOINT_FILE).read_bytes()).get("smoothed"))
    except (OSError, ValueError, AttributeError):
        return False
