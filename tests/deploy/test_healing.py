"""Healing and rewiring of a live mesh, with a network namespace for each process."""

import json
import signal

import pytest

from coordinator.deploy.key_folders import issue_keys
from tests import oracle
from tests.commands import BELIEFMESH, result_in, wait_until
from tests.deploy.namespaces import Lan, what_is_missing
from tests.live.watching import entries_in, scenario
from tests.needs import need

pytestmark = pytest.mark.namespaces

EIGHT = "01234567"
SENSOR = 'line=$1; shift; exec "$@" < <(while echo "$line"; do sleep 0.05; done)'


def evidence(name):
    return [0, -(2 ** int(name)) / 256]  # no two sets of nodes have the same sum


class Mesh:
    def __init__(self, lan, folder):
        self.lan, self.folder, self.nodes = lan, folder, {}
        self._address = f"tcp://{lan.address('hub')}:7400"
        scenario(folder, "links.csv", period=0.5, more="timeout = 3\nkeys = 'keys'\n")
        issue_keys(folder / "keys", EIGHT + "8")
        self.wire(EIGHT)
        for name in EIGHT:
            self.join(name)
        self.coordinate()
        self.settles(self.hub, EIGHT)

    def wire(self, names):
        """A ring, in which each is also linked to the next but one."""
        pairs = (pair for step in (1, 2) for pair in zip(names, (names * 2)[step:], strict=False))
        (self.folder / "links.csv").write_text("".join(f"{a} {b}\n" for a, b in pairs))

    def coordinate(self):
        options = ["--listen", self._address, "--out", self.folder / "out", "--resume", "--follow"]
        self.hub = self.lan.start("hub", *BELIEFMESH, "coordinate", self.folder, *options)

    def join(self, name):
        sensor = ["bash", "-c", SENSOR, "bash", json.dumps(evidence(name))]
        options = ["--coordinator", self._address, "--scenario", self.folder, "--follow"]
        self.nodes[name] = self.lan.start(name, *sensor, *BELIEFMESH, "node", name, *options)

    def settles(self, program, names, excluded=""):
        """Wait for a new entry with just these nodes' evidence."""
        seen = len(entries_in(program.stdout))

        def whole():
            assert program.process.poll() is None, program.stderr
            return [
                entry
                for entry in entries_in(program.stdout)[seen:]
                if entry["heard"] == len(names) and sorted(entry["excluded"]) == sorted(excluded)
            ]

        entry = wait_until(whole, f"an entry over {names}")[0]
        expected = oracle.posterior(map(evidence, names))[0]
        assert abs(entry["top"][0]["probability"] - expected) <= entry["error_bound"] + 1e-14

    def all_settle(self, names, excluded=""):
        for name in names:
            self.settles(self.nodes[name], names, excluded)


@pytest.fixture
def mesh(tmp_path):
    need(not (missing := what_is_missing()), missing)
    with Lan(["hub", *EIGHT, "8"]) as lan:
        try:
            yield Mesh(lan, tmp_path)
        finally:
            print(lan.complaints())


def test_three_hosts_lose_power_in_turn_after_the_coordinators(mesh):
    mesh.lan.unplug("hub")
    alive, gone = EIGHT, ""
    for name in "503":
        mesh.lan.unplug(name)
        mesh.nodes[name].process.kill()
        alive, gone = alive.replace(name, ""), gone + name
        mesh.all_settle(alive, gone)


def test_a_partition_heals_without_the_coordinator_which_then_takes_over(mesh):
    mesh.hub.process.kill()
    sides = [("0123", "4567"), ("4567", "0123")]
    for side, others in sides:
        for name in side:
            mesh.lan.block(name, others)
    for side, others in sides:
        mesh.all_settle(side, others)
    for name in EIGHT:
        mesh.lan.firewall(name)
    mesh.all_settle(EIGHT)
    mesh.coordinate()
    mesh.settles(mesh.hub, EIGHT)


def test_a_node_is_added_and_another_removed(mesh):
    rewired = "01345678"
    mesh.wire(rewired)
    mesh.hub.process.send_signal(signal.SIGHUP)
    mesh.nodes["2"].finish()
    mesh.join("8")
    mesh.all_settle(rewired)
    mesh.settles(mesh.hub, rewired)
    mesh.hub.process.terminate()
    mesh.hub.finish()
    (change,) = result_in(mesh.folder / "out")["rewirings"]
    assert (change["added"], change["removed"]) == (["8"], ["2"])
