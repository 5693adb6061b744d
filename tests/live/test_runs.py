"""Live runs on real processes: standard input, programs, and life as a service."""

import json
import math
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack

import numpy as np
import pytest

from beliefmesh import Gaussian, InputError, Linear, Node, Refused
from node_agent.fusion.certificate import SumError
from node_agent.fusion.spaces.gaussian import GaussianSpace
from tests import oracle
from tests.commands import beliefmesh, result_in, wait_until
from tests.live.watching import entries_in, next_entry, repeating, say, scenario

PIPED = {"stdin": subprocess.PIPE}


def test_run_passes_lines_on_averages_them_and_names_the_silent(start, tmp_path):
    run = start("run", scenario(tmp_path), "--follow", "--out", tmp_path / "out", **PIPED)
    lines = ['0,{"fire": -1, "clear": -2}', '{"node": "1", "clear": -3, "fire": 0}', "junk", "9,1"]
    with repeating(lambda: say(run, *lines)):
        entry = next_entry(run, lambda entry: entry["heard"] == 2)
    assert (entry["status"], entry["silent"]) == ("ok", ["2"])
    assert entry["top"][0]["probability"] == pytest.approx(1 / (1 + math.exp(-4)), abs=1e-9)
    assert entry["time"] == pytest.approx(entry["epoch"] / 10, abs=1e-6)
    next_entry(run, lambda entry: entry["silent"] == ["0", "1", "2"])
    run.popen.stdin.close()
    assert entries_in(run.ends().stdout) == result_in(tmp_path / "out")["epochs"]
    assert "neither NAME,VALUE" in run.stderr and "no node '9'" in run.stderr


def test_a_live_run_keeps_only_so_much_ends_in_order_and_is_never_overwritten(start, tmp_path):
    out = tmp_path / "out"
    command = [
        "run",
        scenario(tmp_path, period=0.02),
        "--method=tree",
        "--keep=1",
        "--all-beliefs",
        "--out",
        out,
    ]
    run = start(*command, "--resume", "--follow", **PIPED)
    with repeating(lambda: say(run, f"0,[{-np.random.default_rng().random()}, 0]")):
        first = next_entry(run)["epoch"]
        next_entry(run, lambda entry: entry["epoch"] > first + 200)
        assert (out / "epochs.jsonl").read_text().count("\n") <= 64
        run.popen.terminate()
        run.ends()
    kept = result_in(out)["epochs"]
    assert 0 < kept[-1]["epoch"] - kept[0]["epoch"] < 50
    peaks = [entry["top"][0]["probability"] for entry in kept]
    assert np.load(out / "posterior.npy").max(axis=1).tolist() == peaks
    assert np.load(out / "beliefs.npy")[:, 0].max(axis=1).tolist() == peaks
    assert len(oracle.rows_of(out / "estimates.csv")) == len(kept)
    assert (out / "report.html").exists()
    assert "add --resume" in beliefmesh(*command, status=2).stderr
    again = *command, "--keep=1000", "--resume"
    run = start(*again, "--follow", **PIPED)
    next_entry(run)
    run.popen.terminate()
    run.ends()
    longer = result_in(out)["epochs"]
    assert longer[: len(kept)] == kept and len(longer) > len(kept)
    beliefmesh(*again, "--duration=0.5")
    assert result_in(out)["epochs"][: len(longer)] == longer


def test_a_reader_that_is_stuck_or_gone_stalls_nothing(tmp_path):
    command = [
        sys.executable,
        "-m",
        "beliefmesh",
        "run",
        scenario(tmp_path, period=0.002),
        "--method=tree",
    ]
    lines = tmp_path / "out/epochs.jsonl"
    with subprocess.Popen(
        [*command, "--follow", "--out", lines.parent], stdout=subprocess.PIPE, **PIPED
    ) as run:
        try:
            wait_until(
                lambda: lines.exists() and lines.stat().st_size > 200_000, "more than a pipe holds"
            )
            run.stdout.close()
            size = lines.stat().st_size
            wait_until(lambda: lines.stat().st_size > size + 20_000, "more epochs")
        finally:
            run.stdin.close()
        assert run.wait(120) == 0


def test_programs_observe_from_any_thread_and_read_a_belief_for_each_epoch(coordinate):
    hub = coordinate("path:3", "--period", 0.05, "--timeout", 60)
    with ExitStack() as cleanup:
        a, b, _ = nodes = [
            Node(n, coordinator=hub.address, hypotheses=["x", "y"], live=True) for n in "012"
        ]
        for node in nodes:
            cleanup.enter_context(node)
        cleanup.enter_context(repeating(lambda: a.observe([0, -1]), 0.001))
        cleanup.enter_context(repeating(lambda: b.observe({"y": -2, "x": 0}), 0.01))
        with pytest.raises(InputError, match="use observe"):
            a.fuse(None)
        belief = next(belief for belief in a.beliefs() if belief.silent == ["2"])
        assert oracle.distance(belief.posterior, oracle.posterior([[0, -3]])) <= belief.error_bound
        assert belief.time == pytest.approx(belief.epoch * 0.05, abs=1e-6)
        with (
            Node(
                "1",
                coordinator=hub.address.replace("127.0.0.1", "localhost"),
                hypotheses=["x", "y"],
            ) as late,
            pytest.raises(Refused, match="the run is live"),
        ):
            late.fuse(None)
        threading.Timer(0.2, a.close).start()
        assert all(each.epoch > belief.epoch for each in a.beliefs())
    hub.popen.terminate()
    hub.ends()


