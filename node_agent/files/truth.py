"""Where the target really was, or which label really held. Every command reads it here.

A file gives its labels in one of two ways. With a row for each *stay*, such as a room entered, a
label stands until the next row. With *samples*, a label holds only in the epoch of its row.
"""

import bisect
import itertools
import logging
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from node_agent.errors import InputError
from node_agent.files.columns import Roles
from node_agent.files.folders import Paths
from node_agent.files.truth_table import TruthRow, TruthTable, open_truth
from node_agent.files.walks import (
    OVERLAP_ADVICE,
    Extent,
    Walks,
    counts_from_own_start,
    do_overlap,
    extent_of,
    restart_in,
    warn_of_mixed_zones,
)
from node_agent.fusion.averages import Commonest, Mean
from node_agent.fusion.presence import means_away
from node_agent.limits import EPOCH_NUMBER_MAX
from node_agent.names import counted

log = logging.getLogger("beliefmesh")

_NO_END = EPOCH_NUMBER_MAX - 1
_LEAD_MAX_S = 1800.0
"""A file's last row, or one that notes an absence, says nothing of a walk further off than this."""
_LEAVING_MAX_S = 30.0
"""A target that is noted as gone may still be heard for this long."""
_STRAY_MIN_S = 86_400.0
Value = TypeVar("Value")


class Stay(NamedTuple):
    first: int
    stop: int
    """This is the epoch after its last."""
    label: str


class Stays(Mapping[int, str]):
    """The label of each epoch that has one. A stay takes the same memory however long it is."""

    def __init__(self, stays: Iterable[Stay] = ()) -> None:
        self.stays: list[Stay] = []
        for stay in stays:
            last = self.stays[-1] if self.stays else None
            if last and (last.stop, last.label) == (stay.first, stay.label):
                self.stays[-1] = last._replace(stop=stay.stop)
            elif stay.label and stay.first < stay.stop:
                self.stays.append(stay)

    def __getitem__(self, epoch: int) -> str:
        place = bisect.bisect_right(self.stays, epoch, key=lambda stay: stay.first) - 1
        if place < 0 or epoch >= self.stays[place].stop:
            raise KeyError(epoch)
        return self.stays[place].label

    def __iter__(self) -> Iterator[int]:
        return (epoch for stay in self.stays for epoch in range(stay.first, stay.stop))

    def __len__(self) -> int:
        return sum(stay.stop - stay.first for stay in self.stays)

    @property
    def names(self) -> set[str]:
        return {stay.label for stay in self.stays}

    def as_rows(self) -> Iterator[tuple[int, str]]:
        """Give the epochs and labels of a file that means just this, whatever the readings."""
        for stay, following in itertools.zip_longest(self.stays, self.stays[1:]):
            yield stay.first, stay.label
            if following is None or following.first > stay.stop:
                yield stay.stop, ""


@dataclass(frozen=True)
class Truth:
    """The truth by epoch. A position is x and y, and z if the table has that."""

    positions: dict[int, tuple[float, ...]] = field(default_factory=dict)
    labels: Stays = field(default_factory=Stays)
    absences: frozenset[str] = frozenset()
    """Under these labels nobody hears the target, so their silence is no break between walks."""
    meets_readings: bool = True
    """Whether any row falls within a walk, as far as the walks are known."""
    notes: tuple[str, ...] = ()
    """These sentences tell the user how the files were understood."""


class _Mark(NamedTuple):
    """A row's label, with how far it reaches."""

    epoch: int
    moment: int
    label: str
    stands: bool
    path: Path


def read_truth(
    given: Paths,
    period_s: float | None = None,
    roles: Roles | None = None,
    walks: Walks | None = None,
) -> Truth:
    """Read all the files as one. Without the readings' `walks`, the last stay never ends."""
    return truth_in(open_truth(given, period_s, roles or Roles()), walks)


def truth_in(tables: list[TruthTable], walks: Walks | None) -> Truth:
    positions = defaultdict[int, list[tuple[float, ...]]](list)
    marks, notes, extents = list[_Mark](), list[str](), list[Extent]()
    places_so_far, labels_so_far = _RowsSoFar[tuple[float, ...]](), _RowsSoFar[str]()
    for file in tables:
        if not (rows := _checked_rows(file, walks)):
            continue
        path, epoch_of = file.table.path, file.timeline.epoch
        extents.append(extent_of(file.table, file.timeline, rows[0].moment, rows[-1].moment))
        placed = [(row.moment, row.position) for row in rows if row.position]
        for moment, position in places_so_far.without_copies(file, placed):
            positions[epoch_of(moment)].append(position)
        if file.has_labels:
            noted = [epoch_of(row.moment) for row in rows]
            stands = _has_stays(noted, [row.label for row in rows])
            if stands:
                notes.append(
                    f"{path} has a row only where the label changes, so each stands until the next"
                )
            elif statistics.median(np.diff(np.unique(noted)).tolist() or [1]) > 1:
                notes.append(f"{path} mostly repeats its labels, so each holds for one epoch only")
            labelled = labels_so_far.without_copies(file, [(row.moment, row.label) for row in rows])
            marks += [_Mark(epoch_of(at), at, label, stands, path) for at, label in labelled]
    warn_of_mixed_zones([*(walks.extents if walks else ()), *extents])
    stays, absences = _stays(_one_for_each_epoch(marks), walks)
    epochs = itertools.chain(positions, (mark.epoch for mark in marks))
    return Truth(
        {epoch: _mean(places) for epoch, places in sorted(positions.items())},
        stays,
        absences,
        walks is None or any(map(walks.holds, epochs)),
        tuple(notes),
    )


