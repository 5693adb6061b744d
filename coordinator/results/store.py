"""The epochs on record: in an `--out` folder, or without one in a scratch file."""

import itertools
import json
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from coordinator.results import retention
from coordinator.results.epoch_lines import EpochLines
from coordinator.results.folder import EPOCHS_FILE, Folder
from coordinator.supervision.news import ClosedEpoch
from coordinator.supervision.request import AgreedRun
from node_agent.epochs.entries import Entry

log = logging.getLogger("beliefmesh")


class Store:
    def __init__(
        self, out: Path | None, agreed: AgreedRun, nodes: int | None, rows: int, keep_s: float
    ) -> None:
        """Open a record that has `rows` epochs already.

        `nodes` is the number of nodes if every node's beliefs are to be kept, and else None.
        """
        self._out, self._agreed, self._nodes = out, agreed, nodes
        self.rows = rows
        self._keep_epochs = (
            max(1.0, keep_s / agreed.run.period_s)
            if agreed.run.is_live and agreed.run.period_s
            else None
        )
        self.lines: EpochLines
        self._folder: Folder | None
        self._oldest: int | None
        self._open()

    def entries(self) -> Iterator[Entry]:
        return map(json.loads, self.lines)

    def add(self, epochs: Sequence[ClosedEpoch], entries: Sequence[Entry]) -> None:
        if self._folder is not None:
            self._folder.add(epochs, entries)
        # The lines are written last, since they are what puts the epochs on record.
        self.lines.append(entries)
        self.rows += len(entries)
        self._oldest = entries[0]["epoch"] if self._oldest is None else self._oldest
        self.trim(entries[-1]["epoch"], retention.SLACK)

    def trim(self, newest: int, slack: float = 1.0) -> None:
        """Drop what is older than `--keep`, if the oldest is older than `slack` times that."""
        if (
            self._keep_epochs is None
            or self._oldest is None
            or newest - self._oldest < slack * self._keep_epochs
        ):
            return
        rows = line_bytes = 0
        for line in self.lines:
            if newest - json.loads(line)["epoch"] < self._keep_epochs:
                break
            rows, line_bytes = rows + 1, line_bytes + len(line) + 1
        self.rows -= rows
        if self._out is not None and self._folder is not None:
            retention.drop_oldest(self._out, self._folder.arrays, rows, line_bytes)
            self.close()
            self._open()
            return
        longer, self.lines = self.lines, EpochLines(None)
        for line in itertools.islice(longer, rows, None):
            self.lines.append([json.loads(line)])
        longer.close()
        self._oldest = next(self.entries())["epoch"]

    def make_room_for(self, nodes: int) -> None:
        """Widen beliefs.npy, if it is kept, after nodes were added to the run."""
        if self._nodes not in (None, nodes):
            self._nodes = nodes
            self.close()
            self._open()

    def close(self) -> None:
        self.lines.close()
        if self._folder is not None:
            self._folder.close()

    def _open(self) -> None:
        self.lines = EpochLines(self._out and self._out / EPOCHS_FILE)
        self._oldest = next((entry["epoch"] for entry in self.entries()), None)
        self._folder = (
            Folder(self._out, self._agreed, self._nodes, self.rows) if self._out else None
        )
        if self._folder is not None:
            self._folder.begin_estimates(self.entries())
            for array in (array for array in self._folder.arrays if array.lost_rows):
                log.warning(
                    "%s was cut short, as by a power cut; its last %d rows are now NaN",
                    array.path,
                    array.lost_rows,
                )
