"""Graphs: generators, file formats, distances, spectra and regularization. No sockets, no files."""

from topologies.errors import TopologyError
from topologies.generators import generate
from topologies.regularize import edge_deletion_stages, self_loops
from topologies.urw import (
    converges,
    eigenvalues,
    large_graph_limits,
    limit_value,
    optimal_rate,
    optimal_rho,
    transition_matrix,
    urw_rate,
)

__all__ = [
    "TopologyError",
    "converges",
    "edge_deletion_stages",
    "eigenvalues",
    "generate",
    "large_graph_limits",
    "limit_value",
    "optimal_rate",
    "optimal_rho",
    "self_loops",
    "transition_matrix",
    "urw_rate",
]