def _checked_rows(file: TruthTable, walks: Walks | None) -> list[TruthRow]:
    """Return the rows in the order of time."""
    timeline, rows = file.timeline, list(file.rows())
    moments = [row.moment for row in rows]
    # The few rows of a short walk, weeks after the others, come from no stray clock.
    are_near_readings = walks is not None and all(
        walks.seconds_from(timeline.epoch(moment)) < _STRAY_MIN_S for moment in moments
    )
    timeline.check([moments], may_lie_apart=are_near_readings)
    if (line := restart_in(timeline, moments, [row.line for row in rows])) is not None:
        raise file.table.error(line, f"the time starts again; {OVERLAP_ADVICE}")
    rows.sort(key=lambda row: row.moment)
    if not timeline.allows_repeats:
        for earlier, later in itertools.pairwise(rows):
            if earlier.moment == later.moment and (earlier.position or earlier.label):
                raise file.table.error(later.line, f"epoch {later.moment} has a second row")
    return rows


class _RowsSoFar(Generic[Value]):
    """Remembers the positions, or the labels, that earlier files gave."""

    def __init__(self) -> None:
        self._seen: set[tuple[int, Value]] = set()
        self._ends: dict[Path, tuple[int, int]] = {}

    def without_copies(
        self, file: TruthTable, rows: list[tuple[int, Value]]
    ) -> list[tuple[int, Value]]:
        path, new = file.table.path, [row for row in rows if row not in self._seen]
        if copies := len(rows) - len(new):
            log.warning("%s: left out %s that another file has too", path, counted(copies, "row"))
        if not new:
            return new
        ends = new[0][0], new[-1][0]
        if counts_from_own_start(file.timeline, ends[1]):
            for other, its_ends in self._ends.items():
                if do_overlap(ends, its_ends):
                    raise InputError(f"{other} and {path} overlap; {OVERLAP_ADVICE}")
        self._seen.update(new)
        self._ends[path] = ends
        return new


def _mean(places: list[tuple[float, ...]]) -> tuple[float, ...]:
    """Files may differ in whether they give a height, so take the axes that all places have."""
    mean, axes = Mean(), min(map(len, places))
    for place in places:
        mean.add(np.array(place[:axes]))
    return tuple(mean.value().tolist())


def _is_dense(epochs: Sequence[int]) -> bool:
    """Whether most epochs have a row."""
    return len(set(epochs)) > (epochs[-1] - epochs[0] + 1) / 2


def _has_stays(epochs: Sequence[int], labels: Sequence[str]) -> bool:
    """Whether a file has a row for each stay. Samples mostly repeat the label before them."""
    runs = [len(list(run)) for _, run in itertools.groupby(labels)]
    if len(runs) == len(labels) and (len(labels) == 1 or not labels[-1]):
        return any(labels)
    if _is_dense(epochs):
        return False
    # A repeat in the last row only closes the walk, and some people note both ends of each stay.
    changes, repeats = len(runs) - 1, len(labels) - len(runs) - min(runs[-1] - 1, 1)
    return any(labels) and (repeats <= changes or max(runs) <= 2)


def _one_for_each_epoch(marks: list[_Mark]) -> list[_Mark]:
    """Of stays that begin in one epoch the last counts, and of samples the commonest."""
    found = []
    marks.sort(key=lambda mark: (mark.epoch, mark.moment))
    for _, group in itertools.groupby(marks, lambda mark: mark.epoch):
        *earlier, last = group
        if not last.stands and (labels := [mark.label for mark in (*earlier, last) if mark.label]):
            commonest = Commonest()
            for label in labels:
                commonest.add(label)
            last = last._replace(label=commonest.value())
        found.append(last)
    return found


def _stays(marks: list[_Mark], walks: Walks | None) -> tuple[Stays, frozenset[str]]:
    """Return how long each label holds, and the labels that stand for an absence."""
    stops = [mark.epoch for mark in marks[1:]] + [_NO_END]
    whole = [
        Stay(mark.epoch, stop if mark.stands else mark.epoch + 1, mark.label)
        for mark, stop in zip(marks, stops, strict=False)
    ]
    if walks is None:
        return Stays(whole), frozenset()
    absences = _absences(Stays(whole).stays, walks)
    last_marks = {mark.path: mark for mark in marks}
    stays = []
    for mark, stay in zip(marks, whole, strict=True):
        is_last = mark is last_marks[mark.path]
        if not mark.stands or (stay.label in absences and not is_last):
            stays.append(stay)
        elif not is_last or walks.seconds_from(stay.first) <= _LEAD_MAX_S:
            stays.append(_in_its_walk(stay, walks))
    return Stays(stays), absences


def _in_its_walk(stay: Stay, walks: Walks) -> Stay:
    first, stop = walks.nearest(stay.first)
    return Stay(max(stay.first, first), min(stay.stop, stop), stay.label)


def _absences(stays: list[Stay], walks: Walks) -> frozenset[str]:
    """Find labels that mean `away`: by their name, or as the readings end whenever one begins.

    The recording must have gone on meanwhile, so no absence leads from one file to another.
    """
    heard = defaultdict[str, list[int]](list)
    for first, stop, label in (_in_its_walk(stay, walks) for stay in stays):
        heard[label].append(max(stop - first, 0))
    longest = {label: max(lengths) for label, lengths in heard.items()}
    usual = statistics.median([length for length in longest.values() if length] or [0])
    limit = min(_LEAVING_MAX_S / walks.period_s, usual / 4)
    brief = frozenset(
        label for label, length in longest.items() if length <= limit or means_away(label)
    )
    return brief - {
        label
        for first, stop, label in stays
        if label in brief
        and (walks.changes_file(first, stop) or walks.seconds_from(first) > _LEAD_MAX_S)
    }
