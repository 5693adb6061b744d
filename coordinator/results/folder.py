"""The files of `--out` that grow with each epoch."""

import csv
import fcntl
import io
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from coordinator.supervision.news import ClosedEpoch
from coordinator.supervision.request import AgreedRun
from node_agent.epochs.entries import Entry
from node_agent.errors import InputError
from node_agent.files.belief_arrays import ARRAY_FILES, BeliefArrays, shapes_for
from node_agent.files.growing_npy import GrowingNpy
from node_agent.files.text import blaming
from node_agent.files.times import as_iso
from node_agent.files.writing import as_text_cell, draft_of, replacing, writing_to
from node_agent.fusion.spaces import FiniteSpace, space_of_labels
from node_agent.fusion.vectors import Vector

CHECKPOINT_FILE = "run.json"
EPOCHS_FILE = "epochs.jsonl"
ESTIMATES_FILE = "estimates.csv"
HYPOTHESES_FILE = "hypotheses.txt"
BELIEFS_FILE = "beliefs.npy"
RESULT_FILE = "result.json"
REPORT_FILE = "report.html"


def make_writable(folder: Path) -> None:
    with blaming(f"cannot write to {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK | os.X_OK):
            raise PermissionError("permission denied")


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other runs out of it."""
    make_writable(folder)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another run is writing to {folder}") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(descriptor)


def read_labels(folder: Path) -> FiniteSpace:
    return space_of_labels((folder / HYPOTHESES_FILE).read_text("utf-8").split("\n")[:-1])


def remove(folder: Path, *names: str) -> None:
    """Delete these files and their drafts, in the order given."""
    for name in names:
        with writing_to(folder / name):
            (folder / name).unlink(missing_ok=True)
            draft_of(folder / name).unlink(missing_ok=True)


class Folder:
    """The arrays and estimates.csv of a run, open for adding epochs."""

    def __init__(self, path: Path, agreed: AgreedRun, nodes: int | None, kept: int) -> None:
        """Open the files. Of what they hold, only the first `kept` rows stay.

        `nodes` is the number of nodes if every node's beliefs are to be kept, and else None.
        """
        space = agreed.run.space
        remove(path, *set(ARRAY_FILES) - shapes_for(space).keys())
        if not nodes:
            remove(path, BELIEFS_FILE)
        if (labels := space.stored_labels()) is None:
            remove(path, HYPOTHESES_FILE)
        elif not kept:
            with replacing(path / HYPOTHESES_FILE) as file:
                file.writelines(f"{label}\n" for label in labels)
        self._nodes, self._estimates_path = nodes or 0, path / ESTIMATES_FILE
        self._files = files = ExitStack()
        self._main = files.enter_context(closing(BeliefArrays(path, space, kept)))
        self.arrays = list(self._main.arrays)
        self._beliefs = None
        if nodes:
            shape = nodes, space.state_size
            _widen(path / BELIEFS_FILE, shape, kept)
            self._beliefs = files.enter_context(
                closing(GrowingNpy(path / BELIEFS_FILE, shape, kept))
            )
            self.arrays.append(self._beliefs)
        self._columns = _columns_for(agreed)
        with writing_to(self._estimates_path):
            self._estimates = files.enter_context(self._estimates_path.open("ab", buffering=0))

    def begin_estimates(self, entries: Iterable[Entry]) -> None:
        """Write estimates.csv anew."""
        with writing_to(self._estimates_path):
            self._estimates.truncate(0)
        self._write_estimates([self._columns])
        entries = iter(entries)
        while some := list(itertools.islice(entries, 1000)):
            self._write_estimates(_row(entry, self._columns) for entry in some)

    def add(self, epochs: Sequence[ClosedEpoch], entries: Sequence[Entry]) -> None:
        self._main.extend([each.parts[0].posterior if each.parts else None for each in epochs])
        if self._beliefs is not None:
            self._beliefs.extend(row for each in epochs for row in _by_node(each, self._nodes))
        self._write_estimates(_row(entry, self._columns) for entry in entries)

    def close(self) -> None:
        self._files.close()

    def _write_estimates(self, rows: Iterable[Sequence[object]]) -> None:
        text = io.StringIO()
        csv.writer(text).writerows(rows)
        write_all(self._estimates, text.getvalue().encode(), self._estimates_path)


def write_estimates(path: Path, agreed: AgreedRun, entries: Iterable[Entry]) -> None:
    """Write a whole file with the columns of estimates.csv."""
    columns = _columns_for(agreed)
    with replacing(path) as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(_row(entry, columns) for entry in entries)


def write_all(file: BinaryIO, data: bytes, path: Path) -> None:
    """Write all of `data` to an unbuffered file, which may take less than all in one call.

    The files are unbuffered so that a failed write leaves nothing to fail again on closing.
    """
    with writing_to(path):
        rest = memoryview(data)
        while rest:
            rest = rest[file.write(rest) :]


def _columns_for(agreed: AgreedRun) -> list[str]:
    """List the columns of estimates.csv. Add new ones last, since scripts may go by position."""
    axes = agreed.run.space.axes
    columns = ["epoch", "status", "hypothesis", "probability", "error_bound", "rounds"]
    if axes:
        columns += ["x", "y", "position_error"]
    columns.append("excluded")
    if agreed.run.period_s:
        columns.append("time")
    columns += ["heard", "silent"]
    if axes == 3:
        columns.append("z")
    columns.append("radius" if axes else "true_label")
    if agreed.run.has_sensors:
        columns.append("presence")
    return columns


def _row(entry: Entry, columns: Sequence[str]) -> list[object]:
    row: dict[str, object] = dict(entry)
    if entry["top"]:
        row.update(entry["top"][0])
        row["hypothesis"] = as_text_cell(entry["top"][0]["hypothesis"])
    row["true_label"] = as_text_cell(entry.get("true_label", ""))
    row["excluded"] = as_text_cell(" | ".join(entry["excluded"]))
    row["silent"] = as_text_cell(" | ".join(entry.get("silent", ())))
    if "time" in entry:
        row["time"] = as_iso(entry["time"])
    return list(map(row.get, columns))


def _by_node(closed: ClosedEpoch, nodes: int) -> Sequence[Vector | None]:
    reports = {index: report for part in closed.parts for index, report in part.reports.items()}
    return [reports[index].posterior if index in reports else None for index in range(nodes)]


def _widen(path: Path, row_shape: tuple[int, int], rows: int) -> None:
    """Give nodes that were added to the run their place in earlier epochs, as NaN."""
    try:
        with path.open("rb") as file:
            npy_format.read_magic(file)
            earlier = npy_format.read_array_header_1_0(file)[0][1:]
            if not rows or earlier == row_shape:
                return
            size, missing = 8 * earlier[0] * earlier[1], [None] * (row_shape[0] - earlier[0])
            with closing(GrowingNpy(draft_of(path), row_shape)) as wider:
                while wider.rows < rows and len(data := file.read(size)) == size:
                    wider.extend([*np.frombuffer(data, "<f8").reshape(earlier), *missing])
    except (FileNotFoundError, ValueError, EOFError):
        # The file was lost in a crash. Opening it as a `GrowingNpy` fills its rows in.
        return
    with writing_to(path):
        draft_of(path).replace(path)
