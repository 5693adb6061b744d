"""`--launcher ray`. Ray probes the network around it, so it only ever runs inside a `Lan`."""

import importlib.util
import os
import secrets
import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from tests import oracle
from tests.commands import BELIEFMESH, beliefmesh, result_in, strict_json, wait_until, write_arrays
from tests.deploy.cases import SCENARIO, worst_distance
from tests.deploy.namespaces import Lan, what_is_missing
from tests.needs import need

WORKERS = ("left", "right")
QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_memory_monitor_refresh_ms": "0"}
RUN_ON_RAY = [*BELIEFMESH, "run", "--launcher", "ray"]


def new_lan(*names):
    need(importlib.util.find_spec("ray"), "Ray is not installed")
    need(not (missing := what_is_missing()), missing)
    return Lan(names)


class Cluster:
    """A head without CPUs and two workers. Only the head can see the folder `private`."""

    def __init__(self, lan, folder):
        self.lan, self.private = lan, folder / "private"
        address = f"{lan.address('head')}:6379"
        self._env = QUIET | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        self.env = self._env | {"RAY_ADDRESS": address}
        for name in ("private", "empty"):
            (folder / name).mkdir()
        head = ["--head", "--port=6379", "--num-cpus=0", "--include-dashboard=false"]
        self._start("head", *head, "--disable-usage-stats", f"--temp-dir={folder}/ray").finish()
        hidden = {self.private: folder / "empty"}
        join = [f"--address={address}", "--num-cpus=1"]
        for worker in WORKERS:
            self._start(worker, *join, mounts=hidden).finish()

    def _start(self, host, *options, mounts=None):
        own = [f"--node-ip-address={self.lan.address(host)}", "--object-store-memory=80000000"]
        command = [sys.executable, "-m", "ray.scripts.scripts", "start", *own, *options]
        return self.lan.start(host, *command, env=self._env, mounts=mounts)

    def start_run(self, name, values, *options):
        data, out = write_arrays(self.private / name, values), self.private / f"{name}-out"
        options = ["--topology", f"ring:{len(values)}", "--log-likelihoods", data, *options]
        options += ["--out", out, "--all-beliefs"]
        return self.lan.start("head", *RUN_ON_RAY, *options, env=self.env), out

    def node_processes(self, host):
        """The nodes, and the process that forks them."""
        found = []
        for pid in self.lan.pids(host):
            with suppress(psutil.Error):
                if "node_agent.spawner" in (process := psutil.Process(pid)).cmdline():
                    found.append(process)
        return found

    def wait_until_no_node_is_left(self):
        wait_until(lambda: not any(map(self.node_processes, WORKERS)), "the nodes to end", 30)


@pytest.fixture(scope="module")
def cluster():
    # A short path, since Ray keeps Unix sockets there.
    with tempfile.TemporaryDirectory(prefix="bm") as folder, new_lan("head", *WORKERS) as lan:
        yield Cluster(lan, Path(folder))


def evidence(epochs):
    return np.random.default_rng(0).normal(size=(6, epochs, 4))


def wait_for_an_epoch(out):
    lines = out / "epochs.jsonl"
    wait_until(lambda: lines.exists() and lines.stat().st_size, "the first epoch", 120)


@pytest.mark.ray
def test_nodes_on_two_workers_that_cannot_see_the_files_reach_the_centralized_posterior(cluster):
    values = evidence(epochs=3)
    # A CURVE handshake names its mechanism in the clear. Where depends on how TCP splits it.
    curve = [f"@ih,{8 * offset},40 0x{b'CURVE'.hex()}" for offset in (1, 2, 12)]
    between = f"ip saddr {cluster.lan.address('left')} meta l4proto tcp"
    cluster.lan.firewall("right", *(f"{between} {each} counter" for each in curve))
    run, out = cluster.start_run("plain", values, "--json")
    result = strict_json(run.finish().stdout)
    assert [node["host"] for node in result["nodes"]] == ["left"] * 3 + ["right"] * 3
    assert worst_distance(out, [oracle.posterior(values[:, epoch]) for epoch in range(3)]) <= 1e-9
    assert cluster.lan.packets_counted("right") > 0
    cluster.wait_until_no_node_is_left()


@pytest.mark.ray
@pytest.mark.parametrize(
    ("number", "status"),
    [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGTERM, 128 + signal.SIGTERM)],
)
def test_nodes_end_with_the_launcher(cluster, number, status):
    run, out = cluster.start_run(number.name, evidence(epochs=50_000))
    wait_for_an_epoch(out)
    assert [len(cluster.node_processes(worker)) for worker in WORKERS] == [4, 4]
    run.process.send_signal(number)
    run.finish(status)
    cluster.wait_until_no_node_is_left()


@pytest.mark.ray
def test_the_nodes_of_a_lost_worker_are_named_and_the_others_go_on(cluster):
    values = evidence(epochs=30_000)
    run, out = cluster.start_run("lost", values, "--timeout", 60)
    wait_for_an_epoch(out)
    processes = cluster.node_processes("right")
    (actor,) = {each.ppid() for each in processes} - {each.pid for each in processes}
    os.kill(actor, signal.SIGKILL)
    run.finish(status=3)
    lost = {loss["name"]: loss["cause"] for loss in result_in(out)["lost"]}
    assert lost == dict.fromkeys("345", f"Ray lost its worker on {cluster.lan.address('right')}")
    last = np.load(out / "posterior.npy")[-1]
    assert oracle.distance(last, oracle.posterior(values[:3, -1])) <= 1e-9
    cluster.wait_until_no_node_is_left()


@pytest.mark.ray
@pytest.mark.parametrize("address", ["", "127.0.0.1:6379", "local"])
def test_without_a_cluster_it_says_how_to_get_one(address, tmp_path):
    with new_lan("alone") as lan:
        env = QUIET | {"RAY_ADDRESS": address, "RAY_TMPDIR": str(tmp_path)}
        run = lan.run("alone", *RUN_ON_RAY, SCENARIO, env=env, status=1)
        assert "ray start --head" in run.stderr
        assert "Traceback" not in run.stderr


def test_without_ray_it_says_how_to_install_it(tmp_path):
    (tmp_path / "ray.py").write_text("raise ModuleNotFoundError(\"No module named 'ray'\")")
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = beliefmesh("run", SCENARIO, "--launcher", "ray", env=env, status=2)
    assert "pip install 'beliefmesh[ray]'" in done.stderr


@pytest.mark.ray
def test_the_cause_is_picked_out_of_rays_boilerplate():
    need(importlib.util.find_spec("ray"), "Ray is not installed")
    from coordinator.launchers.ray import _cause_in

    said = "The actor died.\nTraceback:\n  File 'x'\nImportError: no zmq\nclass_name: Host\n"
    assert _cause_in(Exception(said)) == "ImportError: no zmq"
    said = "The node ran out of memory.\n\tactor_id: 1f\nThe actor never ran - it was cancelled."
    assert _cause_in(Exception(said)) == "The node ran out of memory."
