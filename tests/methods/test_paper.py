"""The results of the paper, from the notebook functions and from the nodes' rules."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

import topologies
from coordinator.methods.lockstep import estimates_in_lockstep, rules_in_lockstep
from node_agent.errors import InputError
from tests.methods import dense
from tests.methods.designs import design_of, graph_of

REGULAR = ["circulant:10,4", "petersen", "ring:9", "ring:8", "bipartite:4,4", "complete:6"]
TREES = ["path:2", "path:9", "star:7", "tree:15", "balanced:2,3"]


def nth(steps, round_):
    return next(itertools.islice(steps, round_, None))


def inputs(graph):
    return np.random.default_rng(0).standard_normal((len(graph), 3))


def second_modulus(graph, rho):
    """Of P's eigenvalues, leaving out one 1 and, on a bipartite graph, one -1."""
    values = np.linalg.eigvals(topologies.transition_matrix(graph, rho))
    for harmless in (1, -1) if nx.is_bipartite(graph) else (1,):
        values = np.delete(values, np.argmin(np.abs(values - harmless)))
    return np.abs(values).max()


@pytest.mark.parametrize("regularize", [False, True])
def test_p_moves_the_state_by_one_round(regularize):
    graph = nx.karate_club_graph()  # which carries weights, to be ignored
    a = dense.with_self_loops(dense.adjacency(graph)) if regularize else dense.adjacency(graph)
    x0, x1, x2 = itertools.islice(dense.urw_iterates(a, 0.1, inputs(graph)), 3)
    p = topologies.transition_matrix(graph, 0.1, regularize=regularize)
    assert p @ np.vstack([x1, x0]) == pytest.approx(np.vstack([x2, x1]))


@pytest.mark.parametrize("name", TREES)
def test_on_a_tree_p_has_only_the_eigenvalues_one_minus_one_and_zero(name):
    graph = graph_of(name)
    p = topologies.transition_matrix(graph, 1.0)
    # These products are of small integers, so exact: P^m (P² − I) = 0, and the traces count ±1.
    power = np.linalg.matrix_power(p, 2 * len(graph))
    assert np.array_equal(power @ p @ p, power)
    assert (np.trace(power), np.trace(power @ p)) == (2, 0)
    assert list(topologies.eigenvalues(graph, 1.0)) == [1, -1] + [0] * (2 * len(graph) - 2)


def test_leaves_add_only_zeros_to_the_eigenvalues_of_plain_bp():
    graph = nx.lollipop_graph(4, 3)
    p, values = topologies.transition_matrix(graph, 1.0), topologies.eigenvalues(graph, 1.0)
    assert np.poly(values).real == pytest.approx(np.poly(p), abs=1e-9)


@pytest.mark.parametrize("name", TREES)
def test_on_a_tree_fusion_is_exact_after_the_diameter_and_no_sooner(name):
    graph = graph_of(name)
    tuned, diameter = design_of(graph, "urw"), nx.diameter(graph)
    steps = estimates_in_lockstep(tuned, np.eye(len(graph)))
    assert nth(steps, diameter - 1).min() == 0
    assert (next(steps) == 1).all()
    assert list(tuned.schedule().rounds) == [diameter]
    assert (topologies.optimal_rho(graph), topologies.optimal_rate(graph)) == (1, 0)


@pytest.mark.parametrize("name", REGULAR)
@pytest.mark.parametrize("share", [-0.01, 0, 0.01, 0.99, 1, 1.01])
def test_a_regular_graph_converges_just_inside_the_range_and_not_outside(name, share):
    graph = graph_of(name)
    a, x0, is_inside = dense.adjacency(graph), inputs(graph), 0 < share < 1
    rho = share * 2 / a[0].sum()
    p = np.block([[rho * a, (1 - 2 * share) * np.eye(len(a))], [np.eye(len(a)), 0 * a]])
    with np.errstate(over="ignore", invalid="ignore"):
        late = np.linalg.matrix_power(p.astype(np.longdouble), 1 << 16) @ np.vstack(
            [x0 + rho * a @ x0, x0]
        )
        agreed = np.ptp(late, axis=0).max() < 1e-9
    assert agreed == is_inside == topologies.converges(graph, rho)
    if is_inside:
        assert design_of(graph, "urw", rho=rho).rate < 1
    else:
        with pytest.raises(InputError, match="does not converge"):
            design_of(graph, "urw", rho=rho)


