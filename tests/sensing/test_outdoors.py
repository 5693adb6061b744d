"""Real ranges from four anchors that stand close together, begun in mid-track or with a gap."""

import math

import numpy as np
import pytest

from tests import oracle
from tests.sensing.inprocess import result_of, save_table

SECONDS = 25


@pytest.fixture
def run(data, write, tmp_path):
    def run(track, stretches_s, mean=None, sigma=2):
        """Fuses the readings of these stretches. Without `mean`, the first guess is a good one."""
        folder = data / "uwb-outdoor" / track
        rows = [list(row.values()) for row in oracle.rows_of(folder / "readings.csv")]
        truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)
        start_s = int(rows[0][0]) / 1e9
        kept = [r for r in rows for a, b in stretches_s if a <= int(r[0]) / 1e9 - start_s < b]
        good = truth[truth[:, 0].searchsorted(start_s + stretches_s[0][0]), 1:].tolist()
        scenario = write(
            "scenario.toml",
            f"topology = '{folder.parent}/links.csv'\nperiod = 0.1\n[gaussian]\n"
            f"mean = {mean or good}\nsigma = {sigma}\nz = 1\n[motion]\nacceleration = 0.5\n"
            f"[sensors]\nmodel = 'range'\nnoise = 'student'\ntable = '{folder}/sensors.csv'",
        )
        log = save_table(tmp_path / "log.csv", "time,node,value", kept)
        return result_of(scenario, readings=log, truth=folder / "truth.csv")["epochs"]

    return run


def rms_after_three_seconds(entries):
    last = entries[-(SECONDS - 3) * 10 :]
    return math.sqrt(np.mean([e["position_error"] ** 2 for e in last if "position_error" in e]))


def sure_and_wrong(entries):
    present = [e for e in entries if e["presence"] == "present" and "position_error" in e]
    assert present
    return sum(e["position_error"] > max(2, 3 * e["radius"]) for e in present)


# At 75.8 s of track a, only two anchors are heard at first, so a mirror image fits as well.
@pytest.mark.parametrize(("track", "start_s"), [("a", 75.8), ("b", 116)])
def test_a_vague_start_and_a_gap_do_nearly_as_well_as_a_good_start(run, track, start_s):
    stretch = start_s, start_s + SECONDS
    good = rms_after_three_seconds(run(track, [stretch]))
    vague = run(track, [stretch], mean=[0, 0], sigma=30)
    with_gap = run(track, [(start_s - 24, start_s - 20), stretch])
    for entries in vague, with_gap:
        assert sure_and_wrong(entries) <= 10
        assert rms_after_three_seconds(entries) <= 1.15 * good
