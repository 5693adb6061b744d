"""Finds the walks of a log: the stretches in which somebody was recording."""

import bisect
import itertools
import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from node_agent.files.sources import Readings, SensorLog, Source
from node_agent.files.tables import Table
from node_agent.files.timeline import Timeline
from node_agent.files.times import OWN_CLOCK_MAX_S
from node_agent.fusion.epochs import NANOSECONDS, Span
from node_agent.fusion.vectors import Vector

log = logging.getLogger("beliefmesh")

OVERLAP_ADVICE = (
    "walks that each count from their own start cannot be one log; give them clock times, or "
    "let each begin well after the last has ended"
)
_BREAK_BETWEEN_FILES_S = 60.0
_BREAK_IN_A_FILE_S = 1800.0
_DAY_S = 86_400.0
_WALK_ROWS_MIN = 5


@dataclass(frozen=True)
class Extent:
    """When one file was recorded, and by what kind of clock."""

    path: Path
    span: Span
    has_zones: bool | None
    """Whether its times are the same everywhere. None if they count from some start."""


def extent_of(table: Table, timeline: Timeline, first: int, last: int) -> Extent:
    """Describe a table, given the first and the last of its moments."""
    return Extent(table.path, (timeline.epoch(first), timeline.epoch(last) + 1), timeline.has_zones)


def counts_from_own_start(timeline: Timeline, moment: int) -> bool:
    return not timeline.has_times or moment < OWN_CLOCK_MAX_S * NANOSECONDS


def do_overlap(ends: tuple[int, int], others: tuple[int, int]) -> bool:
    """Compare two files' first and last moments. One may begin just where the other ends."""
    return ends[0] == others[0] or (ends[0] < others[1] and others[0] < ends[1])


def warn_of_mixed_zones(extents: Sequence[Extent]) -> None:
    zoned = [each.path for each in extents if each.has_zones]
    local = [each.path for each in extents if each.has_zones is False]
    if zoned and local:
        log.warning(
            "only one of %s and %s has time zones: the times of the second have no zone, and are "
            "read as UTC; if they are local times, add their offset, such as +01:00",
            *(zoned[0], local[0]),
        )


def restart_in(timeline: Timeline, moments: Sequence[int], lines: Sequence[int]) -> int | None:
    """The line from which the rows run through the same times again, as joined walks do."""
    times = np.asarray(moments)
    if times.size < 2 * _WALK_ROWS_MIN or not counts_from_own_start(timeline, int(times.max())):
        return None
    starts = np.flatnonzero(np.diff(times) < 0) + 1
    sizes = np.diff(starts, prepend=0, append=times.size)
    if not starts.size or sizes.min() < _WALK_ROWS_MIN:  # The rows are in order, or in none.
        return None
    for earlier, later in itertools.pairwise([0, *starts.tolist()]):
        if abs(times[later] - times[earlier]) <= (times[later - 1] - times[earlier]) / 10:
            return int(lines[later])
    return None


@dataclass(frozen=True)
class Walks:
    """The stretches of a log that have readings, in the order of time. There is at least one."""

    spans: Sequence[Span]
    extents: Sequence[Extent]
    period_s: float

    def nearest(self, epoch: int) -> Span:
        after = bisect.bisect_right(self.spans, epoch, key=lambda span: span[0])
        around = self.spans[max(after - 1, 0) : after + 1]
        return min(around, key=lambda span: _distance(epoch, span))

    def seconds_from(self, epoch: int) -> float:
        """Return how far an epoch is from the nearest walk."""
        return _distance(epoch, self.nearest(epoch)) * self.period_s

    def changes_file(self, first: int, stop: int) -> bool:
        """Whether these epochs lead from one walk to another, and no file has both."""
        before, after = self.nearest(first), self.nearest(stop)
        spans = (extent.span for extent in self.extents)
        return before != after and not any(a < before[1] and b > after[0] for a, b in spans)

    def holds(self, epoch: int) -> bool:
        return self.seconds_from(epoch) == 0


def _distance(epoch: int, span: Span) -> int:
    return max(span[0] - epoch, epoch + 1 - span[1], 0)


def walks_in(
    recorded: Collection[Source | Readings], extents: Sequence[Extent], period_s: float | None
) -> Walks | None:
    """Return the walks of the nodes' evidence, or None if there is no row at all."""
    epochs = np.concatenate([[], *(each.epochs for each in recorded)])
    if not epochs.size:
        return None
    return walks_among(epochs, extents, period_s or 1.0, are_all_held=all(map(_is_held, recorded)))


def walks_among(
    epochs: Vector, extents: Sequence[Extent], period_s: float, *, are_all_held: bool
) -> Walks:
    """Split the epochs in which the nodes have rows at each break in the recording.

    A break is a gap that is long for this log. Where one file ends and another begins, a short one
    will do. Sensors that speak only of changes may well be quiet for a whole night.
    """
    known = np.unique(epochs).astype(np.int64)
    if known.size == 1:
        return Walks([(known.item(), known.item() + 1)], extents, period_s)
    gaps_s = np.diff(known) * period_s
    usual_s, long_s = np.percentile(gaps_s, [50, 90], method="lower")
    in_a_file_s = _DAY_S if are_all_held else np.clip(100 * long_s, _BREAK_IN_A_FILE_S, _DAY_S)
    is_between_files = np.full(gaps_s.size, bool(extents))
    for extent in extents:
        first, last = np.searchsorted(known, [extent.span[0], extent.span[1] - 1])
        is_between_files[first:last] = False
    least_s = np.where(is_between_files, _BREAK_BETWEEN_FILES_S, in_a_file_s)
    breaks = np.flatnonzero(gaps_s > np.maximum(least_s, 10 * usual_s))
    firsts, lasts = known[np.r_[0, breaks + 1]], known[np.r_[breaks, -1]]
    return Walks(list(zip(firsts.tolist(), (lasts + 1).tolist(), strict=True)), extents, period_s)


def _is_held(recorded: Source | Readings) -> bool:
    own = recorded.readings if isinstance(recorded, SensorLog) else recorded
    return isinstance(own, Readings) and bool((own.held_until > own.epochs).any())
