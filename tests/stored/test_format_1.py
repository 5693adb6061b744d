"""What commit d29aa22 wrote still opens, and what it offered is still there."""

import inspect
import json
import pkgutil
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
import zmq

from tests import oracle
from tests.commands import beliefmesh, result_in

STORED = Path(__file__).with_name("format-1")
INTERFACE = json.loads((STORED / "interface.json").read_text())
NAMES = "door", "desk", "shelf"
X, Y = (0, 4, 1), (0, 3, 1)


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def check_track(rows, first=0):
    """`rows` are the posteriors of a filter that begins afresh at epoch `first`."""
    tables = (STORED / "scenario" / name for name in ("sensors.csv", "readings.csv"))
    heard, prior = oracle.sensor_log_likelihoods("range", *tables, X, Y, 1.0), None
    assert len(rows) == 12 - first
    for epoch, row in enumerate(rows, first):
        expected = oracle.posterior(heard[epoch].values(), prior)
        assert oracle.distance(row, expected) <= 1e-7
        prior = oracle.random_walk(expected, X, Y, 0.7)


def test_the_scenario_runs_under_its_keys_and_gives_every_stored_key(stored):
    options = ["--keys", "keys", "--verify", "--all-beliefs", "--out", "again"]
    beliefmesh("run", "scenario", *options, cwd=stored)
    check_track(np.load(stored / "again/posterior.npy"))
    old, new = (result_in(stored / name) for name in ("finished", "again"))
    assert new["format"] == 1
    assert old.keys() <= new.keys()
    assert old["epochs"][0].keys() <= new["epochs"][0].keys()
    assert old["median_error"] == pytest.approx(new["median_error"])
    old, new = (oracle.rows_of(stored / name / "estimates.csv") for name in ("finished", "again"))
    assert list(new[0])[: len(old[0])] == list(old[0])


def test_the_key_set_is_kept_as_it_is(stored):
    assert "new keys: none" in beliefmesh("keys", "scenario", "--out", "keys", cwd=stored).stdout


def test_the_finished_run_verifies_and_is_not_resumed(stored):
    assert "verified" in beliefmesh("verify", "scenario", "--out", "finished", cwd=stored).stdout
    options = ["--all-beliefs", "--listen", "tcp://127.0.0.1:0", "--out", "finished", "--resume"]
    done = beliefmesh("coordinate", "scenario", *options, cwd=stored, status=2)
    assert "that run is over" in done.stderr


def test_the_interrupted_run_is_resumed_and_keeps_its_epochs(stored, start):
    out = stored / "interrupted"
    before, lines = np.load(out / "beliefs.npy"), (out / "epochs.jsonl").read_text()
    options = ["--keys", "keys", "--all-beliefs", "--listen", "tcp://127.0.0.1:0", "--timeout", 30]
    hub = start("coordinate", "scenario", *options, "--out", out, "--resume", cwd=stored)
    joining = ["--coordinator", hub.address, "--scenario", "scenario", "--keys", "keys"]
    for process in [*(start("node", name, *joining, cwd=stored) for name in NAMES), hub]:
        process.ends()
    assert np.array_equal(np.load(out / "beliefs.npy")[:5], before)
    assert (out / "epochs.jsonl").read_text().startswith(lines)
    assert [entry["epoch"] for entry in result_in(out)["epochs"]] == [*range(12)]
    check_track(np.load(out / "posterior.npy")[5:], first=5)  # no node was left to hand it over


def test_the_commands_of_the_compose_project_still_run(stored, start, reserved_address):
    project = stored / "compose"
    services = yaml.safe_load((project / "docker-compose.yml").read_text())["services"]
    assert callable(pkgutil.resolve_name(services.pop("prepare")["entrypoint"][-1]).main)

    def outside_its_container(service):
        places = {
            "/data/scenario.toml": project / "mesh" / service,
            "/out": project / "out",
            "tcp://*:7400": reserved_address,
            "tcp://coordinator:7400": reserved_address,
        }
        return [places.get(word, word) for word in services[service]["command"]]

    for process in [start(*outside_its_container(name)) for name in services if name != "verify"]:
        process.ends()
    assert "verified" in beliefmesh(*outside_its_container("verify")).stdout
    check_track(np.load(project / "out/posterior.npy"))


def test_a_node_of_protocol_1_gets_a_refusal_that_it_can_read(coordinate):
    """That node takes any control frame of a later version for a refusal, and names the version."""
    hub = coordinate("ring:3")
    frames = sorted((STORED / "frames").iterdir())
    assert len(frames) == 10
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 120_000
        socket.connect(hub.address)
        socket.send((STORED / "frames/Hello.bin").read_bytes().replace(b"\xa10", b"\xa1?"))
        reply = socket.recv()
        for frame in frames:
            socket.send(frame.read_bytes())
    assert reply[:4] == b"BMCT"
    assert int.from_bytes(reply[4:8], "little") > 1
    hub.says("refused .*protocol version 1")
    assert hub.popen.poll() is None


@pytest.mark.parametrize("name", INTERFACE["names"])
def test_a_released_name_still_takes_its_arguments(name):
    found = pkgutil.resolve_name(":".join(name.rsplit(".", 1)))
    if released := INTERFACE["names"][name].split():
        by_place = [each for each in released if not each.startswith("*")]
        signature = inspect.signature(found)
        assert list(signature.parameters)[: len(by_place)] == by_place
        signature.bind(*by_place, **{each[1:]: None for each in released[len(by_place) :]})


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_a_released_command_still_has_its_flags(command):
    assert set(INTERFACE["flags"][command].split()) <= set(beliefmesh(command, "-h").stdout.split())
