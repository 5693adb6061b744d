"""A made-up site of 8 m x 6 m, whose wall at x = 4 bends the readings of the sensors behind it."""

import numpy as np
import pandas as pd

from beliefmesh import SensorModel

PLACES = {"a": (0, 0), "b": (8, 0), "c": (8, 6), "d": (0, 6), "e": (3, -1)}
GRID = "[grid]\nx = [0, 8, 0.4]\ny = [0, 6, 0.4]"
GAUSSIAN = "[gaussian]\nmean = [4, 3]\nsigma = 2"
NOISE = {"rss": 2.0, "range": 0.2, "bearing": 3.0}
WALL = {"rss": -12.0, "range": 1.0, "bearing": 15.0}


class RangeByRatio(SensorModel):
    """A user's model, whose residual has other units than its readings, and the other sign."""

    def expected(self, dx, dy, dz):
        return np.sqrt(dx**2 + dy**2 + dz**2)

    def residual(self, reading, expected):
        return np.log((expected + 5) / (reading + 5))


def track(epochs, seed, speed=0.5):
    """A walk from one random point to the next."""
    corners = np.random.default_rng(seed).uniform((0.3, 0.3), (7.7, 5.7), (epochs, 2))
    along = np.r_[0, np.hypot(*np.diff(corners, axis=0).T).cumsum()]
    return np.column_stack([np.interp(speed * np.arange(epochs), along, own) for own in corners.T])


def expected(model, place, points):
    dx, dy = (np.atleast_2d(points) - place).T
    if model == "bearing":
        return np.degrees(np.arctan2(dy, dx))
    distance = np.hypot(dx, dy)
    return distance if model == "range" else -45 - 25 * np.log10(np.maximum(distance, 1))


def walk(folder, model, points, seed, behind_wall="abcd", first_epoch=0):
    """Saves the readings along some points with their truth, and returns them as flags."""
    rng, epochs = np.random.default_rng([seed, 1]), first_epoch + np.arange(len(points))
    columns = {}
    for name, place in PLACES.items():
        is_hidden = ((points[:, 0] > 4) != (place[0] > 4)) & (name in behind_wall)
        values = expected(model, place, points) + WALL[model] * is_hidden
        values += rng.normal(0, NOISE[model], len(points))
        columns[name] = (values + 180) % 360 - 180 if model == "bearing" else values
    folder.mkdir(parents=True, exist_ok=True)
    flags = {"readings": folder / "readings.csv", "truth": folder / "truth.csv"}
    pd.DataFrame(columns, epochs).to_csv(flags["readings"], index_label="epoch")
    pd.DataFrame(points, epochs, ["x", "y"]).to_csv(flags["truth"], index_label="epoch")
    return flags


def scenario(folder, model, space=GRID, more="", **columns):
    """Saves a scenario whose sensor table has the places and any further `columns`."""
    folder.mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame(PLACES, ["x", "y"]).T.assign(**columns)
    table.to_csv(folder / "sensors.csv", index_label="node")
    (folder / "links.csv").write_text("a,b\nb,c\nc,d\nd,e")
    (folder / "scenario.toml").write_text(
        f"topology = 'links.csv'\n{space}\n"
        f"[sensors]\nmodel = '{model}'\ntable = 'sensors.csv'\n{more}\n"
    )
    return folder
