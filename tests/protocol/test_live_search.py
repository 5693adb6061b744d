"""Real processes take an epoch's passes by the clock."""

import math
import subprocess

from tests.live.watching import entries_in, next_entry, repeating, say
from tests.sensing.inprocess import save_table

ANCHORS = {"0": (0, 0), "1": (10, 0), "2": (10, 10), "3": (0, 10)}
SCENARIO = """
topology = 'ring:4'
period = 0.1
[gaussian]
mean = [5, 5]
sigma = 30
[motion]
sigma = 0.05
[sensors]
model = 'range'
table = 'sensors.csv'
readings = '-'
"""


def test_a_live_gaussian_finds_its_target_and_finds_it_anew(start, tmp_path):
    rows = [(name, *place, 0, 0, 0.15) for name, place in ANCHORS.items()]
    save_table(tmp_path / "sensors.csv", "node,x,y,z,bias,sigma", rows)
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    run = start("run", tmp_path, "--follow", "--out", tmp_path / "out", stdin=subprocess.PIPE)

    def wait_until_found(target):
        def is_found(entry):
            return entry["presence"] == "present" and math.dist(entry["mean"], target) < 0.05

        lines = [f"{name},{math.dist(place, target)}" for name, place in ANCHORS.items()]
        with repeating(lambda: say(run, *lines)):
            return next_entry(run, is_found)["epoch"]

    found, found_again = wait_until_found((25, 5)), wait_until_found((-8, -9))
    run.popen.stdin.close()
    entries = entries_in(run.ends().stdout)
    assert any(entry["sums"] > 2 for entry in entries if entry["epoch"] <= found)
    between = [entry for entry in entries if found < entry["epoch"] <= found_again]
    assert any(entry.get("found_anew") and entry["status"] == "ok" for entry in between)
    assert "dropped" not in run.stderr
