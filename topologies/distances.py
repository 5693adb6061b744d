"""The diameter and the centre of a connected graph, and its shallowest spanning tree."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from topologies.matrices import Indices, Sparse, degrees, from_links, is_tree, neighbours

_SWEEPS = 24
# Nodes and links visited in all by the exhaustive search: a few seconds' worth.
_VISITS_MAX = 600_000_000
_CENTRE_VISITS_MAX = 20_000_000


@dataclass(frozen=True)
class Extent:
    diameter_at_least: int
    diameter_at_most: int
    """The two are equal unless the graph is too large to search from every node."""
    centres: Indices
    """The nodes of the lowest eccentricity that is known."""


def hops_from(matrix: Sparse, *sources: int) -> Indices:
    hops = csgraph.dijkstra(matrix, indices=sources, unweighted=True, min_only=True)
    return np.asarray(hops, dtype=np.intp)


def two_colouring(matrix: Sparse) -> Indices | None:
    """+1 and -1 for the two sides of a bipartite graph; None for any other."""
    side = 1 - 2 * (hops_from(matrix, 0) % 2)
    rows, columns = matrix.nonzero()
    return side if (side[rows] != side[columns]).all() else None


def extent(matrix: Sparse) -> Extent:
    """A few searches bound every node's eccentricity; only the undecided get one of their own."""
    count = matrix.shape[0]
    low, high = np.zeros(count, np.intp), np.full(count, count, np.intp)
    high[degrees(matrix) == count - 1] = min(1, count - 1)  # next to every other node
    for sweep in range(_SWEEPS):
        open_ = _undecided(low, high)
        if not open_.size:
            break
        hops = hops_from(matrix, open_[np.argmax(high[open_] if sweep % 2 else -low[open_])])
        low = np.maximum(low, np.maximum(hops, hops.max() - hops))
        high = np.minimum(high, hops + hops.max())
    open_ = _undecided(low, high)
    if open_.size * (count + matrix.nnz) <= _VISITS_MAX:
        low[open_] = high[open_] = [_eccentricity(matrix, node) for node in open_]
    return Extent(int(low.max()), int(high.max()), np.flatnonzero(high == high.min()))


def _undecided(low: Indices, high: Indices) -> Indices:
    return np.flatnonzero((low < high) & ((high > low.max()) | (low <= high.min())))


def _eccentricity(matrix: Sparse, node: int) -> int:
    order, parents = csgraph.breadth_first_order(matrix, node)
    parent_of, farthest, hops = parents.data, int(order[-1]), 0
    while farthest != node:
        farthest, hops = parent_of[farthest], hops + 1
    return hops


@dataclass(frozen=True)
class SpanningTree:
    """Rooted at its centre: a node, whose parent is -1, or a link, whose ends are each other's."""

    links: Sparse
    parents: Indices
    depths: Indices
    centre_is_link: bool

    @property
    def diameter(self) -> int:
        return 2 * int(self.depths.max()) + self.centre_is_link


def shallowest_tree(matrix: Sparse, centres: Indices) -> SpanningTree:
    """Breadth-first from a central link if one saves a round, and else from a central node."""
    tree = _grown_from(matrix, int(centres[0]))
    if not is_tree(matrix):
        is_central = np.zeros(matrix.shape[0], bool)
        is_central[centres] = True
        links = ((a, b) for a in centres for b in neighbours(matrix, a) if a < b and is_central[b])
        tries = 1 + _CENTRE_VISITS_MAX // (matrix.shape[0] + matrix.nnz + 2000)
        for _, (a, b) in zip(range(tries), links, strict=False):
            if hops_from(matrix, a, b).max() < tree.depths.max():
                tree = _grown_from(matrix, int(a), int(b))
                break
    return _grown_from(tree.links, *_centre_of(tree.links))


def _grown_from(matrix: Sparse, *roots: int) -> SpanningTree:
    hops, parents, _ = csgraph.dijkstra(
        matrix, indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )
    parents[list(roots)] = roots[::-1] if len(roots) == 2 else -1
    children = np.flatnonzero(parents >= 0)
    links = from_links(matrix.shape[0], children, parents[children])
    return SpanningTree(links, parents.astype(np.intp), hops.astype(np.intp), len(roots) == 2)


def _centre_of(tree: Sparse) -> list[int]:
    from_one_end = hops_from(tree, int(np.argmax(hops_from(tree, 0))))
    from_other_end = hops_from(tree, int(np.argmax(from_one_end)))
    eccentricity = np.maximum(from_one_end, from_other_end)
    return [int(node) for node in np.flatnonzero(eccentricity == eccentricity.min())]
