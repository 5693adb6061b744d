"""What every map has: axes in metres, the sensors, the estimated track and the truth."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping

import numpy as np

from coordinator.report.answers import no_answer
from coordinator.report.frames import Frame, Moment, Timeline
from coordinator.report.markup import Content, Html, clipped, legend, tag
from coordinator.report.plot import Plot, Point, ticks, uncrowded
from coordinator.results import Entry
from node_agent.fusion.vectors import Vector

_SENSORS_MAX = 2000
_SENSORS_NAMED_MAX = 40
_CLEAR_TRACK_EPOCHS = 100
ASPECTS = 0.6, 3.5


class Map(ABC):
    def __init__(
        self, plot: Plot, sensors: Mapping[str, Point], truth: Mapping[int, Point]
    ) -> None:
        self._plot, self._truth, self._sensor_count = plot, truth, len(sensors)
        inside = [each for each in sensors.items() if plot.holds(each[1])]
        self._sensors = dict(inside[:: len(inside) // _SENSORS_MAX + 1])

    @abstractmethod
    def _belief(self, moment: Moment, posterior: Vector) -> Content:
        """Draw the belief on the map."""

    @abstractmethod
    def _close_up(self, moment: Moment, posterior: Vector) -> Content: ...

    @abstractmethod
    def _key(self) -> Html: ...

    def parts(self, moment: Moment, posterior: Vector | None) -> dict[str, Content]:
        plot, epoch = self._plot, moment.entry["epoch"]
        true_trail = map(self._truth.get, range(epoch + 1 - len(moment.trail), epoch + 1))
        suspects = filter(None, map(self._sensors.get, moment.entry.get("suspects", ())))
        marks = [
            plot.lines("truth", [filter(None, true_trail)]),
            plot.lines("estimate", [moment.trail]),
            [plot.pin(point, tag("circle.suspect", r=11)) for point in suspects],
            self._marks(plot, moment),
        ]
        if posterior is None:
            return {"heat": no_answer(moment.entry), "marks": tag("svg", marks), "close-up": None}
        return {
            "heat": tag("svg", self._belief(moment, posterior)),
            "marks": tag("svg", marks),
            "close-up": self._close_up(moment, posterior),
        }

    def column(self, entry: Entry, posterior: Vector | None) -> Vector:
        metres = entry.get("position_error") if self._truth else entry.get("radius")
        return np.array([np.nan if metres is None or posterior is None else metres])

    def scene(self, frames: list[Frame]) -> Content:
        plot, parts = self._plot, frames[-1].parts
        tracks = tag(
            "g.tracks" if len(frames) <= _CLEAR_TRACK_EPOCHS else "g.tracks.long",
            plot.lines("truth", [filter(None, (self._truth.get(each.epoch) for each in frames))]),
            plot.lines("estimate", [(each.estimate for each in frames)]),
        )
        aspect = aspect_of(plot)
        y_ticks = ticks(plot.bottom, plot.top, 7 if aspect < 2 else 4)
        axes = plot.axes(ticks(plot.left, plot.right, 8 if aspect > 1 else 5), y_ticks)
        indent = f"padding-left:{12 + 7 * max((len(text) for _, text in y_ticks), default=0)}px"
        fixed = tag("svg", axes, tracks, self._sensor_marks(), role="img", aria_label="The map")
        layers = tag("div", parts["heat"], fixed, parts["marks"], style=f"--aspect:{aspect:.3f}")
        key = [("ring", "estimate")]
        if self._truth:
            key.append(("cross", "truth"))
        if self._sensors:
            key.append(("triangle", "sensor"))
        return tag("div.plot.map", layers, style=indent), tag("div.key", legend(key), self._key())

    def timeline(self, frames: list[Frame], across: tuple[float, float]) -> Timeline:
        title = "Metres from the truth" if self._truth else "Metres that hold 95% of the belief"
        return line_over_time(title, frames, across)

    def remarks(self) -> Iterator[str]:
        if aspect_of(self._plot) in ASPECTS:
            yield "The two axes have different scales."
        if len(self._sensors) < self._sensor_count:
            yield f"The map has room for {len(self._sensors):,} of {self._sensor_count:,} sensors."

    def _marks(self, plot: Plot, moment: Moment) -> Iterator[Html]:
        if (truth := self._truth.get(moment.entry["epoch"])) and plot.holds(truth):
            cross = "M-5-5 5 5M-5 5 5-5"
            yield plot.pin(truth, tag("path.halo", d=cross), tag("path.cross", d=cross))
        if estimate := moment.trail[-1]:
            yield plot.pin(estimate, tag("circle.halo", r=9), tag("circle.ring", r=9))

    def _sensor_marks(self) -> Html:
        plot, sensors = self._plot, self._sensors
        if len(sensors) > _SENSORS_NAMED_MAX:
            return plot.lines("sensors", ([point] for point in sensors.values()))
        places = [plot.share(point) for point in sensors.values()]
        labels = uncrowded(places, [clipped(n, 14) for n in sensors], (600, 600 / aspect_of(plot)))
        marks = []
        for (name, point), (x, y), label in zip(sensors.items(), places, labels, strict=True):
            anchor = "start" if x < 0.08 else "end" if x > 0.92 else "middle"
            text = tag("text", label, y=18 if y < 0.08 else -10, text_anchor=anchor)
            marks.append(plot.pin(point, tag("title", name), tag("path", d="M0-6 6 4H-6z"), text))
        return tag("g.sensor", marks)


def aspect_of(plot: Plot) -> float:
    height = plot.top - plot.bottom
    return max(ASPECTS[0], min(ASPECTS[1], (plot.right - plot.left) / height if height else 1))


def line_over_time(title: str, frames: list[Frame], across: tuple[float, float]) -> Timeline:
    values = [(frame.epoch, float(frame.column[0])) for frame in frames]
    known = [value for _, value in values if value < math.inf]
    plot = Plot(*across, 1.1 * min([0.0, *known]), 1.1 * max([0.0, *known]) or 1.0)
    line = plot.lines("own", [(point if point[1] < math.inf else None for point in values)])
    return Timeline(title, plot, ticks(plot.bottom, plot.top, 4), line)
