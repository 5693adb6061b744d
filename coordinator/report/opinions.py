"""What each node's own evidence says in an epoch, beside the fused belief."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from coordinator.report.answers import no_answer
from coordinator.report.markup import Content, Html, clipped, named, notes, tag
from coordinator.report.raster import heat_uri, pooled
from coordinator.results import Entry
from node_agent.epochs.entries import is_present
from node_agent.epochs.phrases import probability
from node_agent.errors import InputError
from node_agent.files.sources import SensorLog, Source
from node_agent.fusion.spaces import FiniteSpace, Space
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.spaces.grid import Grid
from node_agent.fusion.vectors import Vector

_NODES_MAX = 24
_COLUMNS_MAX = 6
_THUMBNAIL_SIDE = 48
_PICTURES_MAX, _VALUES_MAX = 1500, 30_000_000


class Opinions:
    def __init__(self, sources: Mapping[str, Source], space: Space) -> None:
        self._sources = dict(itertools.islice(sources.items(), _NODES_MAX))
        self._left_out = len(sources) - len(self._sources)
        self._space = space

    def fit_in(self, frames: int) -> bool:
        """Whether there is room and time to show them for each of so many epochs."""
        count = frames * len(self._sources)
        return count <= _PICTURES_MAX and count * self._space.width <= _VALUES_MAX

    def content(self, entry: Entry, posterior: Vector | None) -> Content:
        """While the presence is unknown, the nodes' own opinions may show why, so they stay."""
        if posterior is None or entry.get("presence") == "away":
            return no_answer(entry)
        space = self._space
        try:
            if isinstance(space, GaussianSpace):
                body = self._readings(space, entry, posterior)
            elif space.grid is not None:
                body = tag(
                    "div.thumbnails",
                    (_thumbnail(space.grid, *row) for row in self._rows(space, entry, posterior)),
                )
            else:
                body = self._table(space, entry, posterior)
        except (InputError, OSError):  # A file has gone since the run began.
            return tag("p.void", "The evidence is no longer there")
        if self._left_out:
            return body, notes([f"{self._left_out:,} more nodes are not shown."])
        return body

    def _rows(
        self, space: FiniteSpace, entry: Entry, fused: Vector
    ) -> Iterator[tuple[Html, Vector | None]]:
        if is_present(entry):
            yield tag("strong", "fused"), fused
        for name, source in self._sources.items():
            logs, own = source.observation(entry["epoch"]).evidence, None
            if logs is not None and logs.max() > -np.inf:
                order = source.hypotheses.order_for(space)
                own = space.posterior_of(logs if order is None else logs[order])
            yield _caption(name, entry), own

    def _table(self, space: FiniteSpace, entry: Entry, fused: Vector) -> Html:
        shown = (
            range(space.count)
            if space.count <= _COLUMNS_MAX
            else [space.index(top["hypothesis"]) for top in entry["top"]]
        )
        header = tag(
            "tr", tag("td"), (tag("th", named(clipped(space.label(index), 20))) for index in shown)
        )
        rows = (
            tag(
                "tr",
                tag("th", caption),
                tag("td", "nothing heard", colspan=len(shown))
                if own is None
                else map(_share, own[list(shown)].tolist()),
            )
            for caption, own in self._rows(space, entry, fused)
        )
        return tag("table", header, rows)

    def _readings(self, space: GaussianSpace, entry: Entry, fused: Vector) -> Html:
        rows = [
            tag(
                "tr", tag("td"), tag("th", "read"), tag("th", "above what the fused belief expects")
            )
        ]
        for name, source in self._sources.items():
            evidence, cells = source.observation(entry["epoch"]).evidence, ["nothing heard", ""]
            if evidence is not None and isinstance(source, SensorLog):
                tangent = evidence.tangent_at(fused[: space.axes])
                cells = [
                    f"{source.readings.at(entry['epoch']):.6g}",
                    f"{tangent.residual / tangent.sigma:+.1f} sigma",
                ]
            rows.append(
                tag("tr", tag("th", _caption(name, entry)), (tag("td", cell) for cell in cells))
            )
        return tag("table", rows)


def _caption(name: str, entry: Entry) -> Html:
    badge = None
    if name in entry["excluded"]:
        badge = tag("span.badge.degraded", "left out")
    elif name in entry.get("suspects", ()):
        badge = tag("span.badge.degraded", "suspect")
    return tag("span", named(clipped(name, 24)), badge)


def _share(value: float) -> Html:
    shown = probability(value) if value >= 0.005 else "·"
    return tag("td", shown, title=probability(value), style=f"--share:{value:.2f}")


def _thumbnail(grid: Grid, caption: Html, belief: Vector | None) -> Html:
    aspect = grid.shape[1] * grid.x[2] / (grid.shape[0] * grid.y[2])
    shape = f"aspect-ratio:{min(max(aspect, 0.6), 3):.2f}"
    if belief is None:
        return tag("figure", tag("p", "nothing heard", style=shape), tag("figcaption", caption))
    uri = heat_uri(
        pooled(pooled(belief.reshape(grid.shape), _THUMBNAIL_SIDE, axis=1), _THUMBNAIL_SIDE)
    )
    return tag(
        "figure", tag("i", style=f"{shape};background-image:url({uri})"), tag("figcaption", caption)
    )
