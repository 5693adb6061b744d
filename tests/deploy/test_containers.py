"""Compose projects, really brought up."""

import json
import os
import secrets
import shutil
import socket
import stat
import subprocess
import sys
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pytest

from tests.commands import beliefmesh, result_in, wait_until, write_arrays
from tests.deploy import cases
from tests.live import watching
from tests.live.watching import fetch, repeating

pytestmark = [pytest.mark.docker, pytest.mark.timeout(900)]


def call(*command, status=0, **options):
    done = subprocess.run(
        list(map(str, command)),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=400,
        **options,
    )
    assert done.returncode == status, done.stdout
    assert "Traceback" not in done.stdout, done.stdout
    return done.stdout


class Project:
    def __init__(self, command, folder, variables):
        self._name = f"bmtest{secrets.token_hex(4)}"
        self._command = [*command, "--project-name", self._name]
        self._options = {"cwd": folder, "env": os.environ | variables}

    def compose(self, *arguments, status=0):
        return call(*self._command, *arguments, status=status, **self._options)

    def up(self):
        """It must end by itself, with every container content."""
        log = self.compose("up", "--no-color")
        states = {name: each["State"] for name, each in self.containers().items()}
        assert {(s["Status"], s["ExitCode"]) for s in states.values()} == {("exited", 0)}, log
        return log

    def take_down(self):
        """Docker may still count an endpoint of a removed container, and then keeps the network."""
        try:
            self.compose("down", "--volumes", "--timeout", "1")
        except AssertionError as error:
            if "has active endpoints" not in str(error):
                raise
            warnings.warn(f"Docker has kept a network of the project {self._name}", stacklevel=1)

    def containers(self):
        found = self._inspect("container", "--all")
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def networks(self):
        return self._inspect("network")

    def _inspect(self, kind, *options):
        ours = f"--filter=label=com.docker.compose.project={self._name}"
        ids = call("docker", kind, "ls", "--quiet", ours, *options).split()
        return json.loads(call("docker", kind, "inspect", *ids))


@pytest.fixture
def project_in(compose_command):
    with ExitStack() as cleanup:

        def opened(folder, **variables):
            project = Project(compose_command, folder, variables)
            cleanup.callback(project.take_down)
            return project

        yield opened


def test_up_in_a_fresh_clone_prints_and_writes_the_centralized_posterior(project_in, tmp_path):
    tree = cases.copy_of_tree(tmp_path / "clone")
    user = (1234, 1235) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown(tree / "docker-compose.yml", *user)
    project, posterior = project_in(tree), cases.building_posterior()
    log = project.up()
    assert f"{posterior[0]:.6f}" in log
    assert "distance from the centralized posterior" in log
    assert cases.worst_distance(tree / "out", [posterior]) <= 1e-9
    results = [path.stat() for path in (tree / "out", *(tree / "out").iterdir())]
    assert all(each.st_gid == user[1] and each.st_mode & stat.S_IWGRP for each in results)

    containers, nodes = project.containers(), result_in(tree / "out")["nodes"]
    assert len({node["host"] for node in nodes}) == len(nodes) == 9
    assert [network["Internal"] for network in project.networks()] == [True]
    assert not any(each["HostConfig"]["PortBindings"] for each in containers.values())
    as_root = {name for name, each in containers.items() if each["Config"]["User"][:2] != "10"}
    assert as_root == {"prepare"}
    rows = {
        room: ",".join(map(str, values)).encode() for room, values in cases.building()[1].items()
    }
    for service, own in [("coordinator", []), *((n["host"], [n["name"]]) for n in nodes)]:
        mounts = (Path(mount["Source"]) for mount in containers[service]["Mounts"])
        seen = b"".join(text for folder in mounts for text in cases.contents(folder).values())
        assert [room for room, row in rows.items() if row in seen] == own

    # A second time, over results that the user's own run has left.
    shutil.rmtree(tree / "out")
    beliefmesh("simulate", cases.SCENARIO, "--out", tree / "out", "--rounds", 1, "--all-beliefs")
    for path in (tree / "out").iterdir():
        os.chown(path, *user)
    project.up()
    assert cases.worst_distance(tree / "out", [posterior]) <= 1e-9


