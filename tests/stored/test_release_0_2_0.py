"""What release 0.2.0 wrote still opens, and what it offered is still there."""

import dataclasses
import importlib
import json
import pickle
import subprocess
from pathlib import Path

import numpy as np
import pytest

import beliefmesh as package
from tests import oracle
from tests.commands import beliefmesh, result_in, wait_until
from tests.live.watching import fetch, next_entry, repeating, say
from tests.stored import releases
from topologies import TopologyError

STORED = Path(__file__).with_name("release-0.2.0")
INTERFACE = json.loads((STORED / "interface.json").read_text())
CALLABLES = INTERFACE["names"] | INTERFACE["methods"]
FLOOR_READINGS = STORED / "walks/floor-later.csv"
FLOOR = "--readings", FLOOR_READINGS, "--truth", STORED / "walks/floor-later-truth.csv"
HEARD_IN_THE_STUDY = {"door": "-70", "desk": "-54", "motion": "off"}
ANY_PORT = "tcp://127.0.0.1:0"


# Calibrated folders.


def test_calibrated_labels_find_the_rooms_of_another_walk(stored):
    """How much silence and states weigh may change, so this holds the answers to the truth only."""
    walk = "--readings", "walks/rooms-later.csv"
    beliefmesh("simulate", "calibrated-labels", *walk, "--verify", "--out", "out", cwd=stored)
    entries = result_in(stored / "out")["epochs"]
    truth = [row["room"] for row in oracle.rows_of(STORED / "walks/rooms-later-truth.csv")]
    found = [entry["top"][0]["hypothesis"] for entry in entries]
    assert len(found) == len(truth) == 30
    assert np.mean(np.array(found) == truth) >= 0.9
    # The motion sensor speaks only three times, and its last state stands in between.
    assert not any("motion" in entry["silent"] for entry in entries)


def test_the_calibrated_grid_gives_the_centralized_filter(stored):
    beliefmesh("simulate", "calibrated-grid", *FLOOR, "--verify", "--out", "out", cwd=stored)
    x, y, sensors = (0, 4, 0.5), (0, 3, 0.5), STORED / "calibrated-grid/sensors.csv"
    heard = oracle.sensor_log_likelihoods("range", sensors, FLOOR_READINGS, x, y, 1.0, dof=4)
    expected = oracle.log_filter((heard[epoch].values() for epoch in range(8)), x, y, 0.5)
    for row, wanted in zip(np.load(stored / "out/posterior.npy"), expected, strict=True):
        assert oracle.distance(row, wanted) <= 1e-7


def kalman_update(epoch, mean, covariance, passes):
    """One epoch of the filter that docs/gaussian.md describes, linearized so many times."""
    sensors = {
        row["node"]: row for row in oracle.rows_of(STORED / "calibrated-gaussian/sensors.csv")
    }
    readings = [row for row in oracle.rows_of(FLOOR_READINGS) if int(row["epoch"]) == epoch]
    dof, height, point = 4, 1.0, mean
    for done in range(passes):
        precision, pull = np.linalg.inv(covariance), np.zeros(4)
        for reading in readings:
            sensor = sensors[reading["node"]]
            offset = np.array([*point[:2], height]) - [float(sensor[axis]) for axis in "xyz"]
            distance = np.linalg.norm(offset)
            slope = np.array([*offset[:2] / distance, 0, 0])
            innovation = float(reading["value"]) - distance - float(sensor["bias"])
            variance = float(sensor["sigma"]) ** 2
            surprise = innovation**2 / (variance + (0 if done else slope @ covariance @ slope))
            variance *= max(1, (dof + surprise) / (dof + 1))
            precision += np.outer(slope, slope) / variance
            pull += slope * (innovation + slope @ (point - mean)) / variance
        point = mean + np.linalg.solve(precision, pull)
    return point, np.linalg.inv(precision)


def priors_and_beliefs(folder):
    """Yield each epoch's prior, as it follows from the folder's last belief, and its belief."""
    period, acceleration = 0.5, 0.8
    step = np.kron([[1, period], [0, 1]], np.eye(2))
    drift = np.kron([[period**3 / 3, period**2 / 2], [period**2 / 2, period]], np.eye(2))
    prior = np.array([2.5, 2.0, 0, 0]), np.eye(4)
    means, covariances = np.load(folder / "mean.npy"), np.load(folder / "covariance.npy")
    assert len(means) == 8
    for mean, covariance in zip(means, covariances, strict=True):
        yield prior, (mean, covariance)
        prior = step @ mean, step @ covariance @ step.T + acceleration**2 * drift