def test_a_live_gaussian_averages_the_readings_of_an_epoch(coordinate):
    hub = coordinate("path:1", "--period", 0.05)
    node = Node("0", coordinator=hub.address, hypotheses=Gaussian([0], 1), live=True)
    with node, repeating(lambda: node.observe(Linear(2, [1], 1)), 0.005):
        belief = next(belief for belief in node.beliefs() if not belief.silent)
    assert (belief.mean[0], belief.covariance[0, 0]) == pytest.approx((1, 0.5))


def test_readings_of_different_quantities_each_count_once():
    space = GaussianSpace.of(Gaussian([0, 0], 1))
    average = space.evidence_average()
    for reading in Linear(1, [1, 0], 1), Linear(4, [0, 1], 1), Linear(3, [1, -0.0], 1):
        average.add(reading)
    (state,) = space.states_after(space.terms([average.value()]), SumError(0, 0), None)
    mean, covariance = space.split(state)
    assert mean == pytest.approx([1, 2]) and covariance == pytest.approx(np.eye(2) / 2)


class Mesh:
    """A coordinator and nodes that read their standard input, each hearing its own number."""

    def __init__(self, start, folder, address, links, *options):
        self._start, self._folder, self._address, self._options = start, folder, address, options
        self.links = folder / "links.csv"
        self.links.write_text(links)
        scenario(folder, "links.csv", period=0.2, more="timeout = 3\n")
        self.nodes = {}

    def coordinate(self):
        options = ["--listen", self._address, "--out", self._folder / "out", "--resume", "--follow"]
        self.hub = self._start("coordinate", self._folder, *options, *self._options)
        return self.hub

    def join(self, *names):
        for name in names:
            options = [
                "--coordinator",
                self._address,
                "--scenario",
                self._folder,
                "--follow",
                *self._options,
            ]
            self.nodes[name] = self._start("node", name, *options, **PIPED)

    def speak(self):
        for name, node in list(self.nodes.items()):
            if node.popen.poll() is None:
                say(node, json.dumps([0, -int(name) / 10]))

    def settles(self, process, names, excluded=""):
        def is_whole(entry):
            return entry["heard"] == len(names) and sorted(entry["excluded"]) == sorted(excluded)

        entry = next_entry(process, is_whole)
        expected = oracle.posterior([[0, -int(name) / 10] for name in names])
        assert abs(entry["top"][0]["probability"] - expected[0]) <= entry["error_bound"] + 1e-14
        return entry


def test_three_of_eight_are_killed_while_the_coordinator_is_dead_and_it_catches_up(
    start, tmp_path, reserved_address
):
    links = "".join(f"{n} {(n + step) % 8}\n" for n in range(8) for step in (1, 2))
    mesh, alive, gone = Mesh(start, tmp_path, reserved_address, links), "01234567", ""
    mesh.join(*alive)
    with repeating(mesh.speak, 0.05):
        mesh.settles(mesh.coordinate(), alive)
        mesh.hub.popen.kill()
        for name in "503":
            mesh.nodes[name].popen.kill()
            alive, gone = alive.replace(name, ""), gone + name
            healed = mesh.settles(mesh.nodes["1"], alive, gone)
        mesh.coordinate()
        next_entry(
            mesh.hub, lambda entry: entry["rounds"] > 10 and entry["epoch"] > healed["epoch"]
        )
        mesh.hub.popen.terminate()
        mesh.hub.ends()
        mesh.settles(mesh.nodes["1"], alive, gone)
    result = result_in(tmp_path / "out")
    assert {lost["name"] for lost in result["lost"]} >= set(gone)
    recorded = next(entry for entry in result["epochs"] if entry["epoch"] == healed["epoch"])
    assert recorded["top"] == healed["top"]


def test_sighup_rewires_a_live_run_and_revokes_keys(start, tmp_path, reserved_address):
    keys = tmp_path / "keys"
    beliefmesh("keys", "--topology=ring:5", "--out", keys)
    mesh = Mesh(start, tmp_path, reserved_address, "0 1\n1 2\n2 3\n3 0\n", "--keys", keys)
    mesh.join(*"0123")

    def rewire(links=None):
        if links:
            mesh.links.write_text(links)
        mesh.hub.popen.send_signal(signal.SIGHUP)

    with repeating(mesh.speak, 0.05):
        mesh.settles(mesh.coordinate(), "0123")
        rewire("0 1\n2 3\n")
        mesh.hub.says("runs on as it was: .* not connected")
        mesh.settles(mesh.hub, "0123")
        rewire("4 0\n0 1\n1 3\n3 4\n")
        mesh.nodes["2"].ends()
        mesh.join("4")
        mesh.settles(mesh.hub, "0134")
        subprocess.run(["rm", "-r", keys / "nodes/3", keys / "coordinator/nodes/3.key"], check=True)
        beliefmesh("keys", tmp_path, "--out", keys)
        rewire()
        assert "revoked" in mesh.nodes["3"].ends(2).stderr
        mesh.settles(mesh.nodes["1"], "014", "3")
        mesh.join("3")
        mesh.settles(mesh.hub, "0134")
        mesh.hub.popen.kill()
        mesh.links.write_text("0 1\n1 3\n")
        mesh.settles(mesh.coordinate(), "013")
    mesh.nodes["0"].popen.terminate()
    mesh.hub.says("0 is leaving: it was stopped by SIGTERM")
    mesh.hub.says("lost node 0, .*SIGTERM")
    mesh.hub.popen.terminate()
    mesh.hub.ends()
    changes = [
        (each["added"], each["removed"]) for each in result_in(tmp_path / "out")["rewirings"]
    ]
    assert changes == [(["4"], ["2"]), ([], ["4"])]
