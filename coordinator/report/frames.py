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
from node_agent.files.belief_arrays import shapes_for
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
    """On a map, the estimates that lead up to this epoch's own."""

    @property
    def status(self) -> str:
        return str(self.entry["status"])


@dataclass(frozen=True)
class Frame:
    """An epoch as the page shows it."""

    epoch: int
    status: str
    estimate: Point | None
    parts: dict[str, Html]
    """The elements that change from epoch to epoch, by their id."""
    column: Vector
    """What the timeline shows of it. NaN where there is nothing to show."""
    true_label: str | None = None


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
    """A way to draw posteriors. One that does not exist is None."""

    def parts(self, moment: Moment, posterior: Vector | None) -> dict[str, Content]: ...

    def column(self, entry: Entry, posterior: Vector | None) -> Vector: ...

    def scene(self, frames: list[Frame]) -> Content:
        """With the parts of the last frame in their places."""

    def timeline(self, frames: list[Frame], across: tuple[float, float]) -> Timeline: ...

    def remarks(self) -> Iterable[str]: ...


Epoch = TypeVar("Epoch", Moment, Frame)


def frame_count(epochs: int, hypotheses: int) -> int:
    return min(epochs, _FRAMES_MAX, _VALUES_READ_MAX // hypotheses)


def estimate_in(entry: Entry) -> Point | None:
    best = entry["top"][0] if entry["top"] else {}
    return (best["x"], best["y"]) if "x" in best else None


def moments(entries: Iterable[Entry]) -> Iterator[Moment]:
    trail: deque[Point | None] = deque(maxlen=_TRAIL_EPOCHS)
    for place, entry in enumerate(entries):
        trail.append(estimate_in(entry))
        yield Moment(place, entry, tuple(trail))


def thinned(epochs: Iterable[Epoch], count: int, kept: int) -> Iterator[Epoch]:
    """One from each of `kept` stretches: that of the worst status, and among those the last."""
    numbered = enumerate(itertools.islice(epochs, count))
    for _, stretch in itertools.groupby(numbered, lambda each: each[0] * kept // count):
        yield max(stretch, key=lambda each: (_GRAVITY[each[1].status], each[0]))[1]


def within_size(frames: list[Frame]) -> list[Frame]:
    while (size := sum(len(p.encode()) for f in frames for p in f.parts.values())) > _BYTES_MAX:
        frames = list(thinned(frames, len(frames), len(frames) * _BYTES_MAX // size))
    return frames


def posterior_at(out: Path, space: Space, place: int) -> Vector | None:
    """None for a row of NaN. The files are mapped anew each time, so that no rows pile up."""
    rows = [np.load(out / name, mmap_mode="r")[place] for name in shapes_for(space)]
    posterior: Vector = np.concatenate(rows, axis=None)
    return None if np.isnan(posterior[[0, -1]]).any() else posterior
