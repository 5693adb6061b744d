"""`--smooth`: once a recording has ended, this works backwards over its record.

The arrays are read and written in blocks, so memory does not grow with the recording.
`node_agent.fusion.smoothing` does the arithmetic, and says what tails and joins are.
"""

import itertools
import json
import logging
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from coordinator.inputs.loading import Inputs
from coordinator.results.entries import with_posterior
from coordinator.results.epoch_lines import EpochLines
from coordinator.results.folder import remove, write_estimates
from coordinator.results.scores import Scores
from coordinator.results.smoothed_files import SMOOTHED_FILE, TAILS_FILE, make_folder
from coordinator.results.stays import Stays
from coordinator.results.store import Store
from coordinator.supervision.news import ClosedEpoch
from coordinator.supervision.request import AgreedRun
from node_agent.epochs.entries import Entry, EntryMaker
from node_agent.files.belief_arrays import read_beliefs, replacing_beliefs
from node_agent.files.growing_npy import GrowingNpy, read_rows
from node_agent.files.writing import writing_to
from node_agent.fusion.smoothing import Join, step_back
from node_agent.fusion.vectors import Rows
from node_agent.limits import MIB
from node_agent.names import counted

log = logging.getLogger("beliefmesh")

_BLOCK_BYTES, _BLOCK_ROWS_MAX = 2 * MIB, 1000


@dataclass(frozen=True)
class Smoothed:
    """A run's smoothed track."""

    folder: Path
    """The arrays are here."""
    scores: Scores
    stays: Stays
    lines: EpochLines

    def entries(self) -> Iterator[Entry]:
        """Read the run's entries, with the smoothed answers in place of the filter's."""
        return map(json.loads, self.lines)


class Smoother:
    """Keeps the tails of the beliefs as epochs close, and smooths the record at the end."""

    def __init__(self, out: Path, agreed: AgreedRun, rows: int) -> None:
        """`out` has the record, which holds `rows` epochs already."""
        self._out, self._agreed, self._run = out, agreed, agreed.run
        self._folder = make_folder(out)
        self._open_files = ExitStack()
        self._tails: GrowingNpy | None = None
        size = self._run.space.state_size
        self._block_rows = max(1, min(_BLOCK_BYTES // (8 * size), _BLOCK_ROWS_MAX))
        if self._run.motion is None:
            log.warning(
                "--smooth has nothing to gain without a [motion]: each epoch stands alone, so the "
                "smoothed beliefs are the same as the others"
            )
        elif self._run.space.loses_tails:
            self._tails = GrowingNpy(self._folder / TAILS_FILE, (size,), rows)
            self._open_files.enter_context(closing(self._tails))

    def add(self, epochs: Sequence[ClosedEpoch]) -> None:
        """Keep the tails of these epochs. Call this before they are put on record."""
        if self._tails is not None:
            self._tails.extend(
                each.parts[0].speaker.tail if each.parts else None for each in epochs
            )

    def smooth(self, store: Store, maker: EntryMaker, inputs: Inputs) -> Smoothed:
        """Write the smoothed arrays and smoothed.csv, and return the track with its scores.

        This goes over the record three times. It goes forwards to note how each epoch joins the
        next, backwards to smooth the beliefs, and forwards again to describe and score them.
        """
        rows = store.rows
        with writing_to(self._folder), tempfile.TemporaryFile(dir=self._folder) as joins:
            for join in _joins_of(store.entries()):
                joins.write(bytes([join]))
            self._write_arrays(joins, rows)
        lines = self._open_files.enter_context(closing(EpochLines(None)))
        smoothed = Smoothed(self._folder, Scores(), Stays(), lines)
        space, unread = self._run.space, store.entries()
        for block in self._blocks(rows):
            posteriors = read_beliefs(self._folder, space, block)
            some = [
                with_posterior(entry, None if np.isnan(row.sum()) else row, maker, inputs)
                for entry, row in zip(itertools.islice(unread, len(block)), posteriors, strict=True)
            ]
            lines.append(some)
            for entry in some:
                smoothed.scores.add(entry)
                smoothed.stays.add(entry)
        write_estimates(self._out / SMOOTHED_FILE, self._agreed, smoothed.entries())
        return smoothed

    def drop_tails(self) -> None:
        """Delete the tails, once the run is complete and so will not be smoothed again."""
        if self._tails is not None:
            remove(self._folder, TAILS_FILE)

    def close(self) -> None:
        self._open_files.close()

    def _blocks(self, rows: int) -> Iterator[range]:
        for start in range(0, rows, self._block_rows):
            yield range(start, min(start + self._block_rows, rows))

    def _write_arrays(self, joins: BinaryIO, rows: int) -> None:
        """Smooth the run's beliefs from the last row to the first, and write them block by block.

        `joins` has a byte for each row, which is its `Join` to the next. A warning counts the rows
        at which the track had to be cut because a tail was missing.
        """
        space, lacking = self._run.space, 0
        later: Rows = np.full((1, space.state_size), np.nan)
        with replacing_beliefs(self._folder, space, rows) as write:
            for from_end in self._blocks(rows):
                block = range(rows - from_end.stop, rows - from_end.start)
                beliefs = read_beliefs(self._out, space, block)
                tails = (
                    read_rows(self._tails.path, space.state_size, block) if self._tails else None
                )
                joins.seek(block.start)
                own_joins = np.frombuffer(joins.read(len(block)), np.uint8)
                for place in reversed(range(len(block))):
                    row = slice(place, place + 1)
                    own_tails = None if tails is None else tails[row]
                    later, are_lacking = step_back(
                        self._run, beliefs[row], own_tails, own_joins[row], later
                    )
                    beliefs[row] = later
                    lacking += int(are_lacking[0])
                write(block.start, beliefs)
        if lacking:
            log.warning(
                "--smooth does not cross %s in the track, where the belief went to what the stored "
                "one had all but ruled out; a run that has --smooth from its start keeps enough",
                counted(lacking, "jump"),
            )


def _joins_of(entries: Iterable[Entry]) -> Iterator[Join]:
    """Yield the join of each entry to the next. The last one's is a cut."""
    padded = itertools.chain(entries, [None, None])
    entry, following = next(padded), next(padded)
    for after in padded:
        assert entry is not None
        yield Join.CUT if following is None else _join(entry, following, after)
        entry, following = following, after


def _join(entry: Entry, following: Entry, after: Entry | None) -> Join:
    """Return how `entry` leads to `following`. `after` is the entry that comes after both."""
    if following.get("found_anew") or following.get("breaks_track"):
        return Join.CUT
    # A track that is searched for may be wrong. It can take two epochs of unexplained readings to
    # start a search, so the epoch before the search may be wrong as well.
    may_be_wrong = following.get("searching") or (after is not None and after.get("searching"))
    if may_be_wrong and not entry.get("searching"):
        return Join.CUT
    return Join.STILL if following.get("stood_still") else Join.MOVED
