"""`node_agent.Node` in programs of one's own: here threads, and a process where one must die."""

import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from node_agent import ContradictoryEvidence, Grid, InputError, MeshError, Node, RunEnded
from tests import oracle
from tests.commands import result_in

LABELS = ["fire", "smoke", "clear"]


def in_threads(program, *arguments):
    with ThreadPoolExecutor(len(arguments[0])) as pool:
        return list(pool.map(program, *arguments))


def test_a_stream_survives_bad_arguments_and_a_contradictory_epoch(coordinate, tmp_path):
    hub = coordinate("ring:3")
    evidence = np.random.default_rng(0).standard_normal((3, 3))
    prior = np.array([0.2, 0.7, 0.1])

    def program(index, order):
        labels = [LABELS[i] for i in order]
        with Node(str(index), coordinator=hub.address, hypotheses=labels) as node:
            for bad in ([0, 0], [0, np.nan, 0], [0, np.inf, 0], "abc", [[0, 0, 0]]):
                with pytest.raises(InputError):
                    node.fuse(bad)
            with pytest.raises(InputError):
                node.fuse(None, prior=[0, 0, 0])
            beliefs = [node.fuse(evidence[index, order])]
            with pytest.raises(ContradictoryEvidence) as raised:
                node.fuse(np.where(np.array(order) == index, -np.inf, 0))
            assert raised.value.epoch == 1
            beliefs.append(node.fuse(evidence[0, order] if index == 0 else None, prior[order]))
        with pytest.raises(MeshError, match="closed"):
            node.fuse(None)
        expected = oracle.posterior(evidence), oracle.posterior(evidence[:1], prior)
        for belief, posterior in zip(beliefs, expected, strict=True):
            assert oracle.distance(belief.posterior, posterior[order]) <= belief.error_bound <= 1e-9
        return [(belief.epoch, belief.excluded) for belief in beliefs]

    returned = in_threads(program, range(3), ([0, 1, 2], [2, 0, 1], [1, 0, 2]))
    assert returned == [[(0, []), (2, [])]] * 3
    hub.ends(2)
    statuses = [entry["status"] for entry in result_in(tmp_path / "out")["epochs"]]
    assert statuses == ["ok", "contradictory", "ok"]


def test_a_busy_program_is_not_taken_for_dead_and_its_last_large_message_arrives(
    coordinate, tmp_path
):
    hub = coordinate("ring:4", "--timeout", 3, "--all-beliefs")
    evidence = np.random.default_rng(0).standard_normal((4, 300_000))

    def program(index):
        with Node(str(index), coordinator=hub.address, hypotheses=300_000) as node:
            assert node.next_epoch == 0
            if index == 3:
                threading.Event().wait(6)  # the program's own work, well past the timeout
            return node.fuse(evidence[index])

    beliefs = in_threads(program, range(4))
    hub.ends()
    for belief, collected in zip(beliefs, np.load(tmp_path / "out/beliefs.npy")[0], strict=True):
        assert belief.excluded == []
        assert oracle.distance(belief.posterior, oracle.posterior(evidence)) <= 1e-9
        assert np.array_equal(belief.posterior, collected)


def test_the_others_go_on_when_a_program_leaves(coordinate):
    hub = coordinate("ring:3")

    def program(index):
        with Node(str(index), coordinator=hub.address, hypotheses=2) as node:
            return [node.fuse([0, -index]) for _ in range(3 if index < 2 else 1)][-1]

    last, _, _ = in_threads(program, range(3))
    assert last.excluded == ["2"]
    assert oracle.distance(last.posterior, oracle.posterior([[0, -1]])) <= 1e-9
    hub.ends(3)


