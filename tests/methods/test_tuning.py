"""What the tuners promise, against dense iteration and against the nodes' rules."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import topologies
from coordinator.methods import Network, tune
from coordinator.methods.choice import check_runnable
from coordinator.methods.lockstep import estimates_in_lockstep, rules_in_lockstep
from coordinator.settings import Settings
from node_agent.errors import InputError
from tests.methods import dense
from tests.methods.designs import ITERATIVE, METHODS, design_of, graph_of
from topologies.matrices import adjacency

# nodes, links, diameter, self-loops; rho, URW's rate, Metropolis's; rounds of the four below
REFERENCE = {
    "circulant:10,4": ((10, 20, 3, 0), (0.273350, 0.3056, 0.6472), (50, 22, 19, 5)),
    "complete:8": ((8, 28, 1, 0), (0.143594, 0.0718, 0), (1, 11, 1, 2)),
    "bipartite:4,4": ((8, 16, 2, 0), (0.25, 0, 0.6), (41, 2, 14, 3)),
    "ring:32": ((32, 32, 16, 0), (0.836757, 0.8207, 0.9872), (1662, 129, 121, 31)),
    "ring:33": ((33, 33, 16, 0), (0.913195, 0.9091, 0.9880), (1767, 236, 124, 32)),
    "torus:8x8": ((64, 128, 8, 0), (0.328730, 0.5612, 0.8828), (178, 46, 44, 15)),
    "grid:10x10": ((100, 180, 18, 40), (0.409878, 0.7997, 0.9795), (1063, 117, 106, 19)),
    "path:20": ((20, 19, 19, 0), (1, 0, 0.9918), (2598, 19, 145, 19)),
    "karate": ((34, 78, 5, 422), (0.095403, 0.7886, 0.9688), (703, 112, 45, 5)),
}
ASSORTED = [
    *("path:2", "ring:3", "ring:12", "star:9", "wheel:12", "petersen", "hypercube:4", "grid:3x5"),
    *("tree:20", "barbell:6,2", "lollipop:8,4", "scale-free:40,2", "geometric:30,0.4"),
    *("bipartite:3,7", "regular:30,3"),
]


@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference_values(name):
    sizes, (rho, urw_rate, metropolis_rate), rounds = REFERENCE[name]
    designs = [design_of(name, method) for method in ("metropolis", "urw", "chebyshev", "tree")]
    metropolis, urw, *_ = designs
    network = urw.network
    diameter = network.extent.diameter_at_most
    assert (network.count, network.link_count, diameter, urw.details["self_loops"]) == sizes
    assert urw.details["rho"] == pytest.approx(rho, abs=5e-7)
    assert (urw.rate, metropolis.rate) == pytest.approx((urw_rate, metropolis_rate), abs=5e-5)
    assert tuple(tuned.rounds_for(1e-9) for tuned in designs) == rounds


@pytest.mark.parametrize("method", ITERATIVE)
@pytest.mark.parametrize("name", ["karate", "ring:8", "tree:12"])
def test_the_rules_follow_their_equations(name, method):
    graph = graph_of(name)
    x0 = np.random.default_rng(0).standard_normal((len(graph), 2))
    ours = estimates_in_lockstep(design_of(graph, method), x0)
    for _, estimates, expected in zip(
        range(20), ours, dense.estimates(graph, method, x0), strict=False
    ):
        assert np.abs(estimates - expected).max() < 1e-11


@pytest.mark.parametrize("method", ITERATIVE)
@pytest.mark.parametrize("name", ASSORTED)
def test_planned_rounds_are_enough_and_at_most_a_quarter_more(name, method):
    graph = graph_of(name)
    tuned = design_of(graph, method)
    for tolerance in (1e-3, 1e-9):
        needed = dense.rounds_needed(graph, method, tolerance)
        assert needed <= tuned.rounds_for(tolerance) <= 1.25 * needed


@pytest.mark.parametrize("method", ["urw", "chebyshev"])
def test_planned_rounds_are_still_tight_at_500_nodes(method):
    graph = graph_of("regular:500,24")
    needed = dense.rounds_needed(graph, method)
    assert needed <= design_of(graph, method).rounds_for(1e-9) <= 1.25 * needed


@pytest.mark.parametrize("name", ["complete:5", "ring:8", "wheel:9", "star:5"])
@pytest.mark.parametrize("share", [0.2, 0.7, 0.97])
def test_the_error_is_known_round_by_round_at_any_rho(name, share):
    graph = graph_of(name)
    rho = share * 2 / dense.adjacency(graph).sum(axis=1).max()
    tuned = design_of(graph, "urw", rho=rho)
    rounds = tuned.rounds_for(1e-6)
    errors = list(itertools.islice(dense.errors(graph, "urw", rho=rho), rounds + 1))
    assert errors[rounds] <= 1e-6
    for round_ in range(0, rounds, 1 + rounds // 30):
        assert errors[round_] <= tuned.iteration_error(round_) <= 1.001 * errors[round_] + 1e-12


@pytest.mark.parametrize(
    ("name", "method", "rounds"),
    [
        *((f"complete:{n}", method, 1) for n in (2, 8, 49) for method in ITERATIVE[1:]),
        *((f"bipartite:{k},{k}", "urw", 2) for k in (2, 4, 49)),
        *(("path:1", method, 0) for method in (*METHODS, "auto")),
    ],
)
def test_an_exact_plan_stops_at_its_exact_round(name, method, rounds):
    tuned = design_of(name, method)
    schedule = tuned.schedule()
    assert (schedule.first, schedule.last, tuned.rounds_for(1e-9)) == (rounds, rounds, rounds)
    steps = estimates_in_lockstep(tuned, np.eye(tuned.network.count))
    error = np.abs(next(itertools.islice(steps, rounds, None)) - 1).max()
    assert error <= schedule.errors[0] < 1e-12


def test_a_step_that_is_only_nearly_exact_is_not_taken_for_exact():
    tuned = design_of("complete:8", "uniform", step=0.125 * (1 + 1e-13))
    assert tuned.relative_error(1) > 7e-13
    assert tuned.schedule().last == 2


@pytest.mark.parametrize("method", ITERATIVE)
def test_a_schedule_falls_from_a_half_to_the_floor_in_small_steps(method):
    schedule = design_of("barbell:5,2", method).schedule()
    assert schedule.errors[0] <= 0.5
    assert schedule.errors[-1] < 2e-13
    assert (np.diff(schedule.errors) < 0).all()
    assert (np.diff(schedule.rounds) <= 2 + 0.1 * schedule.rounds[:-1]).all()


@pytest.mark.parametrize("rounds", [0, 4, 5, 30])
def test_fixed_rounds_make_a_schedule_of_that_round_alone(rounds):
    graph = graph_of("karate")
    schedule = design_of(graph, "urw").schedule(rounds)
    assert list(schedule.rounds) == [rounds]
    assert schedule.errors[0] >= next(itertools.islice(dense.errors(graph, "urw"), rounds, None))


@pytest.mark.parametrize("name", [*ASSORTED, "complete:8", "torus:4x5"])
def test_tree_is_exact_within_twice_the_radius_and_two_messages_a_link(name):
    graph = graph_of(name)
    tuned = design_of(graph, "tree")
    rounds, messages = tuned.rounds_for(1e-9), 0
    assert nx.diameter(graph) <= rounds <= 2 * nx.radius(graph)
    assert (tuned.network.links.toarray() <= dense.adjacency(graph)).all()
    steps = rules_in_lockstep(tuned, np.eye(len(graph)))
    for round_, rules in zip(range(1, rounds + 1), steps, strict=False):
        messages += sum(len(sent[0]) for rule in rules if (sent := rule.outgoing(round_)))
    assert all((rule.estimate() == 1).all() for rule in next(steps))
    assert messages == tuned.messages(rounds) == 2 * (len(graph) - 1)


@pytest.mark.parametrize("name", ["karate", "scale-free:30,2", "grid:4x4", "barbell:5,1"])
def test_deleting_links_keeps_the_graph_connected_and_the_best_stage(name):
    graph = graph_of(name)
    stages = list(topologies.edge_deletion_stages(graph))
    for stage, rate in stages:
        assert nx.is_connected(stage)
        assert set(stage) == set(graph)
        assert all(graph.has_edge(*link) for link in stage.edges)
        a = dense.with_self_loops(dense.adjacency(stage))
        assert rate**2 == pytest.approx(dense.best_rho(a) * a[0].sum() - 1)
    tuned = design_of(graph, "urw", regularize="delete-edges")
    assert tuned.rate == pytest.approx(min(rate for _, rate in stages))
    assert tuned.details["deleted_links"] == graph.number_of_edges() - tuned.network.link_count
    steps = estimates_in_lockstep(tuned, np.eye(len(graph)))
    assert np.abs(next(itertools.islice(steps, tuned.rounds_for(1e-9), None)) - 1).max() <= 1e-9


def test_deleting_links_speeds_up_graphs_with_hubs():
    assert design_of("karate", "urw", regularize="delete-edges").rate <= 0.7765
    plain, pruned = (
        design_of("scale-free:120,3", "urw", regularize=way)
        for way in ("self-loops", "delete-edges")
    )
    assert nx.is_connected(nx.from_scipy_sparse_array(pruned.network.links))
    assert pruned.rate < plain.rate - 0.05


def test_self_loops_fill_each_node_up_to_the_largest_degree():
    assert topologies.self_loops(nx.star_graph(3)) == {0: 0, 1: 2, 2: 2, 3: 2}


@pytest.mark.parametrize(
    ("name", "winner", "reason"),
    [
        ("karate", "tree", "5 (66 messages); next is chebyshev with 45"),
        ("bipartite:4,4", "urw", "2 (64 messages); next is tree with 3"),
        ("complete:8", "metropolis", "1 (56 messages), as has uniform"),
        ("path:20", "tree", "urw has as few but more messages"),
    ],
)
def test_auto_takes_the_fewest_rounds_and_says_why(name, winner, reason):
    tuned = design_of(name, "auto")
    assert tuned.method == winner
    assert tuned.details["why"].startswith(winner)
    assert reason in tuned.details["why"]


def test_tree_is_neither_run_nor_chosen_for_fewer_rounds_than_it_needs():
    network, settings = Network(adjacency(graph_of("karate"))), Settings(method="tree", rounds=4)
    with pytest.raises(InputError, match="round 5"):
        check_runnable(tune(network, settings), settings)
    assert tune(network, replace(settings, method="auto")).method == "chebyshev"


@pytest.mark.parametrize("step", [0, -0.1, 0.5, float("nan")])
def test_a_step_that_does_not_converge_is_refused(step):
    with pytest.raises(InputError, match=r"between 0 and 0\.5$"):
        design_of("ring:8", "uniform", step=step)


@pytest.mark.parametrize(("rho", "cause"), [(1e-8, "over the limit"), (1e-300, "too slowly")])
def test_a_plan_that_would_not_finish_is_refused_unless_the_rounds_are_fixed(rho, cause):
    tuned = design_of("ring:8", "urw", rho=rho)
    with pytest.raises(InputError, match=cause):
        check_runnable(tuned, Settings(rho=rho))
    check_runnable(tuned, Settings(rho=rho, rounds=5))
    assert tuned.schedule(5).errors[0] >= 1