def test_the_calibrated_gaussian_gives_a_kalman_filter_and_every_stored_key(stored):
    options = [*FLOOR, "--verify", "--all-beliefs", "--out", "again"]
    beliefmesh("run", "calibrated-gaussian", *options, cwd=stored)
    folders = stored / "finished-gaussian", stored / "again"
    for folder in folders:
        sums = [entry.get("sums", 1) for entry in result_in(folder)["epochs"]]
        assert 1 in sums
        for epoch, (prior, (mean, covariance)) in enumerate(priors_and_beliefs(folder)):
            if sums[epoch] == 1:
                expected = kalman_update(epoch, *prior, passes=1)
                assert mean == pytest.approx(expected[0], abs=1e-5)
                assert covariance == pytest.approx(expected[1], abs=1e-5)
            else:  # The release took no passes. They stop a little short of their fixed point.
                off = mean - kalman_update(epoch, *prior, passes=100)[0]
                assert off @ np.linalg.solve(covariance, off) < 0.2**2
    old, new = (np.load(folder / "beliefs.npy") for folder in folders)
    assert new.shape == old.shape
    old, new = map(result_in, folders)
    assert old.keys() <= new.keys()
    assert old["epochs"][0].keys() <= new["epochs"][0].keys()
    old, new = (oracle.rows_of(folder / "estimates.csv") for folder in folders)
    assert list(new[0])[: len(old[0])] == list(old[0])


# Runs and projects.


def test_the_finished_gaussian_run_verifies_unless_it_is_altered(stored):
    verify = "verify", "calibrated-gaussian", "--readings", FLOOR_READINGS
    beliefmesh(*verify, "--out", "finished-gaussian", cwd=stored)
    for name in "mean.npy", "beliefs.npy":
        path = stored / "finished-gaussian" / name
        np.save(path, np.load(path) * 1.01)
    beliefmesh(*verify, "--out", "finished-gaussian", cwd=stored, status=3)


def test_the_finished_gaussian_run_is_not_resumed(stored):
    options = ["--all-beliefs", "--listen", ANY_PORT, "--out", "finished-gaussian", "--resume"]
    done = beliefmesh("coordinate", "calibrated-gaussian", *options, cwd=stored, status=2)
    assert "that run is over" in done.stderr


def is_in_the_study(entry):
    return entry["heard"] == 3 and entry["top"][0]["hypothesis"] == "study"


def test_the_interrupted_live_run_is_resumed_and_serves_every_route(stored, start):
    out = stored / "interrupted-live"
    lines = (out / "epochs.jsonl").read_text()
    arrays = {name: np.load(out / name) for name in ("posterior.npy", "beliefs.npy")}
    # The stored epochs grow older every day, and by default only the last day is kept.
    options = ["--all-beliefs", "--out", out, "--resume", "--keep", 1e10, "--follow", "--serve", 0]
    run = start(
        "run", "calibrated-labels", "--readings", "-", *options, cwd=stored, stdin=subprocess.PIPE
    )
    page = run.says(r"http://127\.0\.0\.1:\d+")[0]
    with repeating(lambda: say(run, *map(",".join, HEARD_IN_THE_STUDY.items()))):
        latest = next_entry(run, is_in_the_study)
        for route in INTERFACE["routes"]:
            wait_until(lambda route=route: fetch(page + route)[0] == 200, route, within_s=30)
    run.popen.stdin.close()
    run.ends()
    entries, before = result_in(out)["epochs"], [json.loads(line) for line in lines.splitlines()]
    assert before and entries[: len(before)] == before
    assert latest in entries[len(before) :]
    assert (out / "epochs.jsonl").read_text().startswith(lines)
    assert len(oracle.rows_of(out / "estimates.csv")) == len(entries)
    for name, rows in arrays.items():
        longer = np.load(out / name)
        assert len(longer) == len(entries)
        assert np.array_equal(longer[: len(before)], rows)


def test_the_commands_of_the_live_compose_project_still_run(stored, start, broker):
    project, client = stored / "compose-live", broker.start().client()
    for path in project.glob("mesh/node-*/scenario.toml"):
        path.write_text(path.read_text().replace("mqtt://host.docker.internal", broker.url))
        assert broker.url in path.read_text()
    hub = start(*releases.commands_outside_containers(project, ANY_PORT)["coordinator"])
    page = hub.says(r"http://127\.0\.0\.1:\d+")[0]
    for name, command in releases.commands_outside_containers(project, hub.address).items():
        if name != "coordinator":
            start(*command)

    def has_found_the_study():
        for name, value in HEARD_IN_THE_STUDY.items():
            client.publish(f"home/tag/{name}", value)
        status, text, _ = fetch(f"{page}/latest")
        return status == 200 and is_in_the_study(json.loads(text))

    wait_until(has_found_the_study, "an epoch in the study")
    hub.popen.terminate()
    hub.ends()
    assert any(map(is_in_the_study, result_in(project / "out")["epochs"]))


