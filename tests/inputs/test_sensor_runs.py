"""From a scenario's files to the posterior, on real processes."""

import os

import numpy as np
import pytest

from tests import oracle
from tests.commands import beliefmesh, result_in

CAMPUS = "rss", [-1000, 1100, 25], [-800, 1000, 25], 0
RECORDINGS = {
    "uwb-track": ("range", [-3, 3, 0.05], [-2.5, 2.5, 0.05], 0.97),
    "powder-rss": CAMPUS,
    "powder-rss-10": CAMPUS,
}
# urw takes minutes on these recordings; set this to run them by that or another method.
METHOD = os.environ.get("BELIEFMESH_TEST_METHOD", "tree")


def run(folder, topology, sensors, readings, model, x, y, z, *flags, truth=None):
    (folder / "scenario.toml").write_text(
        f"topology = '{topology}'\n[grid]\nx = {x}\ny = {y}\nz = {z}\n[sensors]\n"
        f"model = '{model}'\ntable = '{sensors}'\nreadings = '{readings}'\n"
        + (f"truth = '{truth}'\n" if truth else "")
    )
    return beliefmesh("run", folder / "scenario.toml", "--out", folder / "out", *flags)


def assert_centralized(path, log_likelihoods):
    """The array has one belief for each epoch, or one for each epoch and node."""
    beliefs = np.load(path)
    assert len(beliefs) == len(log_likelihoods)
    for epoch, heard in log_likelihoods.items():
        expected = oracle.posterior(heard.values())
        for belief in np.atleast_2d(beliefs[epoch]):
            assert oracle.distance(belief, expected) <= 1e-9, epoch


@pytest.mark.parametrize(
    ("recording", "track", "median_error"),
    [
        ("uwb-track", "fast", "0.058"),
        ("powder-rss", "walk", "98.7"),
        ("powder-rss", "bike", "116.1"),
        ("powder-rss-10", "walk", "235.3"),
        ("powder-rss-10", "drive", "202.9"),
    ],
)
def test_recording_gives_the_centralized_posterior_and_its_published_error(
    data, tmp_path, recording, track, median_error
):
    model, *grid = RECORDINGS[recording]
    site = data.resolve() / recording
    files = site / "sensors.csv", site / track / "readings.csv"
    truth = site / track / "truth.csv"
    done = run(tmp_path, site / "links.csv", *files, model, *grid, "--method", METHOD, truth=truth)
    expected = oracle.sensor_log_likelihoods(model, *files, *grid)
    assert_centralized(tmp_path / "out" / "posterior.npy", expected)
    decimals = len(median_error.partition(".")[2])
    assert f"{result_in(tmp_path / 'out')['median_error']:.{decimals}f}" == median_error
    assert ("nothing heard" in done.stderr) == (recording == "powder-rss-10")


def test_bearings_cross_at_the_target(write, tmp_path):
    sensors = write("s.csv", "node,x,y,z,sigma\n0,0,0,0,5\n1,6,2,0,5\n2,2,5,0,5\n")
    readings = write("r.csv", "epoch,node,value\n0,0,45\n0,1,-179\n0,2,270\n")
    grid = [0, 4, 0.5], [0, 4, 0.5], 0
    run(tmp_path, "ring:3", sensors, readings, "bearing", *grid, "--all-beliefs")
    expected = oracle.sensor_log_likelihoods("bearing", sensors, readings, *grid)
    assert_centralized(tmp_path / "out" / "beliefs.npy", expected)
    assert np.load(tmp_path / "out" / "posterior.npy").argmax() == 4 * 9 + 4  # (2, 2)


def test_own_model_runs_in_every_node_and_a_wild_reading_is_named(write, tmp_path):
    sensors = write("s.csv", "node,x,y,z,speed,sigma\n0,0,0,0,2,0.5\n1,4,0,0,4,0.5\n")
    readings = write("r.csv", "epoch,node,value\n0,0,1.25\n0,1,1.5\n1,0,-7.75\n1,1,1\n")
    model, grid = "tests.inputs.models:Echo", ([0, 4, 1], [0, 0, 1], 0)
    done = run(tmp_path, "path:2", sensors, readings, model, *grid, "--all-beliefs")
    x = np.arange(5)
    expected = {
        epoch: {0: -2 * (first - x) ** 2, 1: -2 * (second - (4 - x) / 2) ** 2}
        for epoch, (first, second) in enumerate([(1.25, 1.5), (-7.75, 1)])
    }
    assert_centralized(tmp_path / "out" / "beliefs.npy", expected)
    assert "10 sigma of what node '0' read: -7.75 (epoch 1, line 4)" in done.stderr
