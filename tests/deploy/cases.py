"""Inputs that several of these tests share, and what a fusion centre makes of them."""

import csv
import shutil
from pathlib import Path

import numpy as np

from tests import oracle
from tests.commands import result_in
from tests.conftest import ROOT

BUILDING = Path("examples", "building")
SCENARIO = ROOT / BUILDING / "scenario.toml"
BLE_GRID = {"x": (0.0, 20.5, 0.5), "y": (0.0, 17.5, 0.5), "z": 1.8}
ODD_NAMES = [
    "$HOME",
    "${x",
    "-v",
    "a/b",
    "..",
    "1e3",
    "no",
    'say "hi", ok; go',
    "# é 厨房",
    "nodes",
]


def building():
    """The hypotheses, each room's log-likelihood, and the prior."""
    (prior,) = oracle.rows_of(ROOT / BUILDING / "prior.csv")
    rows = oracle.rows_of(ROOT / BUILDING / "log-likelihoods.csv")
    rooms = {row["node"]: [float(row[label]) for label in prior] for row in rows}
    return list(prior), rooms, [float(weight) for weight in prior.values()]


def building_posterior():
    _, rooms, prior = building()
    return oracle.posterior(rooms.values(), prior)


def ble_scenario(data, folder, motion=None):
    """A scenario for the straight track, and the centralized posterior of each epoch."""
    ble = data.resolve() / "ble-tracks"
    sensors, readings = ble / "sensors.csv", ble / "straight" / "readings.csv"
    x, y, z = BLE_GRID.values()
    path = folder / "ble.toml"
    path.write_text(
        f"topology = '{ble / 'links.csv'}'\n"
        f"[grid]\nx = {list(x)}\ny = {list(y)}\nz = {z}\n"
        f"[sensors]\nmodel = 'rss'\ntable = '{sensors}'\nreadings = '{readings}'\n"
        f"truth = '{ble / 'straight' / 'truth.csv'}'\n"
        + (f"[motion]\nsigma = {motion}\n" if motion else "")
    )
    heard = oracle.sensor_log_likelihoods("rss", sensors, readings, x, y, z)
    posteriors = []
    for epoch in sorted(heard):
        prior = oracle.random_walk(posteriors[-1], x, y, motion) if motion and posteriors else None
        posteriors.append(oracle.posterior(heard[epoch].values(), prior))
    return path, posteriors


def odd_scenario(folder, names=ODD_NAMES):
    """A ring whose names would mean something to a shell, to YAML or to a path. One is a relay."""
    values = np.random.default_rng(0).normal(size=(len(names) - 1, 3))
    write_csv(
        folder / "links.csv", ["source", "target"], *zip(names, np.roll(names, 1), strict=True)
    )
    rows = ([name, *row] for name, row in zip(names[1:], values.tolist(), strict=True))
    write_csv(folder / "table.csv", ["node", "a;b", "$c", 'd "e"'], *rows)
    path = folder / "odd.toml"
    path.write_text("topology = 'links.csv'\nlog-likelihoods = 'table.csv'\n")
    return path, oracle.posterior(values)


def write_csv(path, *rows):
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return path


def worst_distance(out, posteriors):
    """Over every node and epoch of a run with --all-beliefs. NaN if a belief is missing."""
    beliefs = np.load(out / "beliefs.npy")
    assert beliefs.shape[:2] == (len(posteriors), len(result_in(out)["nodes"]))
    pairs = zip(beliefs, posteriors, strict=True)
    return np.max([oracle.distance(belief, wanted) for rows, wanted in pairs for belief in rows])


def copy_of_tree(folder):
    """What a fresh clone has of the parts that deployment uses."""
    folder.mkdir()
    for name in (
        "beliefmesh",
        "coordinator",
        "node_agent",
        "topologies",
        "examples",
        "docker/mesh",
    ):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    files = ("pyproject.toml", "README.md", "LICENSE", "Dockerfile", ".dockerignore")
    for name in (*files, "docker-compose.yml"):
        shutil.copy(ROOT / name, folder / name)
    return folder


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