@pytest.mark.parametrize(
    ("name", "rho", "expected"),
    [
        ("karate", 0.1, True),
        ("karate", 0.5, False),
        ("grid:3x4", 0.5, True),
        ("grid:3x4", 0.8, False),
        ("lollipop:3,2", 1.0, False),
        ("ring:5", 1.0, False),
        ("tree:9", 1.0, True),
    ],
)
def test_converges_agrees_with_iteration_on_any_graph(name, rho, expected):
    graph = graph_of(name)
    x = nth(dense.urw_iterates(dense.adjacency(graph), rho, inputs(graph)), 600)
    settled = bool(np.abs(x).max() < 10 and np.ptp(x, axis=0).max() < 1e-6)
    assert topologies.converges(graph, rho) == settled == expected


@pytest.mark.parametrize("name", ["circulant:10,4", "grid:3x4", "karate"])
@pytest.mark.parametrize("regularize", [False, True])
def test_the_limit_value_is_where_iteration_ends(name, regularize):
    graph = graph_of(name)
    a = dense.with_self_loops(dense.adjacency(graph)) if regularize else dense.adjacency(graph)
    limit = topologies.limit_value(graph, 0.1, inputs(graph), regularize=regularize)
    assert np.abs(nth(dense.urw_iterates(a, 0.1, inputs(graph)), 1500) - limit).max() < 1e-12


def test_there_is_no_limit_value_without_convergence():
    with pytest.raises(topologies.TopologyError, match="no limit"):
        topologies.limit_value(graph_of("ring:5"), 1.0, np.ones(5))


@pytest.mark.parametrize("name", ["karate", "ring:8", "tree:15", "complete:5"])
def test_the_rules_conserve_twice_the_sum_in_every_round(name):
    graph = graph_of(name)
    tuned, x0 = design_of(graph, "urw"), inputs(graph)
    degree = dense.adjacency(graph).sum(axis=1)
    kept = 1 - tuned.details["rho"] * (degree if nx.is_tree(graph) else 0 * degree + degree.max())
    steps = (np.array([rule.x for rule in rules]) for rules in rules_in_lockstep(tuned, x0))
    for before, x in itertools.pairwise(itertools.islice(steps, 30)):
        assert x.sum(axis=0) + kept @ before == pytest.approx(2 * x0.sum(axis=0), abs=1e-11)


@pytest.mark.parametrize("name", REGULAR)
def test_the_optimal_rho_beats_a_fine_scan(name):
    graph = graph_of(name)
    scan = np.linspace(0, 2 / dense.adjacency(graph)[0].sum(), 102)[1:-1]
    rates = [second_modulus(graph, rho) for rho in scan]
    best = topologies.optimal_rate(graph)
    # A double root, which rounding splits by its own square root.
    assert second_modulus(graph, topologies.optimal_rho(graph)) == pytest.approx(best, abs=1e-6)
    assert best < min(rates)
    assert [topologies.urw_rate(graph, rho) for rho in scan[::9]] == pytest.approx(rates[::9])


@pytest.mark.parametrize("name", ["ring:8", "hypercube:3", "bipartite:4,4"])
def test_the_first_step_cancels_the_minus_one_of_a_bipartite_graph(name):
    graph = graph_of(name)
    assert np.abs(topologies.eigenvalues(graph, topologies.optimal_rho(graph)) + 1).min() < 1e-9
    x0 = np.array([[float(side)] for _, side in sorted(_sides(graph))])
    last = nth(estimates_in_lockstep(design_of(graph, "urw"), x0), 60)
    assert np.abs(last - x0.sum()).max() < 1e-12


def _sides(graph):
    return ((int(node), side) for node, side in nx.bipartite.color(graph).items())


def test_the_figures_of_the_circulant_graph():
    graph = graph_of("circulant:10,4")
    rate, rho = topologies.optimal_rate(graph), topologies.optimal_rho(graph)
    assert math.floor(100 * 2 * rate / rho) == 223  # μ̃ = √5, which the paper cuts short
    assert round(rate, 2) == 0.31
    assert round(design_of(graph, "uniform", step=0.25).rate, 2) == 0.56


@pytest.mark.parametrize("degree", [3, 4])
def test_large_random_regular_graphs_approach_the_limits(degree):
    graph, limits = graph_of(f"regular:2000,{degree}"), topologies.large_graph_limits(degree)
    assert limits.rho == 1 / (degree - 1)
    assert topologies.optimal_rho(graph) == pytest.approx(limits.rho, rel=0.01)
    assert topologies.optimal_rate(graph) == pytest.approx(limits.urw_rate, rel=0.02)
    assert design_of(graph, "metropolis").rate == pytest.approx(limits.metropolis_rate, rel=0.01)


def test_the_limiting_ratio_at_degree_four():
    assert topologies.large_graph_limits(4).ratio == pytest.approx(0.6467, abs=5e-5)


def test_the_functions_refuse_a_disconnected_graph():
    with pytest.raises(topologies.TopologyError, match="not connected"):
        topologies.optimal_rho(nx.Graph([(0, 1), (2, 3)]))
