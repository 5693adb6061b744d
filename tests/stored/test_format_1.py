"""What commit d29aa22 wrote still opens, and what it offered is still there."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests import oracle
from tests.commands import beliefmesh, result_in
from tests.stored import releases

STORED = Path(__file__).with_name("format-1")
INTERFACE = json.loads((STORED / "interface.json").read_text())
NAMES = "door", "desk", "shelf"
X, Y = (0, 4, 1), (0, 3, 1)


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
    commands = releases.commands_outside_containers(project, reserved_address)
    verify = commands.pop("verify")
    for process in [start(*command) for command in commands.values()]:
        process.ends()
    assert "verified" in beliefmesh(*verify).stdout
    check_track(np.load(project / "out/posterior.npy"))


def test_a_node_of_protocol_1_gets_a_refusal_that_it_can_read(coordinate):
    """That node takes any control frame of a later version for a refusal, and names the version."""
    hub = coordinate("ring:3")
    frames = sorted((STORED / "frames").iterdir())
    assert len(frames) == 10
    hello = (STORED / "frames/Hello.bin").read_bytes().replace(b"\xa10", b"\xa1?")
    reply = releases.reply_to(hello, hub.address, then=[frame.read_bytes() for frame in frames])
    assert releases.protocol_of(reply) > 1
    hub.says("refused .*protocol version 1")
    assert hub.popen.poll() is None


@pytest.mark.parametrize("name", INTERFACE["names"])
def test_a_released_name_still_takes_its_arguments(name):
    releases.check_arguments(releases.resolve(name), INTERFACE["names"][name])


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_a_released_command_still_has_its_flags(command):
    releases.check_flags(command, INTERFACE["flags"][command])
