"""Python arguments, and programs that end, fork or are run again in ways of their own."""

import signal
import subprocess
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest

from beliefmesh import InputError, MeshError, Node, fuse
from tests import oracle
from tests.commands import result_in, wait_until

FIRST, SECOND = {"fire": -0.1, "clear": -3}, {"clear": -4, "fire": -0.1}


@pytest.fixture
def alone(coordinate):
    with Node("0", coordinator=coordinate("path:1").address, hypotheses=["fire", "clear"]) as node:
        yield node


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_fuse_matches_evidence_and_prior_by_label(kind):
    result = fuse("path:2", {0: kind(FIRST), 1: kind(SECOND)}, prior=kind({"clear": 1, "fire": 3}))
    assert result.hypotheses == ["fire", "clear"]
    assert oracle.distance(result.posterior, oracle.posterior([[-0.2, -7]], [3, 1])) < 1e-12


def test_a_node_matches_by_label_and_else_by_position(alone, said):
    by_label, by_position = (float(oracle.posterior([row])[0]) for row in ([-0.1, -4], [-4, -0.1]))
    for given in SECOND, pd.Series(SECOND):
        assert alone.fuse(given).posterior[0] == pytest.approx(by_label)
    assert alone.fuse(None, prior={"CLEAR": 1, "fire": 3}).posterior[0] == pytest.approx(0.75)
    assert alone.fuse(pd.Series([-4, -0.1])).posterior[0] == pytest.approx(by_position)
    assert not said.text
    assert alone.fuse(pd.Series([-4, -0.1], ["p", "q"])).posterior[0] == pytest.approx(by_position)
    assert "read by position" in said.text
    with pytest.raises(InputError, match="lacks clear"):
        alone.fuse({"fire": 0, "claer": -1})


def test_a_mask_is_never_ignored(alone):
    assert alone.fuse(np.ma.array([0, -9], mask=True)).posterior.tolist() == [0.5, 0.5]
    for call in (
        alone.fuse,
        lambda partly: fuse("path:1", {0: partly}),
        lambda partly: alone.fuse(None, partly),
    ):
        with pytest.raises(InputError, match=r"masked in part.*filled"):
            call(np.ma.log([0, 1.5]))


def test_the_hosts_error_state_is_neither_obeyed_nor_changed(alone):
    with np.errstate(all="raise"):
        assert alone.fuse([0, -800], prior=[1, 5e-324]).posterior.tolist() == [1, 0]
        assert (
            alone.posterior.tolist() == fuse("path:2", {0: [0, -800]}).posterior.tolist() == [1, 0]
        )
        assert set(np.geterr().values()) == {"raise"}


def test_probabilities_as_logs_get_a_warning(alone, said):
    fuse("path:2", {0: [0.3, 0.7], 1: [-1, 0]})
    assert not said.text
    fuse("path:2", {0: [0.3, 0.7], 1: [0.5, 0.5]})
    alone.fuse([0.3, 0.7]), alone.fuse([0.3, 0.7])
    assert said.text.count("like probabilities") == 2


def test_a_cell_that_opens_a_node_can_be_run_again(coordinate, start):
    hub = coordinate("path:2", "--timeout", 60)
    start("node", 1, "--coordinator", hub.address)
    start_of_cell = {"coordinator": hub.address, "hypotheses": 2}
    first = Node("0", **start_of_cell)
    hub.says("0 joined")
    with Node("0", **start_of_cell) as second:
        assert second.fuse([0, -1]).excluded == []
    with pytest.raises(MeshError, match="opened it again"):
        first.fuse([0, -1])


def program(start, hub, name, body):
    opening = (
        f"import os, sys\nfrom beliefmesh import Node\ndef opened():\n    return Node({name!r}, "
        f"coordinator={hub.address!r}, hypotheses=2)\n"
    )
    return start(program=[sys.executable, "-c", opening + textwrap.dedent(body)])


def test_programs_that_end_without_close_hand_in_every_epoch(coordinate, start, tmp_path):
    hub = coordinate("path:2")
    work = "def work():\n    node = opened()\n    [node.fuse([0, -1]) for _ in range(3)]\n"
    in_a_child = "import multiprocessing\nmultiprocessing.Process(target=work).start()"
    for process in (
        program(start, hub, "0", work + "work()"),
        program(start, hub, "1", work + in_a_child),
        hub,
    ):
        process.ends()
    assert [entry["status"] for entry in result_in(tmp_path / "out")["epochs"]] == ["ok"] * 3


def test_a_forked_child_exits_and_leaves_the_parents_node_alone(coordinate, start, tmp_path):
    hub = coordinate("path:1")
    body = """
        with opened() as node:
            node.fuse([0, -1])
            if not (child := os.fork()):
                try:
                    node.fuse([0, -1])
                except Exception as error:
                    sys.exit(print(error))
            assert os.waitpid(child, 0)[1] == 0
            node.fuse([0, -1])
    """
    assert "belongs to the process that opened it" in program(start, hub, "0", body).ends().stdout
    hub.ends()
    assert len(result_in(tmp_path / "out")["epochs"]) == 2


@pytest.mark.parametrize("skip_missed", [False, True])
def test_a_thawed_program_answers_or_skips_the_epochs_that_it_missed(
    coordinate, start, skip_missed
):
    hub = coordinate("path:2", "--timeout", 3)
    body = f"""
        import signal
        hub = {hub.address!r}
        with Node("1", coordinator=hub, hypotheses=2, skip_missed={skip_missed}) as node:
            node.fuse([0, -1])
            os.kill(os.getpid(), signal.SIGSTOP)
            sys.stdin.readline()
            print([node.fuse([0, -1]).epoch for _ in range(3)], flush=True)
    """
    sleeper = start(
        program=[
            sys.executable,
            "-c",
            "import os, sys\nfrom beliefmesh import Node\n" + textwrap.dedent(body),
        ],
        stdin=subprocess.PIPE,
    )
    with Node("0", coordinator=hub.address, hypotheses=2) as node:
        assert [node.fuse([0, -1]).excluded for _ in range(10)][-1] == ["1"]
        sleeper.popen.send_signal(signal.SIGCONT)
        wait_until(lambda: node.plan.members == 0b11, "the sleeper to be taken in again")
        sleeper.popen.stdin.close()
        if skip_missed:
            assert [node.fuse([0, -1]).excluded for _ in range(2)] == [[], []]
        assert sleeper.says(r"\[.*\]")[0] == ("[1, 10, 11]" if skip_missed else "[1, 2, 3]")
