"""`--smooth` as a user meets it: its files, its scores, its refusals, and `--resume`."""

import json
import tracemalloc

import numpy as np
import pytest

from coordinator.results import RunRecorder, smoothing
from coordinator.supervision.agreement import Agreement
from node_agent.errors import InputError
from node_agent.fusion.run import RunOutline
from node_agent.fusion.spaces import space_of
from tests import oracle
from tests.commands import beliefmesh, result_in, strict_json, write_arrays
from tests.conftest import ROOT
from tests.sensing import smoothers
from tests.sensing.inprocess import result_of

TRACKING = ROOT / "examples/tracking"
RESUME = ["--listen=tcp://127.0.0.1:0", "--resume", "--smooth"]


@pytest.fixture
def labelled(tmp_path):
    """Writes a scenario over labels, for nodes x epochs x K log-likelihoods."""

    def write(evidence, motion="[motion]\nstay = 0.9"):
        write_arrays(tmp_path / "in", evidence)
        top = f"topology = 'path:{len(evidence)}'\nlog-likelihoods = 'in'\n"
        (tmp_path / "scenario.toml").write_text(top + motion)
        return tmp_path

    return write


def test_the_files_and_the_scores_agree_with_the_arrays(tmp_path):
    said = beliefmesh("simulate", TRACKING, "--method=tree", "--smooth", "--out", tmp_path).stdout
    result, rows = result_in(tmp_path), oracle.rows_of(tmp_path / "smoothed.csv")
    assert list(rows[0]) == list(oracle.rows_of(tmp_path / "estimates.csv")[0])
    best = np.load(tmp_path / "smoothed/posterior.npy").argmax(axis=1)
    assert [int(row["hypothesis"]) for row in rows] == best.tolist()
    places, truth = (
        np.array([(row["x"], row["y"]) for row in table], float)
        for table in (rows, oracle.rows_of(TRACKING / "truth.csv"))
    )
    errors, scores = np.linalg.norm(places - truth, axis=1), result["smoothed"]
    assert scores["median_error"] == pytest.approx(np.median(errors))
    assert scores["rms_error"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert scores["coverage"] == np.mean(errors <= [float(row["radius"]) for row in rows])
    assert scores["rms_error"] < result["rms_error"]
    assert f"each epoch:\n  median position error: {np.median(errors):.3f} m\n  coverage" in said


def test_real_nodes_give_the_accuracy_without_an_out_folder(labelled):
    folder = labelled(np.log([[[0.4, 0.6]] + [[0.9, 0.1]] * 3, [[0.5, 0.5]] * 4]))
    (folder / "truth.csv").write_text("epoch,label\n0,0\n1,0\n2,0\n3,0\n")
    before = sorted(folder.iterdir())
    done = beliefmesh("run", ".", "--smooth", "--json", "--truth=truth.csv", cwd=folder)
    result = strict_json(done.stdout)
    assert (result["accuracy"], result["smoothed"]) == (0.75, {"accuracy": 1, "coverage": 1})
    assert sorted(folder.iterdir()) == before


def test_the_run_says_so_if_only_the_smoothed_beliefs_are_too_sure(labelled):
    """The target moves though the model forbids it, so the smoother carries its end back."""
    folder = labelled(np.repeat([[[0, 0], [0, 1]]], 20, axis=1), "[motion]\nstay = 1")
    (folder / "truth.csv").write_text("epoch,label\n0,0\n20,1\n39,1\n")
    said = beliefmesh("simulate", ".", "--smooth", "--truth=truth.csv", cwd=folder).stdout
    assert "the smoothed beliefs are too sure" in said and "only 50.0%" in said


def test_a_later_run_removes_the_smoothed_files_and_no_others(labelled):
    folder = labelled(np.zeros((2, 3, 2)))
    out = folder / "out"
    result_of(folder, smooth=True, out=out)
    assert "smoothed" not in result_of(folder, out=out)
    assert not list(out.glob("smoothed*"))
    result_of(folder, smooth=True, out=out)
    (out / "smoothed/notes.txt").touch()
    result_of(folder, out=out)
    assert [*out.glob("smoothed*"), *out.glob("smoothed/*")] == [
        out / "smoothed",
        out / "smoothed/notes.txt",
    ]
    own = [out / "smoothed.csv", out / "smoothed/mean.npy"]
    for path in own:
        path.write_text("mine")
    result_of(folder, out=out)
    assert [path.read_text() for path in own] == ["mine", "mine"]


def test_a_file_in_the_folders_place_is_refused_before_anything_is_lost(labelled):
    folder = labelled(np.zeros((2, 3, 2)))
    result_of(folder, out=folder)
    (folder / "smoothed").touch()
    done = beliefmesh("simulate", ".", "--smooth", "--out=.", cwd=folder, status=2)
    assert "but that is a file" in done.stderr and result_in(folder)["complete"]


def test_without_motion_there_is_nothing_to_gain(labelled, caplog):
    folder = labelled(np.random.default_rng(0).normal(size=(2, 3, 2)), motion="")
    assert result_of(folder, smooth=True, out=folder)["smoothed"] == {}
    assert "--smooth has nothing to gain without a [motion]" in caplog.text
    assert (folder / "smoothed.csv").read_bytes() == (folder / "estimates.csv").read_bytes()


def test_a_live_run_is_refused():
    done = beliefmesh("run", ROOT / "examples/live", "--readings=-", "--smooth", status=2)
    assert "--smooth needs a recording" in done.stderr


def test_a_coordinator_refuses_once_its_nodes_turn_out_to_be_live():
    settled = Agreement(RunOutline(space_of(2), period_s=1, is_live=True, is_smoothed=True))
    with pytest.raises(InputError, match="--smooth needs a recording"):
        settled.run_of([], 1, 0.0)


def test_a_compose_projects_coordinator_smooths(tmp_path):
    beliefmesh("compose", TRACKING, "--smooth", "--out", tmp_path / "project")
    assert "smooth = true" in (tmp_path / "project/mesh/coordinator/scenario.toml").read_text()


def test_a_finished_run_is_smoothed_on_resume_but_not_across_a_tail_that_it_lacks(labelled):
    evidence = np.array([[[0, -0.2], [0, -900], [-2000, 0], [0, 0]]])
    folder = labelled(evidence, "[motion]\nstay = 1")
    result_of(folder, out=folder / "out")
    done = beliefmesh("coordinate", ".", "--out=out", *RESUME, cwd=folder)
    assert "--smooth does not cross 1 jump" in done.stderr
    found = np.load(folder / "out/smoothed/posterior.npy")
    assert found.round(9).tolist() == [[1, 0], [1, 0], [0, 1], [0, 1]]
    again = beliefmesh("coordinate", ".", "--out=out", *RESUME, cwd=folder, status=2)
    assert "that run is over" in again.stderr


def test_a_resumed_run_keeps_its_tails_and_is_cut_where_the_nodes_began_afresh(labelled, start):
    evidence = np.random.default_rng(1).normal(0, 0.3, (1, 300, 2))
    evidence[0, 3], evidence[0, 5] = (0, -900), (-2000, 0)
    folder = labelled(evidence, "[motion]\nstay = 1")
    out = folder / "out"

    def interrupt(entries, epochs):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        result_of(folder, readers=[interrupt], smooth=True, out=out)
    kept = len(result_in(out)["epochs"])
    assert 5 < kept < 300 and not (out / "smoothed.csv").exists()
    hub = start("coordinate", folder, "--out", out, *RESUME)
    beliefmesh("node", 0, "--coordinator", hub.address, "--scenario", folder)
    assert "does not cross" not in hub.ends().stderr
    entries = map(json.loads, (out / "epochs.jsonl").read_text().splitlines())
    assert [entry["epoch"] for entry in entries if entry.get("breaks_track")] == [kept]
    halves = evidence[0, :kept], evidence[0, kept:]
    expected = [smoothers.forward_backward(each, smoothers.stay_logs(1, 2)) for each in halves]
    found = np.load(out / "smoothed/posterior.npy")
    np.testing.assert_allclose(found, np.vstack(expected), atol=1e-7)


def test_memory_does_not_grow_with_the_recording(labelled, monkeypatch):
    evidence = np.random.default_rng(2).normal(size=(1, 200, 2000))
    finish, peaks = RunRecorder.finish, []

    def measured(record, failure):
        tracemalloc.start()
        finish(record, failure)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()

    monkeypatch.setattr(RunRecorder, "finish", measured)
    monkeypatch.setattr(smoothing, "_BLOCK_BYTES", 1 << 16)
    result_of(labelled(evidence), smooth=True)
    assert peaks[0] < evidence.nbytes / 2