def test_twelve_real_receivers_with_keys(project_in, data, tmp_path):
    scenario, posteriors = cases.ble_scenario(data, tmp_path)
    folder = tmp_path / "project"
    beliefmesh("keys", scenario, "--out", tmp_path / "keys")
    options = ["--keys", tmp_path / "keys", "--method", "auto", "--timeout", 20]
    beliefmesh("compose", scenario, *options, "--out", folder)
    project = project_in(folder)
    log = project.up()
    assert len(result_in(folder / "out")["nodes"]) == 12
    assert cases.worst_distance(folder / "out", posteriors) <= 1e-9
    assert "median position error: 1.816 m" in log
    secret_files = list(tmp_path.rglob("*.key_secret"))
    assert {(stat.S_IMODE(p.stat().st_mode), p.stat().st_uid) for p in secret_files} == {
        (0o600, os.geteuid())
    }
    find = ["--entrypoint", "find", "node-0", "/keys", "/data", "-name", "*.key_secret"]
    seen = project.compose("run", "--rm", "--no-deps", "-T", *find)
    assert [word for word in seen.split() if "key_secret" in word] == ["/keys/rx01.key_secret"]


def test_a_project_from_an_installed_wheel_builds_its_own_image(project_in, tmp_path):
    tree, site, folder = cases.copy_of_tree(tmp_path / "tree"), tmp_path / "site", tmp_path / "p"
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, tree)
    scenario, posterior = cases.odd_scenario(tmp_path, ["1e3", "-v", "${HOME} $x", "a/b: é"])
    installed = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    (site / "coordinator" / "mark").touch()
    call(site / "bin" / "beliefmesh", "compose", scenario, "--out", folder, **installed)
    assert (folder / "image" / "coordinator" / "mark").exists()

    # Under a tag that no image has yet, `up` has to build.
    file, tag = folder / "docker-compose.yml", f"bmtest{secrets.token_hex(4)}"
    file.write_text(file.read_text().replace("image: beliefmesh:", f"image: {tag}:"))
    project = project_in(folder, BELIEFMESH_BASE="beliefmesh-base")
    try:
        project.up()
    finally:
        project.compose("down", "--rmi", "all")
    assert cases.worst_distance(folder / "out", [posterior]) <= 1e-9


def test_a_script_gets_the_verdict_as_an_exit_status(project_in, tmp_path):
    data, folder = write_arrays(tmp_path / "data", [[0, -1], [-2, 0]]), tmp_path / "project"
    beliefmesh("compose", "--topology", "path:2", "--log-likelihoods", data, "--out", folder)
    project = project_in(folder)
    assert "verified" in project.compose("run", "--rm", "-T", "verify")
    np.save(folder / "mesh" / "node-1" / "log-likelihoods" / "1.npy", [-2.001, 0])
    assert "FAILED" in project.compose("run", "--rm", "-T", "verify", status=3)


def test_a_live_project_hears_a_broker_serves_its_page_and_stops_in_order(
    project_in, broker, tmp_path
):
    """The broker listens on the host's end of the project's own network."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    folder = tmp_path / "project"
    watching.scenario(tmp_path, source=f"mqtt://broker:{broker.port}/room/{{node}}", period=0.5)
    beliefmesh("compose", tmp_path, "--serve", port, "--timeout", 20, "--out", folder)
    project = project_in(folder)
    project.compose("run", "--rm", "--no-deps", "-T", "node-0", "--help")  # which makes the network
    gateway = project.networks()[0]["IPAM"]["Config"][0]["Gateway"]
    file = folder / "docker-compose.yml"
    file.write_text(
        file.read_text().replace("host.docker.internal:host-gateway", f"broker:{gateway}")
    )
    client = broker.start(also_on=gateway).client()
    project.compose("up", "--detach")

    def heard_by_all():
        with suppress(OSError):
            status, text, _ = fetch(f"http://127.0.0.1:{port}/latest")
            return status == 200 and json.loads(text)["heard"] == 3 and json.loads(text)

    with repeating(lambda: [client.publish(f"room/{name}", "[0, -1]") for name in "012"], 0.1):
        entry = wait_until(heard_by_all, "an epoch with every sensor")
    assert entry["top"][0]["probability"] == pytest.approx(1 / (1 + np.exp(-3)), abs=1e-9)
    project.compose("stop")
    assert project.containers()["coordinator"]["State"]["ExitCode"] == 0
    assert entry in result_in(folder / "out")["epochs"] and (folder / "out/report.html").exists()
