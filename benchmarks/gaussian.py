"""A Gaussian beside a grid, on the recording uwb-track in BELIEFMESH_DATA, by the same method."""

import json
import subprocess
import tempfile
from pathlib import Path

from benchmarks.racing import BELIEFMESH
from benchmarks.tables import DATA, figure, is_quick, print_table

TRACK = DATA / "uwb-track"
SPACES = {
    "grid": "[grid]\nx = [-3, 3, 0.05]\ny = [-2.5, 2.5, 0.05]\nz = 0.97",
    "Gaussian": "[gaussian]\nmean = [0, 0]\nsigma = 3\nz = 0.97\n[motion]\nacceleration = 0.1",
}


def measure(space: str, method: str) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scenario.toml").write_text(
            f"topology = '{TRACK}/links.csv'\n{SPACES[space]}\n[sensors]\nmodel = 'range'\n"
            f"table = '{TRACK}/sensors.csv'\nreadings = '{TRACK}/fast/readings.csv'\ntruth = "
            f"'{TRACK}/fast/truth.csv'"
        )
        result = json.loads(
            subprocess.check_output([*BELIEFMESH, "run", folder, "--json", "--method", method])
        )
    sent = sum(entry["bytes"] for entry in result["epochs"])
    return [f"`{method}`", space, figure(sent / 1e6)]


if __name__ == "__main__":
    methods = ["tree"] if is_quick(__doc__) else ["urw", "tree"]
    if TRACK.is_dir():
        print_table(
            ["method", "belief", "MB sent"],
            (measure(s, m) for m in methods for s in SPACES),
        )
    else:
        print(f"skipped: there is no recording at {TRACK}; set BELIEFMESH_DATA")
