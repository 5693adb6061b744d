"""Nothing hangs and nothing is left behind, whichever process of a `run` is hit."""

import json
import os
import signal

import numpy as np
import psutil
import pytest

from tests import oracle
from tests.commands import beliefmesh, result_in, strict_json, wait_until, write_arrays
from tests.conftest import ROOT


class LongRun:
    """Four nodes in a ring, caught in the middle of their epochs."""

    def __init__(self, start, folder, epochs, *options):
        self.evidence = np.random.default_rng(0).standard_normal((4, epochs, 3))
        self.out = folder / "out"
        inputs = ["--topology", "ring:4", "--log-likelihoods", write_arrays(folder, self.evidence)]
        self.launcher = start("run", *inputs, "--method", "uniform", "--out", self.out, *options)
        lines = self.out / "epochs.jsonl"
        wait_until(lambda: lines.exists() and lines.stat().st_size, "the first epoch")
        nodes = strict_json((self.out / "run.json").read_text())["nodes"]
        self.nodes = [psutil.Process(node["pid"]) for node in nodes]
        self.processes = psutil.Process(self.launcher.popen.pid).children(recursive=True)

    def check_all_end(self):
        def have_ended():
            return all(map(has_ended, self.processes))

        wait_until(have_ended, "the nodes to end", within_s=10)


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_the_nodes_end_with_their_launcher(number, start, tmp_path):
    run = LongRun(start, tmp_path, 100_000)
    run.nodes[1].suspend()
    run.launcher.popen.send_signal(number)
    run.check_all_end()
    run.launcher.ends(-number if number == signal.SIGKILL else 128 + number)
    finished = np.load(run.out / "posterior.npy")
    assert (
        oracle.distance(finished[-1], oracle.posterior(run.evidence[:, len(finished) - 1])) < 1e-9
    )
    if number != signal.SIGKILL:
        assert result_in(run.out)["complete"] is False


def test_the_nodes_end_with_the_process_that_forked_them(start, tmp_path):
    run = LongRun(start, tmp_path, 100_000)
    run.nodes[0].parent().kill()
    run.check_all_end()
    assert "the process that holds the nodes ended" in run.launcher.ends(1).stderr


def test_a_run_whose_nodes_are_all_gone_fails(start, tmp_path):
    run = LongRun(start, tmp_path, 100_000)
    for node in run.nodes:
        node.kill()
    assert "every node with data was lost" in run.launcher.ends(1).stderr


@pytest.mark.parametrize("fault", ["kill", "suspend"])
def test_the_survivors_go_on_without_a_node_and_the_run_says_which_and_when(fault, start, tmp_path):
    run = LongRun(start, tmp_path, 5000, "--timeout", 3, "--all-beliefs")
    getattr(run.nodes[0], fault)()
    run.launcher.ends(3)
    run.check_all_end()
    result, beliefs = result_in(run.out), np.load(run.out / "beliefs.npy")
    (lost,) = result["lost"]
    assert f"lost: node 0, in epoch {lost['epoch']}" in run.launcher.stdout
    assert [entry["excluded"] for entry in result["epochs"][::4999]] == [[], ["0"]]
    for entry in result["epochs"]:
        expected = oracle.posterior(run.evidence[len(entry["excluded"]) :, entry["epoch"]])
        for belief in beliefs[entry["epoch"], 1:]:
            assert oracle.distance(belief, expected) <= entry["error_bound"] <= 1e-9


def test_two_runs_on_one_machine_never_mix(start, tmp_path):
    evidence = np.random.default_rng(0).standard_normal((2, 4, 20, 3))
    runs = [
        start("run", "--topology", "ring:4", "--log-likelihoods", folder, "--out", folder)
        for folder in map(write_arrays, (tmp_path / "0", tmp_path / "1"), evidence)
    ]
    for number, run in enumerate(runs):
        run.ends()
        posteriors = np.load(tmp_path / f"{number}/posterior.npy")
        expected = [oracle.posterior(evidence[number, :, epoch]) for epoch in range(20)]
        assert oracle.distance(posteriors, expected) <= 1e-9


SLOW_MODEL = """
import sys, time
from beliefmesh import Range

class Slow(Range):
    def log_likelihood(self, reading):
        time.sleep(0 if "coordinator" in sys.modules else 7)  # only in the node
        return super().log_likelihood(reading)
"""


def test_a_node_that_computes_for_longer_than_the_timeout_is_not_taken_for_dead(write, tmp_path):
    write("slow.py", SLOW_MODEL)
    write("sensors.csv", "node,model,x,y,bias,sigma\n0,slow:Slow,0,0,0,1\n1,range,4,0,0,1\n")
    write("readings.csv", "epoch,node,value\n0,0,1\n0,1,3\n")
    sections = "[grid]\nx = [0, 4, 1]\ny = [0, 0, 1]\n[sensors]\ntable = 'sensors.csv'\n"
    write("scenario.toml", f"topology = 'path:2'\nreadings = 'readings.csv'\n{sections}")
    importable = os.environ | {"PYTHONPATH": f"{tmp_path}:{ROOT}"}
    done = beliefmesh("run", tmp_path, "--timeout=3", "--json", env=importable)
    (entry,) = json.loads(done.stdout)["epochs"]
    assert (entry["status"], entry["top"][0]["x"]) == ("ok", 1)
