"""Finds out whether an `--out` folder holds a run to take up again, and reads that run back."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from coordinator.results import retention
from coordinator.results.checkpoint import Checkpoint, holds_live_run
from coordinator.results.epoch_lines import EpochLines
from coordinator.results.folder import CHECKPOINT_FILE, EPOCHS_FILE, REPORT_FILE, RESULT_FILE
from coordinator.results.smoothed_files import has_smoothed_results
from coordinator.supervision.request import RunRequest
from node_agent.epochs.entries import Entry
from node_agent.errors import InputError


def check_may_be_replaced(out: Path) -> None:
    """Refuse to start anew over a live run's history, since no file could bring it back."""
    if (out / EPOCHS_FILE).exists() and holds_live_run(out):
        raise InputError(
            f"{out} holds the history of a live run; add --resume to go on with it, or delete it"
        )


def checkpoint_to_resume(out: Path, request: RunRequest) -> Checkpoint | None:
    """Load the checkpoint of the run in `out`. Return None if no run got as far as starting."""
    epochs_file = out / EPOCHS_FILE
    if not epochs_file.exists():
        return None
    if not (out / CHECKPOINT_FILE).exists() and not epochs_file.stat().st_size:
        return None
    saved = Checkpoint.load(out, request)
    has_results = (out / RESULT_FILE).exists() and (out / REPORT_FILE).exists()
    is_yet_to_smooth = request.run.is_smoothed and not has_smoothed_results(out)
    if saved.is_finished and has_results and not is_yet_to_smooth:
        raise InputError(
            f"that run is over, and {out} has all its results; without --resume a new run "
            "replaces them"
        )
    return saved


def recovered_entries(out: Path) -> Iterator[Entry]:
    """Mend what a crash left half done in `out`, and yield the entries that are on record."""
    retention.settle(out)
    with closing(EpochLines(out / EPOCHS_FILE)) as lines:
        yield from lines.recover()
