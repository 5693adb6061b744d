"""Graphs by name, such as `ring:12` or `torus:4x4`. Their nodes are named 0 to N-1."""

import difflib
import math
import random
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import networkx as nx

from topologies.errors import LINKS_MAX, TopologyError, check_size

_ATTEMPTS_MAX = 100


@dataclass(frozen=True)
class _Generator:
    form: str
    size: Callable[..., tuple[float, float]]
    """Nodes and links, known before anything is built."""
    build: Callable[..., nx.Graph]
    is_random: bool = False


def _lattice(rows: int, columns: int, *, periodic: bool) -> nx.Graph:
    graph = nx.grid_2d_graph(rows, columns, periodic=periodic)
    nx.set_node_attributes(graph, {node: node[::-1] for node in graph}, "pos")
    return graph


def _circulant(nodes: int, degree: int) -> nx.Graph:
    _check_regular(nodes, degree)
    offsets = list(range(1, degree // 2 + 1))
    if degree % 2:
        offsets.append(nodes // 2)  # The link to the opposite node adds one to each degree.
    return nx.circulant_graph(nodes, offsets)


def _regular(nodes: int, degree: int, rng: random.Random) -> nx.Graph:
    _check_regular(nodes, degree)
    if degree == 2:  # the only connected one is a ring, which chance seldom finds
        return nx.cycle_graph(rng.sample(range(nodes), nodes))
    if degree > nodes // 2:  # pairing at random gets stuck on dense graphs
        return nx.complement(nx.random_regular_graph(nodes - 1 - degree, nodes, rng))
    return nx.random_regular_graph(degree, nodes, rng)


def _check_regular(nodes: int, degree: int) -> None:
    if degree >= nodes or nodes * degree % 2 or (degree == 1 and nodes > 2):
        raise TopologyError(
            f"no connected graph has {nodes} nodes of degree {degree}: "
            "the degree must be below N, and N times the degree even"
        )


def _scale_free(nodes: int, links: int, rng: random.Random) -> nx.Graph:
    if links >= nodes:
        raise TopologyError("M, the links of each new node, must be below N")
    return nx.barabasi_albert_graph(nodes, links, rng)


_GENERATORS = {
    "ring": _Generator("N", lambda n: (n, n), nx.cycle_graph),
    "path": _Generator("N", lambda n: (n, n), nx.path_graph),
    "star": _Generator("N", lambda n: (n, n), lambda n: nx.star_graph(n - 1)),
    "wheel": _Generator("N", lambda n: (n, 2 * n), nx.wheel_graph),
    "complete": _Generator("N", lambda n: (n, n * (n - 1) // 2), nx.complete_graph),
    "grid": _Generator("RxC", lambda r, c: (r * c, 0), lambda r, c: _lattice(r, c, periodic=False)),
    "torus": _Generator("RxC", lambda r, c: (r * c, 0), lambda r, c: _lattice(r, c, periodic=True)),
    "hypercube": _Generator("D", lambda d: (2 ** min(d, 64), 0), nx.hypercube_graph),
    "circulant": _Generator("N,K", lambda n, k: (n, n * k // 2), _circulant),
    "petersen": _Generator("", lambda: (10, 15), nx.petersen_graph),
    "karate": _Generator("", lambda: (34, 78), nx.karate_club_graph),
    "regular": _Generator("N,K", lambda n, k: (n, n * k // 2), _regular, is_random=True),
    "tree": _Generator(
        "N", lambda n: (n, n), lambda n, rng: nx.random_labeled_tree(n, seed=rng), is_random=True
    ),
    "geometric": _Generator(
        "N,RADIUS",
        lambda n, r: (n, min(n, LINKS_MAX) ** 2 / 2 * min(1.0, math.pi * min(r, 1) ** 2)),
        lambda n, r, rng: nx.random_geometric_graph(n, r, seed=rng),
        is_random=True,
    ),
    "scale-free": _Generator("N,M", lambda n, m: (n, n * m), _scale_free, is_random=True),
}
FORMS = tuple(f"{name}:{entry.form}".rstrip(":") for name, entry in _GENERATORS.items())


def is_generator(text: str) -> bool:
    return _split(text)[0] in _GENERATORS


def nearest_form(text: str) -> str | None:
    """The form of the generator that `text` most resembles, if it resembles any."""
    names = list(_GENERATORS)
    nearest = difflib.get_close_matches(_split(text)[0], names, n=1)
    return FORMS[names.index(nearest[0])] if nearest else None


def generate(text: str, seed: int = 0) -> nx.Graph:
    """A connected simple graph. Nodes that have a natural place carry it as `pos`."""
    name, given = _split(text)
    if name not in _GENERATORS:
        raise TopologyError(f"unknown generator; there are {', '.join(FORMS)}")
    generator = _GENERATORS[name]
    arguments = _arguments(name, given, generator.form)
    nodes, links = generator.size(*arguments)
    check_size(nodes, links)
    rng = [random.Random(seed)] if generator.is_random else []
    attempts = max(3, min(_ATTEMPTS_MAX, LINKS_MAX // int(nodes + links))) if rng else 1
    for _ in range(attempts):
        graph = generator.build(*arguments, *rng)
        if nx.is_connected(graph):
            return _numbered(graph)
    raise TopologyError(f"none of {attempts} tries was connected; ask for more links")


def _split(text: str) -> tuple[str, str]:
    name, _, given = text.partition(":")
    return name.strip().lower().replace("_", "-"), given.strip().lower()


def _arguments(name: str, given: str, form: str) -> list[Any]:
    labels = re.split("[,x]", form) if form else []
    parts = re.split("[,x×]", given) if given else []
    try:
        values = [
            float(part) if label == "RADIUS" else int(part)
            for label, part in zip(labels, parts, strict=True)
        ]
    except ValueError:
        values = [0]
    if not all(value > 0 for value in values):
        raise TopologyError(
            f"write it as {name}:{form} with numbers above 0" if form else f"write it as {name}"
        )
    return values


def _numbered(graph: nx.Graph) -> nx.Graph:
    """Without weights and self-loops, which networkx adds to some."""
    names = {node: str(index) for index, node in enumerate(sorted(graph))}
    simple = nx.Graph()
    for node, name in names.items():
        position = graph.nodes[node].get("pos")
        simple.add_node(name, **({"pos": tuple(map(float, position))} if position else {}))
    simple.add_edges_from((names[a], names[b]) for a, b in graph.edges if a != b)
    return simple