TRACKER = """
import sys
from node_agent import Grid, Node
with Node("2", coordinator=sys.argv[1], hypotheses=Grid((0, 2, 1), (0, 1, 1))) as node:
    while not (belief := node.fuse([0, 0, 0, 0, 0, -1])).posterior[0] == 0:
        print(belief.epoch, belief.excluded, belief.posterior.tolist(), sep=";", flush=True)
"""


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_a_tracker_that_comes_back_rejoins_with_the_current_belief(
    fault, start, coordinate, tmp_path
):
    grid = Grid((0, 2, 1), (0, 1, 1))
    (tmp_path / "s.toml").write_text("[grid]\nx=[0,2,1]\ny=[0,1,1]\n[motion]\nsigma=0.5")
    hub = coordinate("ring:3", tmp_path / "s.toml", "--timeout", 3)

    def start_tracker():
        return start(hub.address, program=[sys.executable, "-c", TRACKER])

    def fuse_until(condition):
        for _ in range(20_000):
            values = rng.standard_normal(6)
            belief, _ = in_threads(Node.fuse, pair, [values, None])
            history.append((belief, values))
            if condition(belief):
                return belief.epoch
        raise AssertionError("it never happened")

    rng, history, tracker = np.random.default_rng(0), [], start_tracker()
    with (
        Node("0", coordinator=hub.address, hypotheses=grid) as first,
        Node("1", coordinator=hub.address, hypotheses=grid) as second,
    ):
        pair = first, second
        fuse_until(lambda belief: belief.epoch == 2)
        tracker.popen.send_signal(fault)
        fuse_until(lambda belief: belief.excluded == ["2"])
        if fault == signal.SIGKILL:
            tracker = start_tracker()
        else:
            tracker.popen.send_signal(signal.SIGCONT)
        rejoined = fuse_until(lambda belief: belief.excluded == [])
        in_threads(Node.fuse, pair, [[-np.inf, 0, 0, 0, 0, 0], None])  # tells the tracker to end
    tracker.ends()
    assert "lost: node 2" in hub.ends(3).stdout

    prior = None
    for belief, values in history:
        included = [values] if belief.excluded else [values, [0, 0, 0, 0, 0, -1]]
        expected = oracle.posterior(included, prior)
        assert oracle.distance(belief.posterior, expected) <= 1e-7
        prior = oracle.random_walk(expected, grid.x, grid.y, 0.5)
    epoch, excluded, posterior = tracker.stdout.splitlines()[-1].split(";")
    assert (int(epoch), excluded) == (rejoined, "[]")
    assert oracle.distance(np.fromstring(posterior[1:-1], sep=","), expected) <= 1e-7


def test_a_node_left_alone_goes_on_and_says_whom_it_lacks(start, coordinate):
    hub = coordinate("path:2", "--timeout", 2)
    partner = start("node", 1, "--coordinator", hub.address)
    hub.says("1 joined")
    with Node("0", coordinator=hub.address, hypotheses=2) as node:
        assert node.fuse([0, -1]).excluded == []
        hub.popen.kill()
        hub.ends(-signal.SIGKILL)
        assert [node.fuse([0, -1]).excluded for _ in range(100)] == [[]] * 100
        partner.popen.kill()
        partner.ends(-signal.SIGKILL)
        node.fuse([0, -1])  # the partner's part in this epoch may already be here
        assert node.fuse([0, -1]).excluded == ["1"]


CLOSES_ON_SIGTERM = """
import signal, sys
from node_agent import MeshError, Node
node = Node("0", coordinator=sys.argv[1], hypotheses=2)
signal.signal(signal.SIGTERM, lambda *_: node.close())
try:
    print("calling", flush=True)
    node.fuse([0, 0])
except MeshError as error:
    print(error)
"""


def test_close_from_a_signal_handler_ends_a_call_that_waits(start, coordinate):
    hub = coordinate("path:2")
    program = start(hub.address, program=[sys.executable, "-c", CLOSES_ON_SIGTERM])
    program.says("calling")
    hub.says("0 joined")
    program.popen.terminate()
    assert "node '0' is closed" in program.ends().stdout
    hub.says("0 left before the start")


def test_an_embedded_relay_ends_with_the_run(coordinate, tmp_path):
    hub = coordinate("path:3")

    def program(index):
        with Node(
            str(index), coordinator=hub.address, hypotheses=None if index == 1 else 2
        ) as node:
            belief = node.fuse(None if index == 1 else [0, -1])
            if index == 1:
                with pytest.raises(RunEnded):
                    node.fuse(None)
        return oracle.distance(belief.posterior, oracle.posterior([[0, -2]]))

    assert max(in_threads(program, range(3))) <= 1e-9
    hub.ends()
    assert len(result_in(tmp_path / "out")["epochs"]) == 1
