"""A Gaussian belief: on a map with its 95% ellipse or, if it holds no position, as a table."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from coordinator.report.answers import no_answer
from coordinator.report.frames import Frame, Moment, Timeline
from coordinator.report.maps import ASPECTS, Map, line_over_time
from coordinator.report.markup import Content, Html, facts, legend, tag
from coordinator.report.plot import Plot, Point, figure
from coordinator.results import Entry
from node_agent.fusion.spaces.description import REGION_SHARE
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.vectors import Vector

_SIGMAS = math.sqrt(-2 * math.log(1 - REGION_SHARE))
_CIRCLE = np.array([[math.cos(a), math.sin(a)] for a in np.linspace(0, 2 * math.pi, 37)])
_TOO_SMALL_TO_SEE = 0.04
_ROWS_MAX = 12


class EllipseMap(Map):
    def __init__(
        self,
        space: GaussianSpace,
        sensors: Mapping[str, Point],
        truth: Mapping[int, Point],
        track: Iterable[Point],
    ) -> None:
        self._space = space
        points = [*sensors.values(), *truth.values(), *track] or [(0.0, 0.0)]
        super().__init__(_box_round(np.array(points), 1.2), sensors, truth)

    def remarks(self) -> Iterator[str]:
        yield "Axes are in metres."
        if self._space.axes == 3:
            yield "The map is the view from above."
        yield from super().remarks()

    def _belief(self, moment: Moment, posterior: Vector) -> Content:
        return self._plot.lines("ellipse", [map(tuple, self._outline(posterior).tolist())])

    def _close_up(self, moment: Moment, posterior: Vector) -> Content:
        outline = self._outline(posterior)
        if np.ptp(outline, axis=0).max() > _TOO_SMALL_TO_SEE * (self._plot.right - self._plot.left):
            return None
        centre, reach = outline[:-1].mean(axis=0), np.ptp(outline, axis=0).max()
        plot = Plot(centre[0] - reach, centre[0] + reach, centre[1] - reach, centre[1] + reach)
        size = f"Close-up: {2 * reach:.3g} × {2 * reach:.3g} m"
        drawing = plot.lines("ellipse", [map(tuple, outline.tolist())]), self._marks(plot, moment)
        return figure("close", size, drawing, aspect=1), tag("p.note", size)

    def _key(self) -> Html:
        return legend([("oval", "holds 95% of the belief")])

    def _outline(self, posterior: Vector) -> Vector:
        mean, covariance = self._space.split(posterior)
        return np.asarray(mean[:2] + _SIGMAS * _CIRCLE @ np.linalg.cholesky(covariance[:2, :2]).T)


class Moments:
    """A view that lists each number of the state, with its standard deviation."""

    def __init__(self, space: GaussianSpace) -> None:
        self._space = space

    def parts(self, moment: Moment, posterior: Vector | None) -> dict[str, Content]:
        if posterior is None:
            return {"moments": no_answer(moment.entry)}
        mean, covariance = self._space.split(posterior)
        shown = range(min(mean.size, _ROWS_MAX))
        return {
            "moments": facts(
                (f"state[{i}]", f"{mean[i]:.8g} ± {covariance[i, i] ** 0.5:.3g}") for i in shown
            )
        }

    def column(self, entry: Entry, posterior: Vector | None) -> Vector:
        return np.array([np.nan if posterior is None else posterior[0]])

    def scene(self, frames: list[Frame]) -> Content:
        return frames[-1].parts["moments"]

    def timeline(self, frames: list[Frame], across: tuple[float, float]) -> Timeline:
        return line_over_time("The mean of state[0]", frames, across)

    def remarks(self) -> Iterator[str]:
        if self._space.dimensions > _ROWS_MAX:
            yield f"These are the first {_ROWS_MAX} of {self._space.dimensions} numbers."


def _box_round(points: Vector, margin: float) -> Plot:
    """Make a box that holds the points, with the same scale on both axes."""
    (x, y) = (points.min(axis=0) + points.max(axis=0)) / 2
    (width, height) = np.ptp(points, axis=0) * margin / 2
    width = max(width, height, 1.0)
    height = max(height, 1.6 * width / ASPECTS[1])
    return Plot(*map(float, (x - width, x + width, y - height, y + height)))
