"""The analysis of uniformly reweighted belief propagation, as plain functions of a graph.

The state z = (xˡ, xˡ⁻¹) moves by P = [[ρA, I − ρD], [I, 0]]. With `regularize`, each node has
first added self-loops up to the largest degree k; a loop adds 1 to A's diagonal and to D.
"""

import math
from dataclasses import dataclass

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike, NDArray

from topologies.errors import TopologyError
from topologies.matrices import Array, Sparse, adjacency, degrees, is_tree
from topologies.spectra import Spectrum

_MATRIX_NODES_MAX = 3000


@dataclass(frozen=True)
class RegularSpectrum:
    """All that the speed of URW depends on, once every node has degree k."""

    degree: int
    second: float
    """μ̃, the largest |μ| below k among the eigenvalues of A."""

    @classmethod
    def of(cls, matrix: Sparse, spectrum: Spectrum | None = None) -> "RegularSpectrum":
        degree = int(degrees(matrix).max())
        spectrum = spectrum or Spectrum(matrix)  # self-loops leave L as it is, so A = kI − L
        if not degree or (2 * degree == spectrum.count and spectrum.alternates):  # K_k,k
            return cls(degree, 0.0)
        return cls(degree, max(degree - spectrum.lowest, spectrum.highest_within - degree))

    @property
    def best_rho(self) -> float:
        """2 / (k + √(k² − μ̃²)), which unlike the paper's form is not 0/0 at μ̃ = 0."""
        k = self.degree
        return 2 / (k + math.sqrt((k - self.second) * (k + self.second)))

    @property
    def best_rate(self) -> float:
        return self.best_rho * self.second / 2

    def rate(self, rho: float) -> float:
        """The largest modulus among the roots of λ² − ρμλ + ρk − 1, but for 1 and −1."""
        if rho == self.best_rho:  # a double root, which the formula below would blur
            return self.best_rate
        half, product = abs(rho) * self.second / 2, rho * self.degree - 1
        largest = half + math.sqrt(half**2 - product) if half**2 > product else math.sqrt(product)
        return max(largest, abs(product))


def optimal_rho(graph: nx.Graph) -> float:
    """1 on a tree, and otherwise the fastest ρ for the graph with its self-loops."""
    matrix = _connected(graph)
    return 1.0 if is_tree(matrix) else RegularSpectrum.of(matrix).best_rho


def optimal_rate(graph: nx.Graph) -> float:
    """The factor by which the error falls in each round at `optimal_rho`; 0 on a tree."""
    matrix = _connected(graph)
    return 0.0 if is_tree(matrix) else RegularSpectrum.of(matrix).best_rate


def urw_rate(graph: nx.Graph, rho: float) -> float:
    """|λ₂| of P at any ρ, for the graph with its self-loops."""
    return RegularSpectrum.of(_connected(graph)).rate(rho)


def transition_matrix(graph: nx.Graph, rho: float, *, regularize: bool = False) -> Array:
    """P, dense and of size 2N, in the order of the graph's nodes."""
    if len(graph) > _MATRIX_NODES_MAX:
        raise TopologyError(f"P is dense, so it is built for up to {_MATRIX_NODES_MAX:,} nodes")
    matrix = _connected(graph)
    degree = _degrees(matrix, regularize)
    links = matrix.toarray() + np.diag(degree - degrees(matrix))
    identity = np.eye(len(graph))
    return np.block([[rho * links, identity - rho * np.diag(degree)], [identity, 0 * identity]])


def eigenvalues(graph: nx.Graph, rho: float, *, regularize: bool = False) -> NDArray[np.complex128]:
    """Those of P, the largest modulus first.

    On a tree at ρ = 1 they are 1, −1 and 0, but the 0 has long Jordan blocks, which rounding
    would scatter over a disc. So the factor λ² that each leaf contributes is split off exactly.
    """
    if rho == 1 and not regularize and len(graph) > 1:
        core = nx.k_core(nx.Graph((a, b) for a, b in graph.edges() if a != b), 2)
        if len(core) < len(graph) and nx.is_connected(graph):
            rest = eigenvalues(core, 1.0) if core else np.array([1, -1], np.complex128)
            return np.concatenate([rest, np.zeros(2 * len(graph) - rest.size)])
    values = np.linalg.eigvals(transition_matrix(graph, rho, regularize=regularize))
    return np.asarray(values[np.argsort(-np.abs(values), kind="stable")], dtype=np.complex128)


def converges(graph: nx.Graph, rho: float, *, regularize: bool = False) -> bool:
    """Whether 1 is a simple eigenvalue of P, and all others but one −1 lie inside the circle."""
    matrix = _connected(graph)
    degree = _degrees(matrix, regularize)
    if degree.min() == degree.max():
        return bool(degree[0] == 0 or 0 < rho < 2 / degree[0])
    if rho == 1:
        return is_tree(matrix)
    values = eigenvalues(graph, rho)
    for harmless in (1, -1):  # the first step cancels a simple −1
        nearest = int(np.argmin(np.abs(values - harmless)))
        if abs(values[nearest] - harmless) < 1e-9:
            values = np.delete(values, nearest)
    return bool(np.abs(values).max() < 1 - 1e-9)


def limit_value(graph: nx.Graph, rho: float, x0: ArrayLike, *, regularize: bool = False) -> Array:
    """2s / (2N − ρ tr D), where s is the sum of `x0` over its first axis, the nodes."""
    if not converges(graph, rho, regularize=regularize):
        raise TopologyError(f"there is no limit: rho = {rho} does not converge on this graph")
    trace = _degrees(adjacency(graph), regularize).sum()
    return np.asarray(2 * np.sum(x0, axis=0) / (2 * len(graph) - rho * trace), dtype=np.float64)


@dataclass(frozen=True)
class Limits:
    rho: float
    urw_rate: float
    metropolis_rate: float

    @property
    def ratio(self) -> float:
        return self.urw_rate / self.metropolis_rate


def large_graph_limits(degree: int) -> Limits:
    """For random k-regular graphs as N grows, where μ̃ tends to 2√(k − 1)."""
    if degree < 2:
        raise TopologyError("large regular graphs have a degree of 2 or more")
    root = math.sqrt(degree - 1)
    return Limits(1 / (degree - 1), 1 / root, (1 + 2 * root) / (degree + 1))


def _connected(graph: nx.Graph) -> Sparse:
    if not graph or not nx.is_connected(graph.to_undirected(as_view=True)):
        raise TopologyError("the graph is not connected")
    return adjacency(graph)


def _degrees(matrix: Sparse, regularize: bool) -> NDArray[np.intp]:
    degree = degrees(matrix)
    return np.full_like(degree, degree.max()) if regularize else degree
