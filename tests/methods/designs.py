"""Short ways to a tuned, and inputs that are hard on rounding."""

import itertools

import networkx as nx
import numpy as np

from coordinator.methods import Network, tune
from coordinator.methods.lockstep import rules_in_lockstep
from coordinator.settings import Settings
from topologies import generate, matrices

ITERATIVE = ("urw", "metropolis", "uniform", "chebyshev")
METHODS = (*ITERATIVE, "tree")
_SHAPES = {
    "barbell": nx.barbell_graph,
    "bipartite": nx.complete_bipartite_graph,
    "lollipop": nx.lollipop_graph,
    "balanced": nx.balanced_tree,
}


def graph_of(name, seed=0):
    """A generator's graph, or a shape that has no generator, such as `barbell:10,2`."""
    shape, _, sizes = name.partition(":")
    return _SHAPES[shape](*map(int, sizes.split(","))) if shape in _SHAPES else generate(name, seed)


def design_of(graph, method, **options):
    graph = graph_of(graph) if isinstance(graph, str) else graph
    return tune(Network(matrices.adjacency(graph)), Settings(method=method, **options))


def hard_inputs(count, each, rng):
    """Columns of x⁰ ≤ 0. Repeated values make the rounding of a sum lean one way."""
    shape = (count, each)
    nodes = np.arange(count)[:, None]
    somewhere = rng.integers(count, size=each)
    patterns = [
        nodes == 0,
        nodes == count - 1,
        nodes == somewhere,
        nodes != somewhere,
        nodes <= somewhere,
        nodes % 2 == 0,
        np.ones(shape),
        rng.random(shape),
        np.exp(8 * rng.standard_normal(shape)),
        1 + 1e-13 * rng.random(shape),
        np.where(nodes == somewhere, 1, 2.0 ** -rng.uniform(50, 56, each)),
    ]
    return -np.hstack([pattern * 2 ** rng.uniform(0, 8, each) for pattern in patterns])


def true_errors(tuned, x0, rounds):
    """{l: the largest |ŝ − s| / |s|} for each l of `rounds`, with s in extended precision."""
    total = x0.astype(np.longdouble).sum(axis=0)
    steps = itertools.islice(rules_in_lockstep(tuned, x0), max(rounds) + 1)
    return {
        round_: float(np.abs(np.array([rule.estimate() for rule in rules]) / total - 1).max())
        for round_, rules in enumerate(steps)
        if round_ in rounds
    }


def near_limits(graph):
    """`urw` and `uniform` towards both ends of their convergent ranges."""
    degree = max(degree for _, degree in graph.degree)
    highest = np.linalg.eigvalsh(nx.laplacian_matrix(graph, weight=None).toarray())[-1]
    for share in (0.1, 0.5001, 0.9, 0.99):
        yield design_of(graph, "urw", rho=share * 2 / degree)
    for share in (0.1, 0.99):
        yield design_of(graph, "uniform", step=float(share * 2 / highest))


def share_of_allowance(tuned, each, rng):
    """The most of δₗ that rounding takes up, wherever the nodes may stop and well past that."""
    last = tuned.schedule().last
    rounds = {*tuned.schedule().error_in, last + 1, last + 2, last + last // 4 + 20}
    errors = true_errors(tuned, hard_inputs(tuned.network.count, each, rng), rounds)
    return max(
        (error - tuned.iteration_error(round_)) / tuned.rounding_error(round_)
        for round_, error in errors.items()
    )
