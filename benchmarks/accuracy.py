"""Error and coverage on the real recordings in BELIEFMESH_DATA, filtered and smoothed."""

import json
import statistics
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.racing import BELIEFMESH
from benchmarks.tables import DATA, is_quick, print_table

FLAT = "[grid]\nx = [0, 9.25, 0.25]\ny = [0, 7.25, 0.25]\nz = 1"
HALL = "[grid]\nx = [0, 20.5, 0.5]\ny = [0, 17.5, 0.5]\nz = 1.8"
CAMPUS = "[grid]\nx = [-1000, 1100, 25]\ny = [-800, 1000, 25]"
TROLLEY = "[gaussian]\nmean = [0, 0]\nsigma = 3\nz = 0.97\n[motion]\nacceleration = 0.1"
OUTDOORS = "[gaussian]\nmean = [0, 0]\nsigma = 30\nz = 1\n[motion]\nacceleration = 0.5"


class Case(NamedTuple):
    track: str
    space: str
    model: str = "rss"
    period_s: float | None = None
    walk: str | None = None
    """The track of the same site that the scenario is first calibrated on, if any."""
    files: tuple[str, str] = ("readings.csv", "truth.csv")


CASES = [
    Case("uwb-track/fast", TROLLEY, "range"),
    Case("uwb-outdoor/a", OUTDOORS, "range", 0.1),
    Case("uwb-outdoor/b", OUTDOORS, "range", 0.1),
    Case("ble-flat/drive", FLAT, "rss", 1.0, "survey", ("readings.csv", "positions.csv")),
    Case("ble-tracks/straight", HALL, walk="zigzag"),
    Case("ble-tracks/rectangle", HALL, walk="zigzag"),
    Case("powder-rss/walk", CAMPUS, walk="bike"),
]


def beliefmesh(*arguments: object) -> bytes:
    return subprocess.check_output([*BELIEFMESH, *map(str, arguments)], stderr=subprocess.DEVNULL)


def logs_of(track: Path, case: Case) -> list[object]:
    return ["--readings", track / case.files[0], "--truth", track / case.files[1]]


def write_scenario(folder: Path, case: Case) -> None:
    track = DATA / case.track
    table = track / "sensors.csv"
    table = table if table.exists() else track.parent / "sensors.csv"
    period = f"period = {case.period_s}\n" if case.period_s else ""
    (folder / "scenario.toml").write_text(
        f"topology = '{track.parent}/links.csv'\nmethod = 'tree'\n{period}{case.space}\n"
        f"[sensors]\nmodel = '{case.model}'\nnoise = 'student'\ntable = '{table}'"
    )


def measure(case: Case) -> list[object]:
    track = DATA / case.track
    with tempfile.TemporaryDirectory() as name:
        folder = scenario = Path(name)
        write_scenario(folder, case)
        if case.walk is not None:
            scenario = folder / "calibrated"
            beliefmesh(
                "calibrate", folder, *logs_of(track.parent / case.walk, case), "--out", scenario
            )
        options = ["--smooth", "--json", "--out", folder / "out"]
        result = json.loads(beliefmesh("simulate", scenario, *logs_of(track, case), *options))
    smoothed = result.get("smoothed", result)
    return [
        f"`{case.track}`",
        "grid" if "[grid]" in case.space else "Gaussian",
        f"`{case.walk}`" if case.walk else "none",
        f"{result['median_error']:.3g}",
        f"{statistics.median(entry['radius'] for entry in result['epochs']):.3g}",
        f"{result['coverage']:.0%}",
        f"{smoothed['median_error']:.3g}",
        f"{smoothed['coverage']:.0%}",
    ]


if __name__ == "__main__":
    cases = CASES[:1] if is_quick(__doc__) else CASES
    if DATA.is_dir():
        heading = ["recording", "belief", "calibrated on", "median error, m", "median radius, m"]
        heading += ["coverage", "smoothed error, m", "smoothed coverage"]
        print_table(heading, map(measure, cases))
    else:
        print(f"skipped: there are no recordings at {DATA}; set BELIEFMESH_DATA")
