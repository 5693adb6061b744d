"""The topology's section: the links in use and not, the self-loops, and the lost nodes."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from coordinator.inputs.loading import Inputs
from coordinator.report.layout import laid_out, placed
from coordinator.report.markup import Html, clipped, legend, notes, section, tag
from coordinator.report.plot import Plot, Point, figure, uncrowded
from coordinator.results import RunRecorder
from node_agent.names import counted
from topologies.matrices import Array, Sparse

_LINKS_MAX = 20_000
_LINKS_FOR_EACH_NODE_MAX = 8
_DOTS_MAX = 20_000
_NAMED_MAX = 60
_TITLED_MAX = 1200
_ASPECT_MIN, _ASPECT_MAX = 1.0, 2.2
_WIDTH_PIXELS = 480
_ROOMY_PIXELS = 22


_STATES = {
    "lost": "lost",
    "absent": "not yet joined",
    "apart": "left out of an epoch",
    "suspect": "suspect",
    "silent": "silent",
}
"""These are the states of a node that is not `well`, the gravest first, with their words."""


def topology_section(record: RunRecorder, sensors: Mapping[str, Point]) -> Html:
    saved = record.saved
    states = {suspect.name: "suspect" for suspect in saved.findings.suspects}
    states |= dict.fromkeys(record.tally.excluded, "apart") | {
        loss.name: "lost" for loss in record.lost
    }
    return TopologyDrawing(record.inputs, sensors).section(
        states, [link["nodes"] for link in saved.failed_links]
    )


class TopologyDrawing:
    """A topology that is laid out once, and can then be drawn with its nodes in any states."""

    def __init__(self, inputs: Inputs, sensors: Mapping[str, Point]) -> None:
        request = inputs.request
        self._names, self._whole, self._tuned = request.names, request.network, request.tuned
        self._remarks: list[str] = []
        points = self._positions(sensors, dict(inputs.graph.nodes(data="pos")))
        self._points: list[Point] = [(x, y) for x, y in points.tolist()]
        self._plot, self._aspect = _box_round(points)
        self._spacing = (
            _usual_spacing(points) * _WIDTH_PIXELS / (self._plot.right - self._plot.left)
        )
        self._is_roomy = len(points) <= _NAMED_MAX and self._spacing >= _ROOMY_PIXELS
        used = self._tuned.network
        has_loops = self._tuned.details.get("self_loops")
        self._loops = used.max_degree - used.degrees if has_loops else np.zeros_like(used.degrees)
        self._about_layout = list(self._remarks)
        self._states: list[str] = []

    def section(self, states: Mapping[str, str], failed_links: Iterable[Sequence[str]]) -> Html:
        self._states = [states.get(name, "well") for name in self._names]
        self._remarks = list(self._about_layout)
        places = dict(zip(self._names, self._points, strict=True))
        failed = {(places[a], places[b]) for a, b in failed_links if a in places and b in places}
        whole, used, count = self._whole, self._tuned.network, len(self._names)
        is_tree = self._tuned.rule == "tree"
        drawing = [
            self._links("unused" if is_tree else "deleted", whole.links - used.links),
            self._links("link", used.links),
            self._plot.lines("failed-link", sorted(failed)) if failed else None,
            self._dots() if count > _TITLED_MAX else self._nodes(),
        ]
        size = "roomy" if self._is_roomy else "crowded" if count <= _TITLED_MAX else "countless"
        idle, looped = whole.link_count - used.link_count, int(np.count_nonzero(self._loops))
        loops = f"{counted(int(self._loops.sum()), 'self-loop')} at {counted(looped, 'node')}"
        troubled = Counter(self._states)
        in_use = counted(used.link_count, "link")
        key = [
            (True, "line.link", f"{in_use} of the tree" if is_tree else in_use),
            (idle and is_tree, "line.unused", f"{idle:,} not used"),
            (idle and not is_tree, "line.deleted", f"{idle:,} deleted"),
            (looped, "loop" if self._is_roomy else "dot.looped", loops),
            (len(failed), "line.failed-link", counted(len(failed), "failed link")),
            *(
                (troubled[state], f"dot.{state}", f"{troubled[state]:,} {text}")
                for state, text in _STATES.items()
            ),
        ]
        if failed or troubled["lost"] or troubled["apart"]:
            self._remarks.append("The plan is drawn as it was before any fault.")
        description = f"{counted(count, 'node')} and {counted(whole.link_count, 'link')}"
        return section(
            "topology",
            "Topology",
            figure(f"graph.{size}", description, drawing, aspect=self._aspect),
            legend((style, text) for is_there, style, text in key if is_there),
            notes(self._remarks),
        )

    def _positions(self, sensors: Mapping[str, Point], given: Mapping[str, Point | None]) -> Array:
        in_topology = {name: point for name, point in given.items() if point}
        for origin, known in (("the sensor table", sensors), ("the topology", in_topology)):
            if (points := placed(self._whole.links, self._names, known)) is not None:
                self._remarks.append(f"Positions are from {origin}.")
                if unknown := len(self._names) - len(known):
                    self._remarks.append(
                        f"Nodes without one ({unknown:,}) are by their neighbours."
                    )
                return points
        self._remarks.append("The layout is automatic.")
        return laid_out(self._whole.links)

    def _links(self, style: str, links: Sparse) -> Html:
        ends = np.transpose(sparse.triu(links).nonzero())
        most = min(_LINKS_MAX, _LINKS_FOR_EACH_NODE_MAX * max(len(self._names), _NAMED_MAX))
        if len(ends) > most:
            kind = "links in use" if style == "link" else f"{style} links"
            self._remarks.append(f"The {kind} are thinned to {most:,} of {len(ends):,}.")
            ends = np.random.default_rng(0).choice(ends, most, replace=False)
        points = self._points
        return self._plot.lines(style, ([points[a], points[b]] for a, b in ends.tolist()))

    def _nodes(self) -> Iterator[Html]:
        """Draw the nodes one by one. Those in trouble are labelled first, and are drawn on top."""
        order = sorted(range(len(self._names)), key=lambda node: self._states[node] == "well")
        are_named = len(order) <= _NAMED_MAX
        fit_inside = self._is_roomy and max(map(len, self._names)) <= 2
        labelled = [n for n in order[:_NAMED_MAX] if are_named or self._states[n] != "well"]
        texts = [clipped(self._names[node], 14) for node in labelled]
        places = [self._plot.share(self._points[node]) for node in labelled]
        size = _WIDTH_PIXELS, _WIDTH_PIXELS / self._aspect
        shown = texts if fit_inside else uncrowded(places, texts, size)
        labels = dict(zip(labelled, shown, strict=True))
        radius = 9.5 if fit_inside else min(max(self._spacing / 4, 2.2), 6)
        for node in reversed(order):
            loops, state = int(self._loops[node]), self._states[node]
            about = [self._names[node], counted(int(self._whole.degrees[node]), "link")]
            if loops:
                about.append(counted(loops, "self-loop"))
            if state != "well":
                about.append(_STATES[state])
            body = tag(
                f"g.node.{state}.looped" if loops else f"g.node.{state}",
                tag("title", ", ".join([clipped(about[0]), *about[1:]])),
                _loop(loops, radius) if loops and self._is_roomy else None,
                tag("circle", r=f"{radius if state == 'well' else max(radius, 5):.1f}"),
                tag("text.inside", labels[node], y=3.5) if fit_inside else None,
            )
            yield self._plot.pin(self._points[node], body)
        for node, label in labels.items():
            if label and not fit_inside:
                yield self._plot.pin(
                    self._points[node], tag("text.name", label, y=round(radius) + 12)
                )
        if not are_named or None in shown:
            self._remarks.append("Point at a node for its name.")

    def _dots(self) -> Iterator[Html]:
        groups: dict[str, list[Point]] = {
            state: [] for state in ("well", "looped", *reversed(_STATES))
        }
        for point, state, loops in zip(self._points, self._states, self._loops, strict=True):
            groups["looped" if loops and state == "well" else state].append(point)
        if any(len(points) > _DOTS_MAX for points in groups.values()):
            self._remarks.append(f"The nodes are thinned to at most {_DOTS_MAX:,} of each colour.")
        for style, points in groups.items():
            kept = points[:: math.ceil(len(points) / _DOTS_MAX) or 1]
            yield self._plot.lines(f"dots.{style}", ([point] for point in kept))


def _loop(count: int, radius: float) -> Html:
    ring = tag("circle", cx=f"{0.8 * radius + 1:.1f}", cy=f"{-0.8 * radius - 1:.1f}", r=5)
    return tag("g.loop", ring, tag("text", str(count), x=radius + 6, y=-radius - 1))


def _usual_spacing(points: Array) -> float:
    """Return the median distance from a node to its nearest, in a sample of the nodes."""
    sample = points[:_TITLED_MAX]
    return float(np.median(KDTree(sample).query(sample, 2)[0][:, 1]))


def _box_round(points: Array) -> tuple[Plot, float]:
    """Return a box round the points with one scale on both axes, and its aspect ratio."""
    (x, y), (width, height) = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0)
    width = max(width, height * _ASPECT_MIN) or 1.0
    height = max(height, width / _ASPECT_MAX)
    edges = x - width / 2, x + width / 2, y - height / 2, y + height / 2
    return Plot(*map(float, edges)), float(width / height)
