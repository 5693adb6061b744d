"""The files of `--out` that grow with each epoch."""

import csv
import fcntl
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TextIO

from coordinator.results.entries import Entry
from coordinator.supervision.terms import Closed
from node_agent.errors import InputError
from node_agent.files.growing_npy import GrowingNpy
from node_agent.files.text import blaming
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.fusion.vectors import Vector

EPOCHS_FILE = "epochs.jsonl"
HYPOTHESES_FILE = "hypotheses.txt"
POSTERIOR_FILE = "posterior.npy"
BELIEFS_FILE = "beliefs.npy"
RESULT_FILE = "result.json"
REPORT_FILE = "report.html"

_FORMULA = re.compile(r"\s*[-+=@＝＋－＠]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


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


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A reader finds the old file or the new one, never half of one."""
    draft = path.with_name(f".{path.name}.part")
    with draft.open("w", encoding="utf-8", newline="\n") as file:
        yield file
    draft.replace(path)


def as_text_cell(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running the cell as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


class Folder:
    """Opening it replaces an earlier run's files, but for the first `keep_epochs` of the arrays."""

    def __init__(
        self, path: Path, hypotheses: Hypotheses, nodes: int | None, keep_epochs: int
    ) -> None:
        """`nodes` is their number if every node's beliefs are wanted."""
        for stale in (RESULT_FILE, REPORT_FILE, *([] if nodes else [BELIEFS_FILE])):
            (path / stale).unlink(missing_ok=True)
        with replacing(path / HYPOTHESES_FILE) as file:
            file.writelines(f"{hypotheses.label(index)}\n" for index in range(hypotheses.count))
        self._nodes = nodes or 0
        self._files = files = ExitStack()

        def array(name: str, *row_shape: int) -> GrowingNpy:
            return files.enter_context(closing(GrowingNpy(path / name, row_shape, keep_epochs)))

        self._posterior = array(POSTERIOR_FILE, hypotheses.count)
        self._beliefs = array(BELIEFS_FILE, nodes, hypotheses.count) if nodes else None
        columns = ["epoch", "status", "hypothesis", "probability", "error_bound", "rounds"]
        columns += ["x", "y", "position_error"] if hypotheses.grid else []
        table = (path / "estimates.csv").open("w", 1, encoding="utf-8", newline="")
        self._estimates = csv.DictWriter(
            files.enter_context(table), [*columns, "excluded"], extrasaction="ignore"
        )
        self._estimates.writeheader()

    def add_beliefs(self, closed: Closed) -> None:
        self._posterior.append(closed.parts[0].posterior if closed.parts else None)
        if self._beliefs is not None:
            self._beliefs.append(*_by_node(closed, self._nodes))

    def add_estimate(self, entry: Entry) -> None:
        row = entry | (entry["top"][0] if entry["top"] else {"hypothesis": ""})
        row["hypothesis"] = as_text_cell(row["hypothesis"])
        row["excluded"] = as_text_cell(" | ".join(entry["excluded"]))
        self._estimates.writerow(row)

    def close(self) -> None:
        self._files.close()


def _by_node(closed: Closed, nodes: int) -> Sequence[Vector | None]:
    reports = {index: report for part in closed.parts for index, report in part.reports.items()}
    return [reports[index].posterior if index in reports else None for index in range(nodes)]
