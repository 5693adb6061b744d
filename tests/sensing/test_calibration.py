"""`calibrate`, labels that move, and the warnings about sensors, on data of our own making."""

import math
import re
import runpy
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest

from tests import oracle
from tests.commands import beliefmesh, result_in
from tests.conftest import ROOT
from tests.report.records import words

ROOMS = ROOT / "examples/rooms"
PLACES = {"a": (0, 0), "b": (10, 0), "c": (10, 10), "d": (0, 10), "e": (5, -1)}


def test_the_tutorials_commands_lead_to_a_report(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)
    commands = [shlex.split(line) for line in "".join(blocks).replace("\\\n", "").splitlines()]
    said = [
        beliefmesh(*words_[1:], cwd=tmp_path).stdout
        for words_ in commands
        if words_[0] == "beliefmesh"
    ]
    assert "motion: the states off, on, each standing for" in said[0]
    assert result_in(tmp_path / "out")["accuracy"] >= 0.92
    (quoted,) = re.findall(r"```text\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)
    lines = [line for line in quoted.splitlines() if line]
    assert [line for line in said[1].splitlines() if line in lines] == lines
    assert any(line.startswith("  away") for line in lines)
    shown = words(tmp_path / "out/report.html")
    assert shown.startswith("beliefmesh report ok Present in bedroom")
    assert (
        shown.index("2025-03-04 19:06:08 UTC")
        < shown.index("What each node would say")
        < shown.index("Rounds")
    )


@pytest.mark.parametrize("example", ["rooms", "drone"])
def test_an_example_is_what_its_script_makes(tmp_path, example):
    runpy.run_path(shutil.copy(ROOT / "examples" / example / "generate.py", tmp_path))
    made = {path.name: path.read_text() for path in tmp_path.glob("*.csv")}
    assert made and made == {
        name: (ROOT / "examples" / example / name).read_text() for name in made
    }


def test_what_was_never_seen_rules_nothing_out_and_scarce_data_is_named(write, tmp_path):
    truth = (
        (ROOMS / "walk-rooms.csv")
        .read_text()
        .replace("10:00:02,hall", "10:00:02,=attic")
        .replace("10:00:03,hall", "10:00:03,=attic")
    )
    log = [
        line
        for line in (ROOMS / "walk.csv").read_text().splitlines()
        if ",tv," not in line or "10:00:0" in line
    ]
    inputs = ["--truth", write("t.csv", truth), "--readings", write("r.csv", "\n".join(log))]
    done = beliefmesh("calibrate", ROOMS, *inputs, "--out=flat", cwd=tmp_path)
    assert re.search(r"for these sensors: tv \(\d\)", done.stdout)
    assert "for these labels: =attic (1)" in done.stdout
    assert "'=attic" in (tmp_path / "flat/learned.csv").read_text()
    write("new.csv", "time,node,value\n0,motion,tampered\n0,door,500\n2,tv,-1e9\n")
    done = beliefmesh(
        "simulate", "flat", "--readings=new.csv", "--verify", "--out=out", cwd=tmp_path
    )
    assert "never learned" in done.stderr
    assert np.load(tmp_path / "out/posterior.npy").min() > 0
    assert "=attic" in (tmp_path / "out/hypotheses.txt").read_text().split()


def test_calibrate_replaces_only_its_own_files(tmp_path):
    folder = shutil.copytree(ROOMS, tmp_path / "rooms")
    assert "would be replaced" in beliefmesh("calibrate", folder, "--out", folder, status=2).stderr
    for _ in range(2):
        beliefmesh("calibrate", folder, "--out", tmp_path / "flat")


@pytest.fixture
def survey(write):
    """Five sensors of mixed kinds, whose table has only their places."""
    rng = np.random.default_rng(0)
    models = dict(zip(PLACES, ["rss", "rss", "range", "range", "bearing"], strict=True))
    track, rows = rng.uniform(1, 9, (300, 2)), []
    for epoch, (x, y) in enumerate(track):
        for name, at in PLACES.items():
            apart = math.dist((x, y), at)
            mean, sigma = {
                "rss": (-45 - 30 * math.log10(max(apart, 1)), 1.5),
                "range": (apart + 0.8, 0.3),
                "bearing": (math.degrees(math.atan2(y - at[1], x - at[0])), 4),
            }[models[name]]
            rows.append((epoch, name, mean + sigma * rng.standard_t(4)))
    write(
        "s.csv",
        "node,model,x,y\n" + "\n".join(f"{n},{models[n]},{x},{y}" for n, (x, y) in PLACES.items()),
    )
    write("t.csv", pd.DataFrame(track, columns=["x", "y"]).to_csv(index_label="epoch"))
    write("links.csv", "a,b\nb,c\nc,d\nd,e")
    write(
        "scenario.toml",
        "topology = 'links.csv'\n[grid]\nx = [0, 10, 0.2]\ny = [0, 10, 0.2]\n[sensors]\ntable = "
        "'s.csv'\ntruth = 't.csv'",
    )
    return pd.DataFrame(rows, columns=["epoch", "node", "value"])


def test_positions_give_each_sensors_parameters_and_a_wrong_unit_is_noticed_at_once(
    survey, write, tmp_path
):
    write("r.csv", survey.to_csv(index=False))
    done = beliefmesh("calibrate", ".", "--readings=r.csv", "--out=fitted", cwd=tmp_path)
    after, before = map(float, re.search(r"error is (\S+) m; .* was (\S+) m", done.stdout).groups())
    assert after < 0.4 < before
    table = pd.read_csv(tmp_path / "fitted/sensors.csv", index_col="node")
    assert table.sigma.tolist() == pytest.approx([1.5, 1.5, 0.3, 0.3, 4], rel=0.15)
    assert table.p0[:2].tolist() == pytest.approx([-45, -45], abs=1.2)
    assert table.exponent[:2].tolist() == pytest.approx([3, 3], abs=0.15)
    assert table.bias[2:4].tolist() == pytest.approx([0.8, 0.8], abs=0.06)
    beliefmesh("simulate", "fitted", "--readings=r.csv", "--method=tree", "--out=out", cwd=tmp_path)
    assert (result_in(tmp_path / "out")["suspects"], result_in(tmp_path / "out")["misfit"]) == (
        [],
        False,
    )
    first = survey[survey.epoch == 0].copy()
    first.loc[first.node.isin(["c", "d"]), "value"] *= 100
    write("r.csv", first.to_csv(index=False))
    scenario = tmp_path / "fitted/scenario.toml"
    scenario.write_text(re.sub("(noise|dof) = .*", "", scenario.read_text()))
    assert (
        "check the units"
        in beliefmesh("simulate", "fitted", "--readings=r.csv", cwd=tmp_path).stdout
    )


@pytest.mark.parametrize(
    ("motion", "matrix"),
    [
        ("stay = 0.8", [[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.1, 0.1, 0.8]]),
        ("transitions = 'moves.csv'", [[0.5, 0.5, 0], [0, 0.75, 0.25], [0.1, 0, 0.9]]),
    ],
)
def test_labels_move_by_their_names(write, tmp_path, motion, matrix):
    write("moves.csv", "from,z,x,y,Remarks\ny,1,0,3,checked\nz,9,1,0,\nx,0,2,2,")
    evidence = -np.random.default_rng(0).exponential(2, (8, 2, 3))
    rows = [
        f"{e},{n},{','.join(map(str, row))}"
        for e, own in enumerate(evidence)
        for n, row in enumerate(own)
    ]
    write("in.csv", "\n".join(["epoch,node,x,y,z", *rows]))
    write("scenario.toml", f"topology = 'path:2'\nlog-likelihoods = 'in.csv'\n[motion]\n{motion}")
    beliefmesh("run", ".", "--verify", "--out=out", cwd=tmp_path)
    prior = None
    for found, rows in zip(np.load(tmp_path / "out/posterior.npy"), evidence, strict=True):
        expected = oracle.posterior(rows, prior)
        assert oracle.distance(found, expected) < 1e-12
        prior = expected @ matrix


def test_nodes_with_only_their_own_logs_agree_on_the_epochs(start, write, tmp_path):
    beliefmesh("calibrate", ROOMS, "--out=flat", cwd=tmp_path)
    beliefmesh("simulate", "flat", "--readings", ROOMS / "evening.csv", "--out=whole", cwd=tmp_path)
    hub = start("coordinate", "flat", "--listen=tcp://127.0.0.1:0", "--out=apart", cwd=tmp_path)
    processes = [hub]
    for name, own in pd.read_csv(ROOMS / "evening.csv").groupby("sensor"):
        log = write(f"{name}.csv", own.drop(columns="sensor").to_csv(index=False))
        processes.append(
            start(
                "node",
                name,
                "--coordinator",
                hub.address,
                "--scenario=flat",
                "--readings",
                log,
                cwd=tmp_path,
            )
        )
    for process in processes:
        process.ends()
    line = "(2025-03-04T19:04:20Z): away: no sensor hears the target; it was last present in hall"
    assert all(line in node.stdout for node in processes[1:])
    assert np.array_equal(
        *(np.load(tmp_path / each / "posterior.npy") for each in ("whole", "apart"))
    )
