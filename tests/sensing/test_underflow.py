"""No evidence, however extreme, erases a hypothesis for good, and the checks would notice."""

import math

import numpy as np
import pytest

from coordinator.results.verification import Verifier
from coordinator.supervision.request import AgreedRun
from node_agent.files.sources import Recording
from node_agent.fusion.motion import RandomWalk
from node_agent.fusion.run import Run
from node_agent.fusion.spaces import finite, space_of
from node_agent.fusion.spaces.grid import Grid
from tests import oracle
from tests.commands import beliefmesh
from tests.report.records import simulated, words

CORNERS = [(0, 0), (10, 0), (10, 10), (0, 10)]
AXIS = (0, 10, 0.5)


def test_a_cell_that_underflowed_comes_back(write, tmp_path):
    write("in.csv", "epoch,node,0,1\n0,0,0,-800\n1,1,-1000,0")
    write("scenario.toml", "[grid]\nx = [0, 1, 1]\ny = [0, 0, 1]\n[motion]\nsigma = 0")
    beliefmesh(
        "run",
        ".",
        "--topology=path:2",
        "--log-likelihoods=in.csv",
        "--verify",
        "--out=out",
        cwd=tmp_path,
    )
    assert np.load(tmp_path / "out/posterior.npy")[1] == pytest.approx(
        [math.exp(-200), 1], rel=1e-9, abs=0
    )


@pytest.mark.parametrize(
    ("sigma", "motion", "track", "first_error"),
    [(0.1, 0, [(3, 3)] * 30, 8), (0.05, 0.1, [(1, 1)] * 3 + [(9, 9)] * 3, 0)],
)
def test_a_tracker_recovers_from_a_wild_range_or_a_jump(
    write, tmp_path, sigma, motion, track, first_error
):
    sensors = [f"{n},{x},{y},0,0,{sigma}" for n, (x, y) in enumerate(CORNERS)]
    rows = [
        f"{e},{n},{math.dist(at, corner) + first_error * (e == n == 0)}"
        for e, at in enumerate(track)
        for n, corner in enumerate(CORNERS)
    ]
    tables = (
        write("s.csv", "\n".join(["node,x,y,z,bias,sigma", *sensors])),
        write("r.csv", "\n".join(["epoch,node,value", *rows])),
    )
    write(
        "scenario.toml",
        f"topology = 'ring:4'\n[grid]\nx = {list(AXIS)}\ny = {list(AXIS)}\n[motion]\nsigma = "
        f"{motion}\n"
        "[sensors]\nmodel = 'range'\ntable = 's.csv'\nreadings = 'r.csv'",
    )
    beliefmesh("simulate", ".", "--verify", "--out=out", cwd=tmp_path)
    heard = oracle.sensor_log_likelihoods("range", *tables, AXIS, AXIS, 0)
    expected = oracle.log_filter([each.values() for each in heard.values()], AXIS, AXIS, motion)
    found = np.load(tmp_path / "out/posterior.npy")
    assert max(map(oracle.distance, found, expected)) < 1e-7
    assert Grid(AXIS, AXIS).position(found[-1].argmax()) == track[-1]
    assert "verified" in beliefmesh("verify", ".", "--out=out", cwd=tmp_path).stdout


def test_a_subnormal_prior_keeps_its_weight(write, tmp_path):
    write("p.csv", "x,y\n0.7,5e-324"), write("in.csv", "node,x,y\n0,-744,0")
    beliefmesh(
        "run",
        "--topology=path:2",
        "--log-likelihoods=in.csv",
        "--prior=p.csv",
        "--verify",
        "--out=out",
        cwd=tmp_path,
    )
    assert np.load(tmp_path / "out/posterior.npy")[0, 1] == pytest.approx(0.4792, abs=1e-4)


def test_verify_does_not_share_a_fault_in_the_nodes_arithmetic(write, tmp_path, monkeypatch):
    shifted = finite.shifted
    monkeypatch.setattr(finite, "shifted", lambda logs: shifted(logs * (1 + 1e-6)))
    path = write("in.csv", "node,x,y\n0,-1,0")
    report = simulated(tmp_path / "out", topology="path:2", log_likelihoods=path, verify=True)
    assert "failed" in words(report) and "above its error bound" in words(report)
    done = beliefmesh(
        "verify",
        "--topology=path:2",
        "--log-likelihoods",
        path,
        "--tolerance=1e-3",
        "--out=out",
        cwd=tmp_path,
        status=3,
    )
    assert "above its error bound" in done.stdout


def test_a_tracker_answers_for_each_epoch_but_not_for_inherited_error():
    space = space_of(Grid((0, 1, 1), (0, 0, 1)))
    source = Recording.of(space, dict.fromkeys(range(3), np.zeros(2)))
    verifier = Verifier({"a": source}, AgreedRun(0, Run(space, motion=RandomWalk(0)), (0, 3)), None)
    for epoch, (off, bound) in enumerate([(1e-4, 1e-3), (1e-4, 1e-9), (2e-4, 1e-9)]):
        assert verifier.breach is None
        entry = {"epoch": epoch, "excluded": [], "error_bound": bound, "surprise": 1.0}
        assert verifier.check(entry, {"a": np.array([0.5 + off, 0.5 - off])}) == pytest.approx(off)
    assert "in epoch 2 the belief of node a is 1.0e-04" in verifier.breach
