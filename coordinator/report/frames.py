"""The epochs that the page steps through: all of them, or as many as fit."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np

from coordinator.report.markup import Content, Html
from coordinator.report.plot import Plot, Point, Ticks
from coordinator.results import Entry
from node_agent.epochs.entries import estimated_place, has_answer, is_sighting
from node_agent.files.belief_arrays import shapes_for
from node_agent.fusion.presence import Presence
from node_agent.fusion.spaces import Space
from node_agent.fusion.vectors import Vector

_FRAMES_MAX = 1000
_VALUES_READ_MAX = 200_000_000
_BYTES_MAX = 7_000_000
_TRAIL_EPOCHS = 12
_GRAVITY = {"ok": 0, "degraded": 1, "contradictory": 2}


@dataclass(frozen=True)
class Moment:
    """An epoch as the record has it."""

    place: int
    entry: Entry
    trail: tuple[Point | None, ...]
    """These are the latest estimated places, which end with this epoch's own."""
    last_present: Entry | None
    """This is the latest entry up to here that was a sighting."""

    @property
    def status(self) -> str:
        return self.entry["status"]


@dataclass(frozen=True)
class Frame:
    """An epoch as the page shows it."""

    epoch: int
    status: str
    estimate: Point | None
    parts: dict[str, Html]
    """These elements change from epoch to epoch. The keys are their ids."""
    column: Vector
    """The timeline shows these values for the epoch. NaN stands for nothing to show."""
    true_label: str | None = None
    presence: Presence = "present"


@dataclass(frozen=True)
class Timeline:
    """A view's drawing of all its frames, side by side."""

    title: str
    plot: Plot
    y_ticks: Ticks
    drawing: Content
    key: Content = None
    is_tall: bool = False


class View(Protocol):
    """A way to draw posteriors. Its methods get None for an epoch that has no answer."""

    def parts(self, moment: Moment, posterior: Vector | None) -> dict[str, Content]: ...

    def column(self, entry: Entry, posterior: Vector | None) -> Vector: ...

    def scene(self, frames: list[Frame]) -> Content:
        """Draw the whole picture, with the parts of the last frame in their places."""

    def timeline(self, frames: list[Frame], across: tuple[float, float]) -> Timeline: ...

    def remarks(self) -> Iterable[str]: ...


Epoch = TypeVar("Epoch", Moment, Frame)


def frame_count(epochs: int, hypotheses: int) -> int:
    return min(epochs, _FRAMES_MAX, _VALUES_READ_MAX // hypotheses)


def shown_place(entry: Entry) -> Point | None:
    """Return the estimated place, unless the target is not present."""
    return estimated_place(entry) if has_answer(entry) else None


def moments(entries: Iterable[Entry]) -> Iterator[Moment]:
    last_present = None
    trail: deque[Point | None] = deque(maxlen=_TRAIL_EPOCHS)
    for place, entry in enumerate(entries):
        trail.append(shown_place(entry))
        if is_sighting(entry):
            last_present = entry
        yield Moment(place, entry, tuple(trail), last_present)


def thinned(epochs: Iterable[Epoch], count: int, kept: int) -> Iterator[Epoch]:
    """Cut `count` epochs into `kept` stretches, and yield the last of the worst status in each."""
    numbered = enumerate(itertools.islice(epochs, count))
    for _, stretch in itertools.groupby(numbered, lambda each: each[0] * kept // count):
        yield max(stretch, key=lambda each: (_GRAVITY[each[1].status], each[0]))[1]


def within_size(frames: list[Frame], tracks: int) -> list[Frame]:
    """Thin a track's frames until they fit into its share of a page with so many tracks."""
    room = _BYTES_MAX // tracks
    while (size := sum(len(p.encode()) for f in frames for p in f.parts.values())) > room:
        frames = list(thinned(frames, len(frames), len(frames) * room // size))
    return frames


def posterior_at(out: Path, space: Space, place: int) -> Vector | None:
    """Read the posterior in one row of the stored arrays, or None if that row is NaN.

    The files are mapped anew each time, so that the rows read do not pile up in memory.
    """
    rows = [np.load(out / name, mmap_mode="r")[place] for name in shapes_for(space)]
    posterior: Vector = np.concatenate(rows, axis=None)
    return None if np.isnan(posterior[[0, -1]]).any() else posterior
