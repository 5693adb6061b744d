import re
import shutil

import numpy as np
import pytest

from tests.commands import beliefmesh, write_arrays
from tests.deploy import cases
from tests.deploy.cases import SCENARIO, write_csv


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out = tmp_path_factory.mktemp("finished")
    beliefmesh("simulate", SCENARIO, "--out", out, "--all-beliefs")
    return out


@pytest.fixture
def out(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out")


def printed_distance(done):
    return float(re.search(r"centralized posterior: (\S+)", done.stdout)[1])


def test_it_prints_the_distance_that_the_oracle_finds(out):
    done = beliefmesh("verify", SCENARIO, "--out", out)
    wanted = cases.worst_distance(out, [cases.building_posterior()])
    assert printed_distance(done) == pytest.approx(wanted, rel=0.06, abs=0)


@pytest.mark.parametrize(("error", "distance"), [(3e-9, 3e-9), (np.nan, 1.0)])
def test_one_wrong_or_missing_belief_fails_it(out, error, distance):
    beliefs = np.load(out / "beliefs.npy")
    beliefs[0, -1, :2] += error, -error
    np.save(out / "beliefs.npy", beliefs)
    done = beliefmesh("verify", SCENARIO, "--out", out, status=3)
    assert printed_distance(done) == distance
    assert "FAILED: over the tolerance" in done.stdout


def test_the_posterior_alone_is_checked_and_hypotheses_are_matched_by_label(out, tmp_path):
    (out / "beliefs.npy").unlink()
    labels, _, prior = cases.building()
    turned = write_csv(tmp_path / "turned.csv", labels[::-1], prior[::-1])
    beliefmesh("verify", SCENARIO, "--out", out, "--prior", turned)
    other = write_csv(tmp_path / "other.csv", labels, prior[::-1])
    beliefmesh("verify", SCENARIO, "--out", out, "--prior", other, status=3)


def test_a_lost_node_fails_it_though_the_others_are_right(tmp_path):
    options = ["--out", tmp_path, "--all-beliefs", "--kill", "garage@3"]
    beliefmesh("simulate", SCENARIO, *options, status=3)
    done = beliefmesh("verify", SCENARIO, "--out", tmp_path, status=3)
    assert printed_distance(done) <= 1e-9
    assert "left out of at least one epoch: garage" in done.stdout


def test_a_run_that_lacks_epochs_fails_it(tmp_path):
    values = np.random.default_rng(0).normal(size=(3, 4, 2))
    options = ["--topology", "ring:3", "--out", tmp_path / "out", "--log-likelihoods"]
    beliefmesh("simulate", *options, write_arrays(tmp_path / "short", values[:, :3]))
    done = beliefmesh("verify", *options, write_arrays(tmp_path / "all", values), status=3)
    assert "the run has 3 epochs, and the data 4" in done.stdout


def test_when_tracking_a_node_answers_for_each_epoch_but_not_for_inherited_error(tmp_path):
    # Each epoch leaves an error of the same sign, and with no motion they add up.
    data = write_arrays(tmp_path / "data", np.tile([[[0, 0.01]], [[0, 0]], [[0, -0.01]]], (40, 1)))
    scenario = tmp_path / "s.toml"
    scenario.write_text(
        f"topology = 'path:3'\nmethod = 'metropolis'\nlog-likelihoods = '{data}'\nout = 'out'\n"
        "all-beliefs = true\n[grid]\nx = [0, 1, 1]\ny = [0, 0, 1]\n[motion]\nsigma = 0\n"
    )
    beliefmesh("simulate", scenario)
    done = beliefmesh("verify", scenario)
    assert printed_distance(done) > 1e-9
    assert "carried from epoch to epoch" in done.stdout
    beliefs = np.load(tmp_path / "out" / "beliefs.npy")
    beliefs[20, 1] += 5e-9, -5e-9
    np.save(tmp_path / "out" / "beliefs.npy", beliefs)
    beliefmesh("verify", scenario, status=3)


@pytest.mark.parametrize("file", ["result.json", "beliefs.npy", "hypotheses.txt"])
def test_a_damaged_file_gets_one_message(out, file):
    (out / file).write_bytes((out / file).read_bytes()[:9])
    assert "holds no finished run" in beliefmesh("verify", SCENARIO, "--out", out, status=2).stderr


def test_an_empty_folder_gets_one_message(tmp_path):
    done = beliefmesh("verify", SCENARIO, "--out", tmp_path, status=2)
    assert "there is no result.json" in done.stderr
