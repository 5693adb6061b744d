"""`coordinate` and `node`, started by hand."""

import signal
import sys

import numpy as np
import pytest

from tests import oracle
from tests.commands import beliefmesh, result_in, wait_until, write_arrays


@pytest.fixture
def evidence():
    return np.random.default_rng(0).standard_normal((3, 2, 4))


@pytest.fixture
def node(start, evidence, tmp_path):
    folder = write_arrays(tmp_path / "data", evidence)

    def node(name, address, *options, data=None, **more):
        data = data or folder / f"{name}.npy"
        return start(
            "node", name, "--coordinator", address, "--log-likelihoods", data, *options, **more
        )

    return node


def check_posteriors(path, evidence):
    posteriors = np.load(path / "posterior.npy")
    assert len(posteriors) == evidence.shape[1]
    for epoch, posterior in enumerate(posteriors):
        assert oracle.distance(posterior, oracle.posterior(evidence[:, epoch])) <= 1e-9


def test_any_start_order_works_and_each_node_keeps_its_own_posterior(
    node, coordinate, reserved_address, evidence, tmp_path
):
    early = node(0, reserved_address, "--out", tmp_path / "0")
    early.says("joining")
    hub = coordinate("ring:3", listen=reserved_address)
    hub.says(r"0 joined from tcp://127.0.0.1:\d+ \(1 of 3\)")
    late = [node(name, reserved_address, "--out", tmp_path / str(name)) for name in (1, 2)]
    for process in (hub, early, *late):
        process.ends()
    for folder in ("out", "0", "1", "2"):
        check_posteriors(tmp_path / folder, evidence)


def test_a_node_loads_no_heavy_library(node, coordinate):
    hub = coordinate("path:1")
    lone = node(0, hub.address, program=[sys.executable, "-X", "importtime", "-m", "beliefmesh"])
    imported = {line.split("|")[-1].strip() for line in lone.ends().stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"networkx", "scipy", "matplotlib"}
    hub.ends()


def test_refusals_show_on_both_sides_and_disturb_nobody(node, coordinate, evidence, tmp_path):
    (tmp_path / "prior.csv").write_text("0,1,2,3\n1,1,1,1\n")
    wrong = write_arrays(tmp_path / "wrong", [np.zeros(5)]) / "0.npy"
    hub = coordinate("ring:3", "--prior", tmp_path / "prior.csv")
    first = node(0, hub.address)
    hub.says("0 joined")
    refused = {
        "there is no such node in the topology": node("x", hub.address, data=wrong),
        f"the name is already in use, by process {first.popen.pid}": node(0, hub.address),
        "it has 5 hypotheses, not 4": node(1, hub.address, data=wrong),
    }
    for reason, process in refused.items():
        assert reason in process.ends(2).stderr
        hub.says(reason)
    for process in (node(1, hub.address), node(2, hub.address), first, hub):
        process.ends()
    check_posteriors(tmp_path / "out", evidence)


def test_the_majority_sets_the_hypotheses_and_a_relay_needs_none(start, node, coordinate, tmp_path):
    tables = ["node,b,c\n0,0,0", "node,b,a\n1,-1,-3", "node,a,b\n2,-1,0", "node,a,b\n0,0,0"]
    for number, text in enumerate(tables):
        (tmp_path / f"{number}.csv").write_text(text)
    hub = coordinate("ring:4")
    odd, *others = (node(name, hub.address, data=tmp_path / f"{name}.csv") for name in range(3))
    others.append(start("node", 3, "--coordinator", hub.address))
    assert "it lacks a and adds c" in odd.ends(2).stderr
    for process in (node(0, hub.address, data=tmp_path / "3.csv"), *others, hub):
        process.ends()
    assert (tmp_path / "out/hypotheses.txt").read_text() == "b\na\n"
    check_posteriors(tmp_path / "out", np.array([[[-1, -4]]]))


def test_a_node_that_is_restarted_before_the_start_is_taken_in(
    node, coordinate, evidence, tmp_path
):
    hub = coordinate("ring:3", "--timeout", 3)
    doomed = node(0, hub.address)
    hub.says("0 joined")
    doomed.popen.kill()
    hub.popen.send_signal(signal.SIGSTOP)
    again = node(0, hub.address)
    again.says("joining")
    hub.popen.send_signal(signal.SIGCONT)
    hub.says(r"(?s)0 joined.*0 joined")
    for process in (node(1, hub.address), node(2, hub.address), again, hub):
        process.ends()
    check_posteriors(tmp_path / "out", evidence)


