"""Every node's belief, on real processes, against the centralized posterior."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

from coordinator import fuse, load_topology
from node_agent import ContradictoryEvidence, InputError
from tests import oracle
from tests.protocol.meshes import METHODS

INF = np.inf


def fuse_and_check(graph, log_likelihoods, prior=None, **options):
    result = fuse(graph, log_likelihoods, prior, **options)
    expected = oracle.posterior([v for v in log_likelihoods.values() if v is not None], prior)
    assert len(result.beliefs) == len(load_topology(graph))
    for belief in (result.posterior, *result.beliefs.values()):
        assert oracle.distance(belief, expected) <= result.error_bound <= 1e-9
    assert result.excluded == []
    return result


def evidence_for(graph, count, seed=0):
    rng = np.random.default_rng(seed)
    return {node: rng.standard_normal(count) for node in load_topology(graph)}


@pytest.mark.parametrize("options", METHODS, ids=lambda options: "-".join(options.values()))
@pytest.mark.parametrize(
    ("graph", "count"),
    [
        pytest.param("tree:8", 5, id="tree"),
        pytest.param("petersen", 5, id="regular"),
        pytest.param("hypercube:3", 5, id="bipartite"),
        pytest.param("scale-free:9,2", 5, id="irregular"),
        pytest.param("path:1", 5, id="one node"),
        pytest.param("path:2", 5, id="two nodes"),
        pytest.param("wheel:4", 1, id="K=1"),
        pytest.param(nx.lollipop_graph(3, 1), 100_000, id="K=100000"),
    ],
)
def test_every_node_ends_with_the_centralized_posterior(graph, count, options):
    evidence = evidence_for(graph, count)
    first, *_, last = [*evidence.values()] * 2
    first += 1e12
    last[1::3] = -INF
    prior = np.random.default_rng(1).random(count)
    result = fuse_and_check(graph, evidence, prior, **options)
    assert not any(belief[1::3].any() for belief in result.beliefs.values())


def test_karate_with_its_weights_and_its_own_node_objects():
    graph = nx.karate_club_graph()
    result = fuse_and_check(graph, {int(n): v for n, v in evidence_for(graph, 4).items()})
    assert list(result.beliefs) == list(graph)
    assert result.plan["self_loops"] == 422
    assert result.messages == 2 * 78 * result.rounds


@pytest.mark.parametrize("never", [-INF, -1e20])
def test_a_hypothesis_of_probability_zero_needs_no_floor(never):
    result = fuse("path:3", {0: [never, 0, -1], 1: [0, -2, 0], 2: [0, 0, 0]})
    for node in range(3):
        assert oracle.distance(result.beliefs[node], [0, 1 / (1 + np.e), 1 / (1 + 1 / np.e)]) < 1e-9
        assert result.beliefs[node][0] == 0
    assert result.error_bound <= 1e-9


def test_sharply_conflicting_nodes_come_out_right():
    evidence = {0: [0, -5000, -4999], 1: [-5000, 0, -1], 2: [-3, -2, 0], 3: None, 4: [0, 0, 0]}
    fuse_and_check("ring:5", evidence)


@pytest.mark.parametrize(
    ("evidence", "prior"),
    [
        ({0: [0, -INF], 1: [-INF, 0]}, None),
        ({0: [0, -INF], 1: [0, 0]}, [0, 1]),
        ({0: [-INF, -INF], 1: [0, 0]}, None),
    ],
)
def test_evidence_that_rules_out_everything_is_a_named_error(evidence, prior):
    with pytest.raises(ContradictoryEvidence, match="rules out every hypothesis"):
        fuse("path:2", evidence, prior)


@pytest.mark.parametrize(("graph", "links"), [("torus:2x2", 4), ("ring:2", 1)])
def test_a_link_that_wraps_around_onto_another_counts_once(graph, links):
    result = fuse_and_check(graph, evidence_for(graph, 3), method="metropolis")
    assert result.plan["links"] == links


def test_a_link_that_only_one_end_lists_joins_both():
    graph = nx.DiGraph([("a", "b"), ("b", "c"), ("c", "b")])
    assert fuse_and_check(graph, evidence_for(graph, 3)).plan["links"] == 2


def test_one_node_takes_no_round():
    assert fuse_and_check("path:1", {0: [0.0, -1.0]}).rounds == 0


@pytest.mark.parametrize(
    ("evidence", "options", "message"),
    [
        ({0: [0, INF]}, {}, r"node 0 is \+inf for hypothesis '1'"),
        ({0: [np.nan, 0]}, {}, "node 0 is NaN for hypothesis '0'"),
        ({0: [0, 0], 1: [0, 0, 0]}, {}, "node 1 must be one row of 2 values"),
        ({7: [0, 0]}, {}, "node 7 is not in the graph"),
        ({0: [0, 0], "0": [0, 0]}, {}, "given twice"),
        ({}, {}, "no node has a log-likelihood"),
        ([[0, 0]], {}, "must be a dict"),
        ({0: [0, 0]}, {"prior": [1, -1]}, "the prior is -1"),
        ({0: [0, 0]}, {"rho": 1.0}, "does not converge"),
        ({0: [0, 0]}, {"method": "urv"}, "did you mean 'urw'"),
        ({0: [0, 0]}, {"rounds": 2.5}, "^rounds must be"),
    ],
)
def test_a_bad_argument_is_refused(evidence, options, message):
    with pytest.raises(InputError, match=message):
        fuse("ring:3", evidence, **options)


def test_fuse_works_from_a_script_without_a_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from coordinator import fuse\n"
        "print('once')\n"
        "print(fuse('ring:3', {0: [0, 0], 1: [0, 0], 2: [0, -1e3]}).posterior.round(6).tolist())\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("once\n[1.0, 0.0]\n", "")
