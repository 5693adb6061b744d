"""The main job on real recordings: 12 Bluetooth receivers, and 1,512 grid cells."""

import numpy as np
import pytest

from tests import oracle
from tests.commands import beliefmesh

X, Y, Z = [0.0, 20.5, 0.5], [0.0, 17.5, 0.5], 1.8


@pytest.mark.parametrize(
    ("command", "track", "sigma", "epochs", "within", "median"),
    [
        ("run", "straight", None, 59, 1e-9, "1.816"),
        ("run --method tree", "straight", 1.0, 59, 1e-7, "1.210"),
        ("run --method tree", "rectangle", 1.0, 84, 1e-7, "2.257"),
        ("simulate", "zigzag", 1.0, 97, 1e-7, "1.861"),
    ],
)
def test_every_node_follows_the_centralized_answer(
    command, track, sigma, epochs, within, median, data, tmp_path
):
    folder = data / "ble-tracks"
    sensors, readings = folder / "sensors.csv", folder / track / "readings.csv"
    (tmp_path / "scenario.toml").write_text(
        f"topology = '{folder / 'links.csv'}'\n"
        f"[grid]\nx = {X}\ny = {Y}\nz = {Z}\n"
        f"[sensors]\nmodel = 'rss'\ntable = '{sensors}'\nreadings = '{readings}'\n"
        f"truth = '{folder / track / 'truth.csv'}'\n"
        + (f"[motion]\nsigma = {sigma}\n" if sigma else "")
    )
    options = ["--out", tmp_path, "--all-beliefs", "--verify"]
    done = beliefmesh(*command.split(), tmp_path / "scenario.toml", *options)
    assert f"median position error: {median} m" in done.stdout
    verified = done.stdout.partition("distance from the centralized posterior:")[2].split()[0]
    assert float(verified) <= within

    beliefs, prior = np.load(tmp_path / "beliefs.npy"), None
    assert beliefs.shape == (epochs, 12, 1512)
    heard = oracle.sensor_log_likelihoods("rss", sensors, readings, X, Y, Z)
    for epoch in range(epochs):
        expected = oracle.posterior(heard[epoch].values(), prior)
        assert max(oracle.distance(belief, expected) for belief in beliefs[epoch]) <= within
        prior = oracle.random_walk(expected, X, Y, sigma) if sigma else None
