"""What is on disk after a kill, a power cut or a full disk."""

import os
import resource
import shutil
import signal

import numpy as np
import pytest

from coordinator.results import retention
from tests.commands import beliefmesh, result_in, wait_until, write_arrays
from tests.stored.test_format_1 import NAMES, STORED

RESUME = ["--all-beliefs", "--listen=tcp://127.0.0.1:0", "--resume"]


@pytest.mark.parametrize("missing", [["result.json", "report.html"], ["report.html"]])
def test_a_run_that_was_killed_at_its_last_files_gets_them_on_resume(tmp_path, missing):
    out = shutil.copytree(STORED / "finished", tmp_path / "out")
    (out / "report.html").touch()
    before = result_in(out), (out / "posterior.npy").read_bytes()
    for name in missing:
        (out / name).rename(out / f".{name}.part")
    beliefmesh("coordinate", STORED / "scenario", *RESUME, "--out", out)
    assert (result_in(out)["epochs"], (out / "posterior.npy").read_bytes()) == (
        before[0]["epochs"],
        before[1],
    )
    assert result_in(out)["complete"] and (out / "report.html").stat().st_size
    assert not list(out.glob(".*"))


@pytest.mark.parametrize("is_zeroed", [False, True])
def test_rows_that_a_power_cut_took_become_nan(start, tmp_path, is_zeroed):
    out = shutil.copytree(STORED / "interrupted", tmp_path / "out")
    before, size = np.load(out / "posterior.npy"), (out / "posterior.npy").stat().st_size
    os.truncate(out / "posterior.npy", size - 2 * before[0].nbytes + 24)
    if is_zeroed:
        os.truncate(out / "posterior.npy", size)
    with (out / "epochs.jsonl").open("ab") as lines:
        lines.write(bytes(100))
    hub = start("coordinate", STORED / "scenario", *RESUME, "--timeout=60", "--out", out)
    nodes = [
        start("node", name, "--coordinator", hub.address, "--scenario", STORED / "scenario")
        for name in NAMES
    ]
    for process in *nodes, hub:
        process.ends()
    after = np.load(out / "posterior.npy")
    assert np.array_equal(after[:3], before[:3]) and np.isnan(after[3:5]).all()
    assert after[5:].sum(axis=1) == pytest.approx([1] * 7)
    assert "its last 2 rows are now NaN" in hub.stderr


@pytest.mark.parametrize("room", [3000, 12_000])
def test_a_full_disk_is_named_and_the_summary_still_printed(tmp_path, room):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    evidence = write_arrays(tmp_path / "in", -np.ones((2, 20, 3)))
    options = ["--topology=path:2", "--log-likelihoods", evidence, "--out", tmp_path / "out"]
    done = beliefmesh(
        "run",
        *options,
        status=1,
        preexec_fn=limit,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert f"error: cannot write {tmp_path}/out/" in done.stderr
    assert "20 epochs" in done.stdout
    assert not list((tmp_path / "out").glob(".*"))


@pytest.mark.parametrize("was_ready", [False, True])
def test_a_cut_of_the_history_is_completed_or_undone(tmp_path, was_ready):
    names = "epochs.jsonl", "posterior.npy"
    for name in names:
        (tmp_path / name).write_text("old")
        (tmp_path / f".{name}.part").write_text("new")
    if was_ready:
        (tmp_path / ".cut").touch()
        (tmp_path / ".epochs.jsonl.part").replace(tmp_path / "epochs.jsonl")
    retention.settle(tmp_path)
    found = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert found == dict.fromkeys(names, "new" if was_ready else "old")


def test_a_relay_fails_when_every_node_with_data_is_killed(coordinate, start, tmp_path):
    hub = coordinate("path:2", "--timeout", 3)
    evidence = write_arrays(tmp_path / "in", {0: -np.ones((500_000, 2))})
    sensor = start("node", 0, "--coordinator", hub.address, "--log-likelihoods", evidence)
    relay = start("node", 1, "--coordinator", hub.address)
    wait_until(lambda: relay.stdout, "the first epoch")
    sensor.popen.kill()
    assert "every node with data was lost" in relay.ends(1).stderr
    hub.ends(1)
