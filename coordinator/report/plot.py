"""Drawing in SVG. Places are shares of the box, so text and strokes keep their size on a phone."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from coordinator.report.markup import Content, Html, tag, text_in
from node_agent.epochs.phrases import TimeForm, time_in_words

Point = tuple[float, float]
Ticks = Iterable[tuple[float, str]]

_PATH_UNITS = 2000
_FAR_OUTSIDE = 50.0
_DAY_S = 86_400
_TIME_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200)


@dataclass(frozen=True)
class Plot:
    """A box whose edges have these values, with y upwards."""

    left: float = 0.0
    right: float = 1.0
    bottom: float = 0.0
    top: float = 1.0

    def share(self, point: Point) -> Point:
        """Give a point as shares of the box's width and height, from its top left corner."""
        return _share(point[0], self.left, self.right), _share(point[1], self.top, self.bottom)

    def holds(self, point: Point) -> bool:
        return all(0 <= share <= 1 for share in self.share(point))

    def pin(self, point: Point, *content: Content) -> Html:
        """Draw `content` round a point. Its own coordinates are in pixels."""
        x, y = map(_percent, self.share(point))
        return tag("svg.pin", content, x=x, y=y)

    def lines(self, style: str, strokes: Iterable[Iterable[Point | None]]) -> Html:
        """Draw each stroke as a line. None leaves a gap, and a point on its own is a dot."""
        steps = []
        for stroke in strokes:
            is_down = False
            for point in stroke:
                if point is not None:
                    x, y = (round(_PATH_UNITS * share) for share in self.share(point))
                    steps.append(f"L{x} {y}" if is_down else f"M{x} {y}h0")
                is_down = point is not None
        path = tag(f"path.{style}", d="".join(steps))
        box = f"0 0 {_PATH_UNITS} {_PATH_UNITS}"
        return tag("svg.lines", path, viewBox=box, preserveAspectRatio="none")

    def rectangle(self, selector: str, area: "Plot", **attributes: object) -> Html:
        x, y = self.share((area.left, area.top))
        right, bottom = self.share((area.right, area.bottom))
        shares = {"x": x, "y": y, "width": right - x, "height": bottom - y}
        return tag(selector, **{key: _percent(v) for key, v in shares.items()}, **attributes)

    def image(self, uri: str, area: "Plot | None" = None) -> Html:
        return self.rectangle("image", area or self, href=uri, preserveAspectRatio="none")

    def axes(self, x_ticks: Ticks, y_ticks: Ticks, *, ruled: bool = False) -> Html:
        marks = [
            self.pin((x, self.bottom), tag("path", d="M0 0v4"), text_in("text.x", text, y=17))
            for x, text in x_ticks
        ]
        for y, text in y_ticks:
            marks.append(self.pin((self.left, y), tag("text.y", text, x=-7, y=4)))
            if ruled:
                marks.append(self.lines("rule", [[(self.left, y), (self.right, y)]]))
        return tag("g.axes", marks)


def figure(style: str, description: str, *content: Content, aspect: float | None = None) -> Html:
    canvas = tag("svg", content, role="img", aria_label=description)
    return tag(f"div.plot.{style}", tag("div", canvas, style=aspect and f"--aspect:{aspect:.3f}"))


def ticks(low: float, high: float, most: int = 6, step_min: float = 0) -> list[tuple[float, str]]:
    """Place ticks at steps of 1, 2 or 5 times a power of ten. Long numbers get fewer ticks."""
    if not 1e-300 < high - low < 1e300:
        return []
    rough = max((high - low) / most, step_min)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    values = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    marks = [(value, f"{value:.12g}") for value in values]
    return marks[::2] if sum(len(text) for _, text in marks) > 28 else marks


def time_ticks(low: float, high: float, period_s: float) -> list[tuple[float, str]]:
    """Mark an axis of epochs with a few round times of day or, over several days, with dates."""
    low_s, high_s = low * period_s, high * period_s
    rough = (high_s - low_s) / 4
    step = next(
        (each for each in _TIME_STEPS_S if each >= rough), _DAY_S * math.ceil(rough / _DAY_S)
    )
    form: TimeForm = "clock" if step < 60 else "minute" if step < _DAY_S else "day"
    times = (n * step for n in range(math.ceil(low_s / step), math.floor(high_s / step) + 1))
    return [(time_s / period_s, time_in_words(time_s, form)) for time_s in times]


def uncrowded(places: Sequence[Point], labels: Sequence[str], size: Point) -> list[str | None]:
    """Replace by None each label that would touch an earlier one, in a box of `size` pixels."""
    boxes: list[tuple[float, float, float]] = []
    kept: list[str | None] = []
    for (across, down), label in zip(places, labels, strict=True):
        x, y, reach = across * size[0], down * size[1], 3.3 * len(label) + 2
        fits = all(abs(x - u) > reach + other or abs(y - v) > 12 for u, v, other in boxes)
        if fits:
            boxes.append((x, y, reach))
        kept.append(label if fits else None)
    return kept


def _share(value: float, start: float, end: float) -> float:
    share = (value - start) / (end - start) if end != start else 0.5
    return max(-_FAR_OUTSIDE, min(_FAR_OUTSIDE, share))


def _percent(share: float) -> str:
    return f"{round(100 * share, 2):zg}%"
