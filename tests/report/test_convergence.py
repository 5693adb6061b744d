"""The curves, read back off the chart by its own axes."""

import re

import networkx as nx
import numpy as np
import pytest

from tests import oracle
from tests.commands import result_in, write_arrays
from tests.report.records import made_up, simulated, table, words

DECADES_OFF_MAX = 0.01  # the chart has 2,000 steps for at most 17 decades


def curves(report):
    """{style: {round: log10 of the error}}"""
    chart = report.read_text("utf-8").split('id="convergence"')[1]
    pin = r'x="([\d.]+)%" y="([\d.]+)%">(?:<path[^>]*></path>)?<text class="{}"[^>]*>([\de-]+)<'
    across = [(20 * float(x), int(n)) for x, _, n in re.findall(pin.format("x"), chart)]
    down = [(20 * float(y), np.log10(float(n))) for _, y, n in re.findall(pin.format("y"), chart)]
    round_at, error_at = (np.poly1d(np.polyfit(*np.transpose(t), 1)) for t in (across, down))
    return {
        style: {
            round(round_at(int(x))): error_at(int(y)) for x, y in re.findall(r"(\d+) (\d+)", path)
        }
        for style, path in re.findall(r'<path class="((?:own|other) \w+)" d="([^"]*)"', chart)
    }


def metropolis_errors(graph, evidence, prior, rounds):
    links = nx.to_numpy_array(graph, weight=None)
    degrees = links.sum(axis=1)
    weights = links / (np.maximum.outer(degrees, degrees) + 1)
    weights += np.diag(1 - weights.sum(axis=1))
    exact = oracle.posterior(evidence, prior)
    for round_ in rounds:
        sums = len(graph) * np.linalg.matrix_power(weights, round_) @ evidence
        yield max(oracle.distance(oracle.posterior([row], prior), exact) for row in sums)


def test_true_error_of_metropolis_is_that_of_plain_numpy(tmp_path):
    evidence = np.random.default_rng(2).normal(size=(34, 3))
    (tmp_path / "prior.csv").write_text("0,1,2\n1,5,20\n")
    flags = {"log_likelihoods": write_arrays(tmp_path / "in", evidence), "verify": True}
    drawn = curves(simulated(tmp_path, topology="karate", prior=tmp_path / "prior.csv", **flags))
    rounds, errors = zip(*drawn["other true"].items(), strict=True)
    expected = [*metropolis_errors(nx.karate_club_graph(), evidence, [1, 5, 20], rounds)]
    assert errors == pytest.approx(np.log10(expected), abs=DECADES_OFF_MAX)


@pytest.mark.parametrize("method", ["urw", "metropolis", "uniform", "chebyshev", "tree"])
def test_curves_end_where_the_run_did_and_the_bound_holds(tmp_path, method):
    evidence = np.random.default_rng(3).normal(size=(12, 4))
    evidence[0, 1] = evidence[11, 2] = -np.inf
    flags = {"log_likelihoods": write_arrays(tmp_path / "in", evidence), "verify": True}
    drawn = curves(simulated(tmp_path, topology="grid:3x4", method=method, **flags))
    (entry,) = result_in(tmp_path)["epochs"]
    for style, key in (("own bound", "error_bound"), ("own true", "verified_error")):
        expected = np.log10(max(entry[key], 1e-16))
        assert drawn[style][entry["rounds"]] == pytest.approx(expected, abs=DECADES_OFF_MAX)
    assert all(drawn["own true"][round_] <= bound for round_, bound in drawn["own bound"].items())
    assert ("other true" in drawn) == (method != "metropolis")


def test_replay_of_a_later_epoch_starts_from_the_tracked_prior(tmp_path):
    (tmp_path / "prior.csv").write_text("0,1,2\n90,9,1\n")
    scenario = tmp_path / "track.toml"
    scenario.write_text("[grid]\nx = [0, 2, 1]\ny = [0, 0, 1]\n[motion]\nsigma = 1\n")
    evidence = np.random.default_rng(4).normal(size=(9, 3))
    path = table(tmp_path / "in.csv", range(3), [{0: [-np.inf] * 3}, dict(enumerate(evidence))])
    flags = {"log_likelihoods": path, "prior": tmp_path / "prior.csv", "verify": True}
    report = simulated(tmp_path, scenario, topology="ring:9", **flags)
    prior = oracle.random_walk([90, 9, 1], (0, 2, 1), (0, 0, 1), 1)
    rounds, errors = zip(*curves(report)["other true"].items(), strict=True)
    expected = [*metropolis_errors(nx.cycle_graph(9), evidence, prior, rounds)]
    assert errors == pytest.approx(np.log10(expected), abs=DECADES_OFF_MAX)
    assert "posterior for epoch 1." in words(report)


def test_without_verify_there_are_only_bounds(tmp_path):
    assert set(curves(made_up(tmp_path, 2, [[0.5, 0.5]]))) == {"own bound", "other bound"}


def test_long_replay_is_cut_short_and_says_so(tmp_path):
    flags = {"log_likelihoods": write_arrays(tmp_path / "in", [[0, -1]] * 5), "verify": True}
    report = made_up(tmp_path, 2, [[0.5, 0.5]], method="metropolis", rounds=200_000, **flags)
    assert "The replay of metropolis is cut short at round" in words(report)
    assert max(curves(report)["own true"]) < 100_000


def test_replay_too_large_for_memory_is_left_out_and_says_so(tmp_path):
    flags = {"log_likelihoods": write_arrays(tmp_path / "in", np.zeros((1, 500_000)))}
    flat = np.full(500_000, 2e-6)
    report = made_up(tmp_path, 500_000, [flat], topology="ring:30", verify=True, **flags)
    assert "The true error is left out" in words(report)
    assert "own true" not in curves(report)
