"""Two ways towards a regular graph: adding self-loops, and deleting links."""

from collections.abc import Hashable, Iterator

import networkx as nx
import numpy as np

from topologies.matrices import Sparse, adjacency, degrees, from_links, link_count
from topologies.urw import RegularSpectrum

# Up to here every single deletion is a stage. Beyond, a stage ends when the top degree has fallen.
_FINE_STAGES_LINKS_MAX = 300
_WORSE_STAGES_MAX = 3


def self_loops(graph: nx.Graph) -> dict[Hashable, int]:
    """How many loops each node adds: d_max − dₙ."""
    degree = degrees(adjacency(graph))
    return dict(zip(graph, (degree.max() - degree).tolist(), strict=True))


def edge_deletion_stages(graph: nx.Graph) -> Iterator[tuple[nx.Graph, float]]:
    """Each stage of greedy deletion, the graph itself first, with its rate after self-loops."""
    nodes = list(graph)
    for matrix in _stages(adjacency(graph)):
        stage = nx.Graph()
        stage.add_nodes_from(nodes)
        stage.add_edges_from((nodes[a], nodes[b]) for a, b in zip(*matrix.nonzero(), strict=True))
        yield stage, RegularSpectrum.of(matrix).best_rate


def best_deletion_stage(matrix: Sparse) -> Sparse:
    """The rate goes up and down along the way, so the best stage may well be the first."""
    best, best_rate, worse = matrix, np.inf, 0
    for stage in _stages(matrix):
        rate = RegularSpectrum.of(stage).best_rate
        if rate < best_rate - 1e-12:
            best, best_rate, worse = stage, rate, 0
        elif (
            link_count(matrix) > _FINE_STAGES_LINKS_MAX and (worse := worse + 1) > _WORSE_STAGES_MAX
        ):
            break
    return best


def _stages(matrix: Sparse) -> Iterator[Sparse]:
    """Deletion stops at a regular graph, at a hub of nothing but bridges, and short of a tree."""
    yield matrix
    graph = nx.from_scipy_sparse_array(matrix)
    links, is_fine = link_count(matrix), link_count(matrix) <= _FINE_STAGES_LINKS_MAX
    floor, top = int(degrees(matrix).min()), int(degrees(matrix).max())
    while top > max(floor, 2):
        top -= 1 if is_fine else max(1, top // 8)
        for hub in [node for node, degree in graph.degree if degree > top]:
            deletions = _deletions_at(graph, hub)
            while graph.degree[hub] > top:
                if links <= len(graph) or next(deletions, None) is None:
                    return
                links -= 1
                if is_fine:
                    yield _as_matrix(graph)
        if not is_fine:
            yield _as_matrix(graph)


def _deletions_at(graph: nx.Graph, hub: int) -> Iterator[int]:
    """Delete the hub's links one by one, but for bridges, and give the far end of each.

    The link least missed leads to a busy neighbour, to which there are other short ways.
    """
    own = set(graph[hub])
    ranked = sorted(
        graph[hub], key=lambda other: (-len(graph[other]), -len(own.intersection(graph[other])))
    )
    for other in ranked:
        graph.remove_edge(hub, other)
        if nx.has_path(graph, other, hub):
            yield other
        else:
            graph.add_edge(hub, other)


def _as_matrix(graph: nx.Graph) -> Sparse:
    return from_links(len(graph), *np.array(graph.edges).T)