def test_the_join_timeout_names_who_has_not_come(node, coordinate, reserved_address):
    only = node(1, reserved_address)
    only.says("joining")
    hub = coordinate("ring:3", "--join-timeout", 4, listen=reserved_address)
    for process in (hub, only):
        assert "these nodes have not joined: 0, 2" in process.ends(1).stderr


def test_a_bare_port_is_not_taken_for_a_host():
    done = beliefmesh("coordinate", "--topology", "ring:3", "--listen", 7400, status=2)
    assert "--listen must look like tcp://HOST:PORT" in done.stderr


def test_a_node_without_a_coordinator_names_the_address(node, reserved_address):
    lone = node(0, reserved_address, "--join-timeout", 0.5)
    assert f"no answer from the coordinator at {reserved_address}" in lone.ends(1).stderr


def test_a_neighbour_that_cannot_be_reached_is_named_with_its_address(
    node, coordinate, reserved_address
):
    hub = coordinate("path:2", "--timeout", 3)
    nodes = node(0, hub.address, "--advertise", reserved_address), node(1, hub.address)
    assert f"1, which tried to reach it at {reserved_address}" in hub.ends(3).stderr
    for process in nodes:
        process.ends(3)


def test_a_port_or_a_folder_that_another_run_has_is_reported(coordinate):
    address = coordinate("ring:3").address
    assert "another run is writing to" in coordinate("ring:3").ends(2).stderr
    done = beliefmesh("coordinate", "--topology", "ring:3", "--listen", address, status=2)
    assert "Address already in use" in done.stderr


@pytest.mark.parametrize(
    "command",
    [["coordinate", "--topology", "ring:3"], ["node", "0", "--coordinator", "tcp://127.0.0.1:1"]],
)
def test_listening_beyond_loopback_needs_keys_or_insecure(command):
    done = beliefmesh(*command, "--listen", "tcp://0.0.0.0:0", status=2)
    assert "needs --keys" in done.stderr


@pytest.mark.parametrize("evidence", [np.random.default_rng(0).standard_normal((3, 4000, 4))])
def test_a_killed_coordinator_is_resumed_and_loses_no_epoch(
    start, node, coordinate, reserved_address, evidence, tmp_path
):
    options = ["ring:3", "--all-beliefs", "--timeout", 20]
    hub = coordinate(*options, listen=reserved_address)
    nodes = [node(name, reserved_address) for name in range(3)]
    lines = tmp_path / "out/epochs.jsonl"
    wait_until(lambda: lines.exists() and lines.stat().st_size, "the first epoch")
    hub.popen.kill()
    hub.ends(-signal.SIGKILL)
    with lines.open("a") as file:
        file.write('{"epoch": 12')
    assert len(np.load(tmp_path / "out/posterior.npy")) < 4000
    wrong = coordinate("ring:3", "--resume").ends(2)
    assert "that run had another prior or --all-beliefs" in wrong.stderr

    for process in (coordinate(*options, "--resume", listen=reserved_address), *nodes):
        process.ends()

    check_posteriors(tmp_path / "out", evidence)
    assert [entry["epoch"] for entry in result_in(tmp_path / "out")["epochs"]] == [*range(4000)]
    assert len(oracle.rows_of(tmp_path / "out/estimates.csv")) == 4000
    assert not np.isnan(np.load(tmp_path / "out/beliefs.npy")).any()
    assert "that run is over" in coordinate(*options, "--resume").ends(2).stderr


@pytest.mark.parametrize("evidence", [np.zeros((1, 100_000, 2))])
def test_without_resume_an_earlier_runs_node_is_refused(node, coordinate, reserved_address):
    hub, lone = coordinate("path:1", listen=reserved_address), node(0, reserved_address)
    lone.says("epoch 0")
    lone.popen.send_signal(signal.SIGSTOP)
    hub.popen.kill()
    hub.ends(-signal.SIGKILL)
    hub = coordinate("path:1", listen=reserved_address)
    hub.says("listening")
    lone.popen.send_signal(signal.SIGCONT)
    assert "it belongs to an earlier run" in lone.ends(2).stderr
    hub.says("it belongs to an earlier run")