def test_a_node_of_protocol_2_is_welcomed_or_told_of_its_version(start):
    """A coordinator that says it speaks protocol 2 must understand it. A later one must refuse."""
    hub = start("coordinate", STORED / "calibrated-grid", "--listen", ANY_PORT)
    reply = releases.reply_to((STORED / "frames/Hello.bin").read_bytes(), hub.address)
    if releases.protocol_of(reply) == 2:
        assert b"welcome" in reply
    else:
        assert releases.protocol_of(reply) > 2
        hub.says("refused .*protocol version 2")
    assert hub.popen.poll() is None


# Names and flags.


def test_no_list_of_the_interface_is_empty():
    assert all(INTERFACE.values())


@pytest.mark.parametrize("name", CALLABLES)
def test_a_released_name_still_takes_its_arguments(name):
    releases.check_arguments(releases.resolve(name), CALLABLES[name])


@pytest.mark.parametrize("name", INTERFACE["attributes"])
def test_a_released_class_still_has_its_properties_and_fields(name):
    found = releases.resolve(name)
    offered = set(dir(found))
    if dataclasses.is_dataclass(found):
        offered |= {field.name for field in dataclasses.fields(found)}
    assert set(INTERFACE["attributes"][name].split()) - offered == set()


@pytest.mark.parametrize("name", INTERFACE["modules"])
def test_an_old_module_name_still_imports(name):
    importlib.import_module(name)


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_a_released_command_still_has_its_flags(command):
    releases.check_flags(command, INTERFACE["flags"][command])


# Pickles. These tests also use the attributes that the docs name and that only an instance has.


def unpickled(name):
    return pickle.loads((STORED / f"pickles/{name}.pickle").read_bytes())


def test_a_pickled_grid_and_sensor_model_still_work():
    grid, model = unpickled("Grid"), unpickled("Range")
    assert grid == package.Grid((0, 4, 1), (0, 3, 1), 1)
    assert (grid.count, grid.shape) == (20, (4, 5))
    assert model.parameters["bias"] == 0.25
    distances = np.hypot(*np.meshgrid(range(5), range(4))).ravel()
    assert model.log_likelihood(2) == pytest.approx(-(((2 - distances - 0.25) / 0.5) ** 2) / 2)


def test_a_pickled_gaussian_and_reading_still_fuse():
    result = package.fuse("path:1", {0: unpickled("Linear")}, prior=unpickled("Gaussian"))
    assert result.mean == pytest.approx([1, 0], abs=1e-6)
    assert result.covariance == pytest.approx(np.diag([0.5, 1]), abs=1e-6)


@pytest.mark.parametrize("kind", ["Belief", "FusionResult"])
def test_a_pickled_answer_still_has_its_numbers_and_fields(kind):
    labels, gaussian = unpickled(f"{kind}-labels"), unpickled(f"{kind}-gaussian")
    assert oracle.distance(labels.posterior, oracle.posterior([[0, -3]])) <= 1e-9
    assert gaussian.mean == pytest.approx([1, 0], abs=1e-6)
    assert gaussian.covariance == pytest.approx(np.diag([0.5, 1]), abs=1e-6)
    for answer in labels, gaussian:
        assert isinstance(answer, getattr(package, kind))
        assert answer.excluded == [] and answer.error_bound <= 1e-6
        # A field that a later release adds must have a value in an old pickle too.
        assert all(hasattr(answer, field.name) for field in dataclasses.fields(answer))


def test_a_pickled_result_still_finds_a_node_by_number_or_name():
    result = unpickled("FusionResult-labels")
    assert result.hypotheses == ["fire", "clear"]
    assert result.beliefs[1] is result.beliefs["1"]


def test_a_pickled_plan_still_has_its_costs():
    costs = unpickled("plan")
    assert isinstance(costs, type(package.plan("path:3")))
    assert costs.methods["urw"].rounds == 2
    assert costs.bridges == [("0", "1"), ("1", "2")]
    assert costs.as_dict()["auto"] == costs.auto
    assert costs.auto in str(costs)


def test_pickled_errors_keep_their_classes_and_causes():
    errors = unpickled("errors")
    assert isinstance(errors.pop("TopologyError"), TopologyError)
    assert all(type(error) is getattr(package, name) for name, error in errors.items())
    assert errors.pop("ContradictoryEvidence").epoch == 7
    assert [str(error) for error in errors.values()] == ["a cause"] * 5


def test_the_pickled_hypotheses_of_a_node_keep_their_count_and_labels():
    labels, grid = unpickled("hypotheses-labels"), unpickled("hypotheses-grid")
    assert (labels.count, list(labels.labels)) == (2, ["fire", "clear"])
    assert grid.count == len(grid.labels) == 20


def test_the_pickled_hypotheses_of_a_gaussian_node_serve_a_new_node(coordinate):
    hub, hypotheses = coordinate("path:1"), unpickled("hypotheses-gaussian")
    with package.Node("0", coordinator=hub.address, hypotheses=hypotheses) as node:
        assert node.name == "0"
        assert node.fuse(package.Linear(2, [1, 0], 1)).mean == pytest.approx([1, 0], abs=1e-6)
