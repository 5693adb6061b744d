"""The motion step against a sum over every pair of cells, in long double."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from node_agent.fusion.spaces.random_walk import spread

SIGMAS = [
    1e-300,
    3e-155,
    1e-150,
    1e-9,
    0.01,
    0.1,
    0.17,
    0.5,
    1,
    2,
    3.3,
    7,
    11.9,
    12,
    60,
    1e4,
    1e300,
]


def log_sum(logs):
    peak = logs.max()
    return (
        peak if peak == -np.inf else peak + np.log(np.exp(logs[logs > peak - 60] - peak).sum() or 1)
    )


def every_pair(rows, sigma, targets=None):
    """The step along each row. `targets` picks the columns of the result."""
    cells = np.arange(rows.shape[1])
    moves = -0.5 * (cells.astype(np.longdouble) / np.longdouble(sigma)) ** 2
    one_side = np.exp(moves).cumsum()
    leaving = rows - np.log(one_side + one_side[::-1] - 1)
    targets = cells if targets is None else targets
    return np.array([[log_sum(row + moves[abs(cells - i)]) for i in targets] for row in leaving])


def assert_same_logs(found, expected):
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(found, expected.astype(float), rtol=2e-14, atol=3e-13)


def awkward_rows(width, sigma, seed=0):
    rng, cells = np.random.default_rng(seed), np.arange(width)
    middle = rng.uniform(0, width)

    def spikes(count, floor):
        row = np.full(width, floor)
        row[rng.integers(width, size=count)] = -rng.exponential(300, count)
        return row

    bowl = (
        0.5 * ((cells - middle) / np.clip(sigma, 0.01, 1e3)) ** 2
    )  # all sources tie at the middle
    return np.array(
        [
            rng.normal(0, 3, width),
            -rng.exponential(1e4, width),
            -(10 ** rng.uniform(-3, 300, width)),
            -50.0 * (cells - middle) ** 2,
            -1e6 * cells,
            -3.0 * cells[::-1],
            bowl - bowl.max(),
            np.where(cells < middle, -np.inf, 0.0),
            spikes(1, -np.inf),
            spikes(4, -np.inf),
            spikes(3, -1e6),
            spikes(2, -1.7e308),
            np.full(width, -np.inf),
        ]
    )


@pytest.mark.parametrize("sigma", SIGMAS)
@pytest.mark.parametrize("width", [2, 41, 130, 301])
def test_every_cell_is_right_however_far_below_the_peak(width, sigma):
    rows = awkward_rows(width, sigma)
    rows.flags.writeable = False
    with np.errstate(all="raise"):
        found = spread(rows, sigma, 0)
    assert_same_logs(found, every_pair(rows, sigma))


@pytest.mark.parametrize("sigma", [0.02, 2, 11, 40, 3000, 1e9])
def test_long_rows_are_right(sigma):
    rows = awkward_rows(40_000, sigma, seed=1)
    targets = np.r_[0, 39_999, np.random.default_rng(0).integers(40_000, size=10)]
    assert_same_logs(spread(rows, sigma, 0)[:, targets], every_pair(rows, sigma, targets))


@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (70, 1), (37, 90)])
def test_step_goes_along_x_and_then_y(shape):
    logs = -np.random.default_rng(0).exponential(2000, shape)
    assert_same_logs(spread(logs, 0.7, 2), every_pair(every_pair(logs, 0.7).T, 2).T)


def test_still_target_gets_a_copy():
    logs = awkward_rows(9, 1)
    found = spread(logs, 0, 0)
    assert found.tolist() == logs.tolist() and not np.shares_memory(found, logs)


@pytest.mark.parametrize("sigma", [0.01, 2, 1e5])
@pytest.mark.parametrize("shape", [(1, 250_000), (500, 500)])
def test_no_weight_is_lost_and_memory_is_a_multiple_of_the_grid(shape, sigma):
    logs = np.random.default_rng(0).normal(0, 5, shape)
    tracemalloc.start()
    found = spread(logs, sigma, sigma)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.exp(found).sum() == pytest.approx(np.exp(logs).sum(), rel=1e-12)
    assert peak < 20 * logs.nbytes


WITH_THREADS = """
import hashlib, numpy as np
from node_agent.fusion.spaces.random_walk import spread
logs = np.random.default_rng(0).normal(0, 50, (300, 250))
print(hashlib.sha256(np.array([spread(logs, s, s) for s in (0.02, 1, 4, 11, 90)])).hexdigest())
"""


def test_bits_do_not_depend_on_the_process_or_its_threads():
    def digest(threads):
        environment = os.environ | {"OPENBLAS_NUM_THREADS": threads}
        return subprocess.check_output([sys.executable, "-c", WITH_THREADS], env=environment)

    assert digest("1") == digest("2") != b""
