"""The protocol without faults, on random graphs, likelihoods, priors and message orders."""

import itertools

import networkx as nx
import numpy as np
import pytest

from coordinator.inputs.topology import load_topology
from coordinator.simulator import Weather
from node_agent.fusion.certificate import error_bound
from tests import oracle
from tests.protocol import meshes

every_method = pytest.mark.parametrize(
    "options", meshes.METHODS, ids=lambda options: "-".join(options.values())
)


def random_inputs(seed, nodes_max=10, **options):
    rng = np.random.default_rng(seed)
    nodes, count = int(rng.integers(1, nodes_max)), int(rng.integers(1, 9))
    return meshes.inputs_for(
        meshes.random_graph(rng, nodes),
        meshes.random_evidence(rng, nodes, 2, count),
        meshes.random_prior(rng, count),
        **options,
    )


def bits_of(run):
    return {
        (belief.name, belief.report.epoch): np.asarray(belief.report.posterior).tolist()
        for belief in run.returned
    }


def normal_evidence(graph, count=8, seed=0):
    return np.random.default_rng(seed).standard_normal((len(graph), 1, count))


@every_method
@pytest.mark.parametrize("batches", [False, True])
def test_error_is_within_the_bound_and_the_bound_within_the_tolerance(options, batches):
    for seed in range(16):
        tolerance = [1e-2, 1e-6, 1e-9, 1e-9][seed % 4]
        inputs = random_inputs(seed, tolerance=tolerance, **options)
        run = meshes.Watched(inputs, Weather(seed=seed), batches=batches).run()
        run.check_the_rule()
        assert len(run.returned) == 2 * len(inputs.graph), seed
        for belief in run.returned:
            assert belief.report.error_bound <= tolerance, seed
            assert belief.excluded == (), seed
            if inputs.request.run.prior is not None:
                assert belief.prior == pytest.approx(
                    inputs.request.run.prior / inputs.request.run.prior.sum()
                ), seed


@every_method
def test_loss_and_order_of_messages_change_no_bit(options):
    for seed in range(100, 103):
        inputs = random_inputs(seed, nodes_max=7, **options)
        calm, *rough = (
            bits_of(meshes.Watched(inputs, weather).run())
            for weather in (Weather(delay_s=0), Weather(0, 0.05, seed), Weather(0.15, 0.01, seed))
        )
        assert rough == [calm, calm], seed


@every_method
def test_all_nodes_stop_in_the_same_round(options):
    graph = nx.lollipop_graph(4, 4)
    evidence = normal_evidence(graph)
    evidence[-1] *= 500  # so that their early estimates of the surprise differ
    run = meshes.Watched(meshes.inputs_for(graph, evidence, **options)).run()
    run.check_the_rule()
    assert len({belief.report.rounds for belief in run.returned}) == 1


@pytest.mark.parametrize("method", ["urw", "metropolis", "uniform", "chebyshev"])
@pytest.mark.parametrize(
    "topology", ["circulant:10,4", "petersen", "grid:3x4", "wheel:9", "ring:9"]
)
def test_the_stop_costs_at_most_a_quarter_more_than_the_bound_needs(topology, method):
    graph = nx.convert_node_labels_to_integers(load_topology(topology))
    evidence = normal_evidence(graph)
    inputs = meshes.inputs_for(graph, evidence, method=method)
    total = (evidence - evidence.max(axis=2, keepdims=True)).sum(axis=0)
    surprise = -np.log(np.exp(total).mean())
    needed = next(
        rounds
        for rounds in itertools.count()
        if error_bound(inputs.request.tuned.relative_error(rounds), surprise, 0) <= 1e-9
    )
    (taken,) = {belief.report.rounds for belief in meshes.Watched(inputs).run().returned}
    assert needed <= taken <= 1.25 * needed


@pytest.mark.parametrize("seed", range(5))
def test_a_tree_takes_exactly_its_diameter(seed):
    graph = nx.random_labeled_tree(3 + 5 * seed, seed=seed)
    run = meshes.Watched(meshes.inputs_for(graph, normal_evidence(graph))).run()
    run.check_the_rule()
    assert {belief.report.rounds for belief in run.returned} == {nx.diameter(graph)}


def test_the_tree_method_sends_two_messages_for_each_link_of_its_tree():
    graph = nx.karate_club_graph()
    run = meshes.Watched(meshes.inputs_for(graph, normal_evidence(graph), method="tree")).run()
    assert sum(belief.report.messages for belief in run.returned) == 2 * (len(graph) - 1)


@pytest.mark.parametrize("rounds", [0, 1, 2, 3, 7, 20])
def test_fixed_rounds_give_the_papers_iterate(rounds):
    graph, rho = nx.lollipop_graph(4, 2), 0.3
    evidence = normal_evidence(graph, count=4)
    links = nx.to_numpy_array(graph)
    degree = links.sum(axis=1).max()
    links += np.diag(degree - links.sum(axis=1))
    iterates = [evidence[:, 0], evidence[:, 0] + rho * links @ evidence[:, 0]]
    while len(iterates) <= rounds:
        iterates.append((1 - rho * degree) * iterates[-2] + rho * links @ iterates[-1])
    estimates = len(graph) * (1 - rho * degree / 2) * iterates[rounds]

    run = meshes.Watched(meshes.inputs_for(graph, evidence, rho=rho, rounds=rounds)).run()

    run.check_the_rule()
    assert len(run.returned) == len(graph)
    for belief in run.returned:
        expected = oracle.posterior([estimates[int(belief.name)]])
        assert oracle.distance(belief.report.posterior, expected) < 1e-14
        assert belief.report.rounds == rounds


@every_method
def test_a_tolerance_that_rounding_puts_out_of_reach_gives_an_honest_bound(options):
    graph = nx.cycle_graph(5)
    evidence = [[[0, -1e13]], [[-1e13, -1]], [[0, 0]], [[0, 0]], [[0, 0]]]
    run = meshes.Watched(meshes.inputs_for(graph, evidence, **options)).run()
    run.check_the_rule()
    assert min(belief.report.error_bound for belief in run.returned) > 1e-9


@every_method
def test_epochs_of_a_recording_share_their_frames_and_each_keeps_its_bound(options):
    graph, rng = nx.petersen_graph(), np.random.default_rng(0)
    evidence = rng.standard_normal((10, 12, meshes.GRID.count)) * np.logspace(-2, 2, 12)[:, None]
    inputs = meshes.inputs_for(graph, evidence, motion=0.8, **options)
    apart, together = (meshes.Watched(inputs, batches=each).run() for each in (False, True))
    together.check_the_rule()
    assert len(together.returned) == 120
    assert max(belief.report.error_bound for belief in together.returned) <= 1e-9
    assert together.network.frames < apart.network.frames * (
        0.8 if inputs.request.tuned.rule == "tree" else 0.2
    )
