"""A graph as a sparse matrix, in the order of its nodes and without any weights."""

from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Sparse = Any  # scipy.sparse.csr_array, which ships no types


def adjacency(graph: nx.Graph) -> Sparse:
    index = {node: number for number, node in enumerate(graph)}
    ends = np.array([(index[a], index[b]) for a, b in graph.edges() if a != b], dtype=np.int32)
    return from_links(len(index), *ends.reshape(-1, 2).T)


def from_links(count: int, first: NDArray[Any], second: NDArray[Any]) -> Sparse:
    ends = np.concatenate([first, second]), np.concatenate([second, first])
    matrix = sparse.csr_array(
        (np.ones(ends[0].size), tuple(end.astype(np.int32) for end in ends)), shape=(count, count)
    )
    matrix.data[:] = 1.0  # a link that was listed twice
    return matrix


def degrees(matrix: Sparse) -> Indices:
    return np.asarray(np.diff(matrix.indptr), dtype=np.intp)


def neighbours(matrix: Sparse, node: int) -> Indices:
    return np.asarray(matrix.indices[matrix.indptr[node] : matrix.indptr[node + 1]], dtype=np.intp)


def link_count(matrix: Sparse) -> int:
    return int(matrix.nnz // 2)


def is_tree(matrix: Sparse) -> bool:
    """Of a connected graph."""
    return bool(link_count(matrix) == matrix.shape[0] - 1)


def laplacian(weights: Sparse) -> Sparse:
    return sparse.csr_array(sparse.diags_array(weights.sum(axis=1)) - weights)


def metropolis_weights(matrix: Sparse) -> Sparse:
    """1 / (max(dₙ, dₘ) + 1) on each link."""
    degree = degrees(matrix)
    weights = matrix.copy()
    weights.data = 1 / (np.maximum(np.repeat(degree, degree), degree[matrix.indices]) + 1)
    return weights
