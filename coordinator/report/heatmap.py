"""The posterior over a grid, as a map with the sensors, the estimated track and the truth."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from coordinator.report.frames import Frame, Moment, Timeline
from coordinator.report.markup import Content, Html, clipped, legend, tag
from coordinator.report.plot import Plot, Point, figure, ticks, uncrowded
from coordinator.report.raster import colour_scale, png_uri, pooled
from coordinator.results import Entry
from node_agent.fusion.grid import Grid
from node_agent.fusion.vectors import Vector

_DECADES = 4
_PIXELS_IN_ALL = 12_000_000
_PIXELS_MAX = 250_000
_SIDE_MAX = 1000
_COARSE_SIDE_MAX = 150
_CLOSE_UP_SIDE = 41
_SENSORS_MAX = 2000
_SENSORS_NAMED_MAX = 40
_CLEAR_TRACK_EPOCHS = 100
_ASPECTS = 0.6, 3.5


class HeatMap:
    def __init__(
        self, grid: Grid, sensors: Mapping[str, Point], truth: Mapping[int, Point], frames: int
    ) -> None:
        self._grid, self._truth, self._sensor_count = grid, truth, len(sensors)
        ny, nx = grid.shape
        self._area = self._area_of(range(nx), range(ny))
        self._plot = _widened(self._area, [*sensors.values(), *truth.values()])
        inside = [each for each in sensors.items() if self._plot.holds(each[1])]
        self._sensors = dict(inside[:: len(inside) // _SENSORS_MAX + 1])
        pixels = min(_PIXELS_MAX, _PIXELS_IN_ALL // frames)
        shrink = min(1.0, math.sqrt(pixels / grid.count))
        self._shape = [min(_SIDE_MAX, math.ceil(side * shrink)) for side in grid.shape]
        self._has_close_up = max(grid.shape) > _COARSE_SIDE_MAX

    def parts(self, moment: Moment, posterior: Vector | None) -> dict[str, Content]:
        plot, epoch = self._plot, moment.entry["epoch"]
        true_trail = map(self._truth.get, range(epoch + 1 - len(moment.trail), epoch + 1))
        marks = [
            plot.lines("truth", [filter(None, true_trail)]),
            plot.lines("estimate", [moment.trail]),
            self._marks(plot, moment),
        ]
        if posterior is None:
            void = tag("p.void", "No posterior in this epoch")
            return {"heat": void, "marks": tag("svg", marks), "close-up": None}
        cells = posterior.reshape(self._grid.shape)
        picture = _picture(pooled(pooled(cells, self._shape[1], axis=1), self._shape[0]))
        return {
            "heat": tag("svg", plot.image(picture, self._area)),
            "marks": tag("svg", marks),
            "close-up": self._close_up(moment, cells) if self._has_close_up else None,
        }

    def column(self, entry: Entry, posterior: Vector | None) -> Vector:
        peak = np.nan if posterior is None else entry["top"][0]["probability"]
        return np.array([entry.get("position_error", np.nan) if self._truth else peak])

    def scene(self, frames: list[Frame]) -> Content:
        plot, parts = self._plot, frames[-1].parts
        tracks = tag(
            "g.tracks" if len(frames) <= _CLEAR_TRACK_EPOCHS else "g.tracks.long",
            plot.lines("truth", [filter(None, (self._truth.get(each.epoch) for each in frames))]),
            plot.lines("estimate", [(each.estimate for each in frames)]),
        )
        aspect = _aspect(plot)
        y_ticks = ticks(plot.bottom, plot.top, 7 if aspect < 2 else 4)
        axes = plot.axes(ticks(plot.left, plot.right, 8 if aspect > 1 else 5), y_ticks)
        indent = f"padding-left:{12 + 7 * max((len(text) for _, text in y_ticks), default=0)}px"
        fixed = tag("svg", axes, tracks, self._sensor_marks(), role="img", aria_label="The grid")
        layers = tag("div", parts["heat"], fixed, parts["marks"], style=f"--aspect:{aspect:.3f}")
        key = [("ring", "estimate")]
        key += [("cross", "truth")] * bool(self._truth)
        key += [("triangle", "sensor")] * bool(self._sensors)
        scale = colour_scale(f"1e-{_DECADES} of the peak", "peak")
        return tag("div.plot.map", layers, style=indent), tag("div.key", legend(key), scale)

    def timeline(self, frames: list[Frame], across: tuple[float, float]) -> Timeline:
        values = [(frame.epoch, float(frame.column[0])) for frame in frames]
        highest = max((value for _, value in values if value < math.inf), default=0.0)
        plot = Plot(*across, 0.0, 1.1 * highest or 1.0)
        line = plot.lines("own", [(point if point[1] < math.inf else None for point in values)])
        title = "Metres from the truth" if self._truth else "Probability of the peak"
        return Timeline(title, plot, ticks(0, plot.top, 4), line)

    def remarks(self) -> Iterator[str]:
        (ny, nx), (height, width) = self._grid.shape, self._shape
        yield f"{nx:,} × {ny:,} cells; axes are in metres, and colours logarithmic."
        if (height, width) != (ny, nx):
            yield f"The map is thinned to {width:,} × {height:,} pixels, each its likeliest cell."
        if _aspect(self._plot) in _ASPECTS:
            yield "The two axes have different scales."
        if len(self._sensors) < self._sensor_count:
            yield f"The map has room for {len(self._sensors):,} of {self._sensor_count:,} sensors."

    def _area_of(self, columns: range, rows: range) -> Plot:
        (x, _, dx), (y, _, dy) = self._grid.x, self._grid.y
        across = (x + dx * (edge - 0.5) for edge in (columns.start, columns.stop))
        return Plot(*across, *(y + dy * (edge - 0.5) for edge in (rows.start, rows.stop)))

    def _marks(self, plot: Plot, moment: Moment) -> Iterator[Html]:
        if (truth := self._truth.get(moment.entry["epoch"])) and plot.holds(truth):
            cross = "M-5-5 5 5M-5 5 5-5"
            yield plot.pin(truth, tag("path.halo", d=cross), tag("path.cross", d=cross))
        if estimate := moment.trail[-1]:
            yield plot.pin(estimate, tag("circle.halo", r=9), tag("circle.ring", r=9))

    def _close_up(self, moment: Moment, cells: Vector) -> Content:
        """On a fine grid a sharp posterior is a speck, so show the cells round its peak too."""
        rows, columns = map(_window, divmod(int(cells.argmax()), cells.shape[1]), cells.shape)
        plot = self._area_of(columns, rows)
        image = plot.image(_picture(cells[rows.start : rows.stop, columns.start : columns.stop]))
        size = f"Close-up: {plot.right - plot.left:.3g} × {plot.top - plot.bottom:.3g} m"
        marks = self._marks(plot, moment)
        return figure("close", size, image, marks, aspect=_aspect(plot)), tag("p.note", size)

    def _sensor_marks(self) -> Html:
        plot, sensors = self._plot, self._sensors
        if len(sensors) > _SENSORS_NAMED_MAX:
            return plot.lines("sensors", ([point] for point in sensors.values()))
        places = [plot.share(point) for point in sensors.values()]
        labels = uncrowded(places, [clipped(n, 14) for n in sensors], (600, 600 / _aspect(plot)))
        marks = []
        for (name, point), (x, y), label in zip(sensors.items(), places, labels, strict=True):
            anchor = "start" if x < 0.08 else "end" if x > 0.92 else "middle"
            text = tag("text", label, y=18 if y < 0.08 else -10, text_anchor=anchor)
            marks.append(plot.pin(point, tag("title", name), tag("path", d="M0-6 6 4H-6z"), text))
        return tag("g.sensor", marks)


def _picture(cells: Vector) -> str:
    relative = np.maximum(cells[::-1] / cells.max(), 10.0**-_DECADES)
    return png_uri(1 + np.log10(relative) / _DECADES)


def _window(centre: int, size: int) -> range:
    start = max(0, min(centre - _CLOSE_UP_SIDE // 2, size - _CLOSE_UP_SIDE))
    return range(start, min(size, start + _CLOSE_UP_SIDE))


def _widened(area: Plot, points: Iterable[Point]) -> Plot:
    """To take in the points, but for those so far off that the grid would shrink to nothing."""
    near = [p for p in points if all(-1 <= share <= 2 for share in area.share(p))]
    edges = []
    for axis, (low, high) in enumerate([(area.left, area.right), (area.bottom, area.top)]):
        margin, values = 0.025 * (high - low), [point[axis] for point in near]
        edges.append(min(low, min(values, default=high) - margin))
        edges.append(max(high, max(values, default=low) + margin))
    return Plot(*edges)


def _aspect(plot: Plot) -> float:
    height = plot.top - plot.bottom
    return max(_ASPECTS[0], min(_ASPECTS[1], (plot.right - plot.left) / height if height else 1))
