"""The posterior over a grid, as colours on a map."""

import math
from collections.abc import Iterable, Iterator, Mapping

from coordinator.report.frames import Moment
from coordinator.report.maps import Map, aspect_of
from coordinator.report.markup import Content, Html, tag
from coordinator.report.plot import Plot, Point, figure
from coordinator.report.raster import DECADES, colour_scale, heat_uri, pooled
from node_agent.fusion.spaces.grid import Grid
from node_agent.fusion.vectors import Vector

_PIXELS_IN_ALL = 12_000_000
_PIXELS_MAX = 250_000
_SIDE_MAX = 1000
_COARSE_SIDE_MAX = 150
_CLOSE_UP_SIDE = 41


class HeatMap(Map):
    def __init__(
        self, grid: Grid, sensors: Mapping[str, Point], truth: Mapping[int, Point], frames: int
    ) -> None:
        self._grid = grid
        ny, nx = grid.shape
        self._area = self._area_of(range(nx), range(ny))
        super().__init__(_widened(self._area, [*sensors.values(), *truth.values()]), sensors, truth)
        pixels = min(_PIXELS_MAX, _PIXELS_IN_ALL // frames)
        shrink = min(1.0, math.sqrt(pixels / grid.count))
        self._shape = [min(_SIDE_MAX, math.ceil(side * shrink)) for side in grid.shape]

    def remarks(self) -> Iterator[str]:
        (ny, nx), (height, width) = self._grid.shape, self._shape
        yield f"{nx:,} × {ny:,} cells; axes are in metres, and colours logarithmic."
        if (height, width) != (ny, nx):
            yield f"The map is thinned to {width:,} × {height:,} pixels, each its likeliest cell."
        yield from super().remarks()

    def _belief(self, moment: Moment, posterior: Vector) -> Content:
        cells = posterior.reshape(self._grid.shape)
        picture = heat_uri(pooled(pooled(cells, self._shape[1], axis=1), self._shape[0]))
        return self._plot.image(picture, self._area)

    def _key(self) -> Html:
        return colour_scale(f"{100 / 10**DECADES:g}% of the peak", "peak")

    def _area_of(self, columns: range, rows: range) -> Plot:
        (x, _, dx), (y, _, dy) = self._grid.x, self._grid.y
        across = (x + dx * (edge - 0.5) for edge in (columns.start, columns.stop))
        return Plot(*across, *(y + dy * (edge - 0.5) for edge in (rows.start, rows.stop)))

    def _close_up(self, moment: Moment, posterior: Vector) -> Content:
        """On a fine grid a sharp posterior is a speck, so show the cells round its peak too."""
        if max(self._grid.shape) <= _COARSE_SIDE_MAX:
            return None
        cells = posterior.reshape(self._grid.shape)
        rows, columns = map(_window, divmod(int(cells.argmax()), cells.shape[1]), cells.shape)
        plot = self._area_of(columns, rows)
        image = plot.image(heat_uri(cells[rows.start : rows.stop, columns.start : columns.stop]))
        size = f"Close-up: {plot.right - plot.left:.3g} × {plot.top - plot.bottom:.3g} m"
        marks = self._marks(plot, moment)
        return figure("close", size, image, marks, aspect=aspect_of(plot)), tag("p.note", size)


def _window(centre: int, size: int) -> range:
    start = max(0, min(centre - _CLOSE_UP_SIDE // 2, size - _CLOSE_UP_SIDE))
    return range(start, min(size, start + _CLOSE_UP_SIDE))


def _widened(area: Plot, points: Iterable[Point]) -> Plot:
    """Widen an area to take in the points, except those so far off that it would be a speck."""
    near = [p for p in points if all(-1 <= share <= 2 for share in area.share(p))]
    edges = []
    for axis, (low, high) in enumerate([(area.left, area.right), (area.bottom, area.top)]):
        margin, values = 0.025 * (high - low), [point[axis] for point in near]
        edges.append(min(low, min(values, default=high) - margin))
        edges.append(max(high, max(values, default=low) + margin))
    return Plot(*edges)
