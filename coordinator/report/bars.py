"""The posterior over named hypotheses, as bars."""

from collections.abc import Iterator

import numpy as np

from coordinator.report.answers import no_answer
from coordinator.report.frames import Frame, Moment, Timeline
from coordinator.report.markup import Content, Html, clipped, legend, named, tag
from coordinator.report.plot import Plot, figure
from coordinator.report.raster import colour_scale, png_uri, pooled
from coordinator.results import Entry
from node_agent.epochs.phrases import probability
from node_agent.fusion.spaces import FiniteSpace
from node_agent.fusion.vectors import Vector
from node_agent.names import counted

_BARS_MAX = 12
_STRETCHES_MAX = 100


class Bars:
    """A few hypotheses keep their order from epoch to epoch. Of many, the likeliest are shown."""

    def __init__(self, hypotheses: FiniteSpace) -> None:
        self._hypotheses = hypotheses
        self._count = hypotheses.count
        self._shows_all = hypotheses.count <= _BARS_MAX

    def parts(self, moment: Moment, posterior: Vector | None) -> dict[str, Content]:
        if posterior is None:
            return {"bars": no_answer(moment.entry)}
        shown = np.arange(self._count) if self._shows_all else _likeliest(posterior)
        values = posterior[shown]
        peak = float(values.max())
        rows = [
            _bar(
                named(self._hypotheses.label(index)), value, peak, 1.0 if self._shows_all else peak
            )
            for index, value in zip(shown.tolist(), values.tolist(), strict=True)
        ]
        if self._shows_all:
            return {"bars": tag("table", rows)}
        rest = probability(float(np.delete(posterior, shown).sum()))
        others = counted(self._count - shown.size, "other")
        rows.append(tag("tr.rest", tag("th", others), tag("td"), tag("td", rest)))
        return {"bars": [tag("table", rows), self._profile(posterior, peak)]}

    def column(self, entry: Entry, posterior: Vector | None) -> Vector:
        if posterior is None:
            return np.full(min(self._count, _STRETCHES_MAX), np.nan)
        column = pooled(posterior, _STRETCHES_MAX)
        return np.array(column if self._shows_all else column / column.max())

    def scene(self, frames: list[Frame]) -> Content:
        return frames[-1].parts["bars"]

    def timeline(self, frames: list[Frame], across: tuple[float, float]) -> Timeline:
        plot = Plot(*across, self._count - 0.5, -0.5)
        labelled = range(self._count) if self._shows_all else (0, self._count - 1)
        truth = self._true_labels(frames)
        return Timeline(
            "Probability of each hypothesis",
            plot,
            [(index, clipped(self._hypotheses.label(index), 10)) for index in labelled],
            (plot.image(png_uri(np.array([frame.column for frame in frames]).T)), truth),
            (
                truth and legend([("line.true-label", "truth")]),
                colour_scale("0%", "100%" if self._shows_all else "the epoch's peak"),
            ),
            is_tall=self._count > 5,
        )

    def remarks(self) -> Iterator[str]:
        if not self._shows_all:
            yield (
                f"The bars are thinned to the {_BARS_MAX} likeliest of {self._count:,} hypotheses, "
                "and scaled to the first."
            )
        if self._count > _STRETCHES_MAX:
            yield f"Charts of all hypotheses show the peak of each of {_STRETCHES_MAX} stretches."

    def _true_labels(self, frames: list[Frame]) -> Html | None:
        labels, known = [frame.true_label for frame in frames], self._hypotheses
        rows = {
            place: known.index(label)
            for place, label in enumerate(labels)
            if label and known.has(label)
        }
        strokes = ([(place, row), (place + 1, row)] for place, row in rows.items())
        return (
            Plot(0, len(frames), self._count - 0.5, -0.5).lines("true-label", strokes)
            if rows
            else None
        )

    def _profile(self, posterior: Vector, peak: float) -> Html:
        heights = pooled(posterior, _STRETCHES_MAX) / peak
        plot = Plot(-0.5, heights.size - 0.5)
        spikes = ([(at, 0), (at, top)] for at, top in enumerate(heights.tolist()) if top > 0.005)
        first, last = (clipped(self._hypotheses.label(i), 16) for i in (0, self._count - 1))
        return tag(
            "div",
            figure("profile", "All hypotheses in their order", plot.lines("spikes", spikes)),
            tag("p.ends", named(first), tag("span", "all hypotheses, in order"), named(last)),
        )


def _likeliest(posterior: Vector) -> np.typing.NDArray[np.intp]:
    """Return the indices of the likeliest hypotheses. Ties go by order, as in result.json."""
    least = np.partition(posterior, -_BARS_MAX)[-_BARS_MAX]
    above, level = np.flatnonzero(posterior > least), np.flatnonzero(posterior == least)
    chosen = np.concatenate([above, level[: _BARS_MAX - above.size]])
    return chosen[np.argsort(-posterior[chosen], kind="stable")]


def _bar(label: Html, value: float, peak: float, full: float) -> Html:
    bar = tag("i", style=f"width:{100 * value / full:.1f}%")
    cells = tag("th", label), tag("td", bar), tag("td", probability(value))
    return tag("tr.best" if value == peak else "tr", cells)
