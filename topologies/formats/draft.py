"""A graph as a file lists it, and the rules by which it becomes a simple undirected one."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from typing import Any

import networkx as nx

from topologies.errors import TopologyError, check_size

Position = tuple[float, float]
_POSITION_KEYS = (("x", "y"), ("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"))
_DIRECTED = "it is directed, but is read as undirected: every link carries messages both ways"


class Draft:
    def __init__(self) -> None:
        self.notes: list[str] = []
        """What the user should know of how the file was read."""
        self._labels: dict[str, str | None] = {}
        self._positions: dict[str, Position] = {}
        self._links: dict[tuple[str, str], int | None] = {}
        self._repeats = self._loops = 0

    def note_directions(self) -> None:
        """Take note that the graph is given as a directed one."""
        if _DIRECTED not in self.notes:
            self.notes.append(_DIRECTED)

    @property
    def nodes(self) -> Collection[str]:
        return self._labels.keys()

    def add_node(self, node: str, attributes: Mapping[str, Any], line: int | None = None) -> None:
        if node in self._labels:
            raise TopologyError(f"two nodes have the id {node[:80]!r}", line)
        self.mention(node)
        self.describe(node, attributes)

    def mention(self, *nodes: str) -> None:
        """For formats in which naming a node declares it."""
        for node in nodes:
            self._labels.setdefault(node)
        check_size(len(self._labels), 0)

    def describe(self, node: str, attributes: Mapping[str, Any]) -> None:
        lowered = _lowered(attributes)
        label = lowered.get("label", lowered.get("name"))
        if isinstance(label, str | int | float) and str(label).strip():
            self._labels[node] = str(label)
        if (position := position_in(attributes)) is not None:
            self._positions[node] = position

    def add_link(self, first: str, second: str, line: int | None = None) -> None:
        link = min(first, second), max(first, second)
        self._loops += first == second
        self._repeats += first != second and link in self._links
        self._links.setdefault(link, line)
        # A file may list each link both ways. Further repeats cost as much to read as links do.
        check_size(0, max(len(self._links), (len(self._links) + self._repeats + self._loops) / 2))

    def graph(self, clean: Callable[[object], str] = str) -> nx.Graph:
        """Nodes are named by label where each has its own, and else by id."""
        if not self._labels:
            raise TopologyError("there is no node in it")
        names = self._names(clean)
        graph = nx.Graph()
        graph.add_nodes_from(names.values())
        nx.set_node_attributes(graph, {names[n]: at for n, at in self._positions.items()}, "pos")
        for (first, second), line in self._links.items():
            for end in (first, second):
                if end not in names:
                    raise TopologyError(f"a link leads to {end[:80]!r}, which is not a node", line)
            if first != second:
                graph.add_edge(names[first], names[second])
        if self._repeats:
            self.notes.append(f"repeated links were merged: {self._repeats:,}")
        if self._loops:
            self.notes.append(f"self-loops were dropped: {self._loops:,}")
        return graph

    def _names(self, clean: Callable[[object], str]) -> dict[str, str]:
        if any(self._labels.values()):
            try:
                return _distinct({n: clean(label or n) for n, label in self._labels.items()})
            except ValueError as error:
                self.notes.append(f"nodes are named by their ids, not their labels: {error}")
        return _distinct({node: clean(node) for node in self._labels})


def _distinct(names: dict[str, str]) -> dict[str, str]:
    if len(set(names.values())) < len(names):
        name, count = Counter(names.values()).most_common(1)[0]
        raise TopologyError(f"{count} nodes are called {name!r}")
    return names


def _lowered(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {str(key).lower(): value for key, value in attributes.items()} | dict(attributes)


def position_in(attributes: Mapping[str, Any]) -> Position | None:
    """In any of the ways that tools write one."""
    attributes = _lowered(attributes)
    pair = attributes.get("pos")
    if isinstance(pair, str):
        pair = pair.strip('!"()[]').split(",")
    for x, y in _POSITION_KEYS:
        if pair is None and x in attributes and y in attributes:
            pair = attributes[x], attributes[y]
    try:
        position = float(pair[0]), float(pair[1])  # type: ignore[index]
    except (TypeError, ValueError, LookupError, OverflowError):
        return None
    return position if math.isfinite(position[0] - position[1]) else None
