"""Grids far from the origin, and made of whatever holds three numbers."""

import random
from decimal import Decimal

import numpy as np
import pytest

from node_agent.errors import InputError
from node_agent.fusion.spaces.grid import Grid

POINT = (0, 0, 1)


@pytest.mark.parametrize("origin", [0, 1000, 500_000, 5_572_094, -9_999_000, 20_037_508, 10**10])
def test_cells_are_those_of_decimal_arithmetic_at_any_origin(origin):
    rng = random.Random(origin)
    for _ in range(300):
        start = origin + Decimal(rng.randrange(1000)) / 1000
        step = Decimal(rng.choice(["0.001", "0.01", "0.05", "0.1", "0.3", "2.5"]))
        steps, spare = rng.randrange(200), rng.choice([0, 0, step * Decimal("0.99")])
        axis = float(start), float(start + steps * step + spare), float(step)
        grid, index = Grid(axis, axis), rng.randint(0, steps)
        assert grid.shape == (steps + 1, steps + 1), axis
        assert grid.position(index) == (float(start + index * step), float(start)), axis


def test_tiny_cells_keep_their_positions():
    assert Grid((0, 1e-12, 1e-13), POINT).position(3) == (3e-13, 0)


@pytest.mark.parametrize(
    "axis",
    [
        [0, 1, 0.1],
        np.array([0, 1, 0.1]),
        np.array([0, 1, 0.1], np.float32),
        (np.int64(0), np.uint8(1), np.float64(0.1)),
        (-0.0, 1, 0.1),
    ],
    ids=repr,
)
def test_equal_grids_compare_hash_and_print_alike(axis):
    grid, plain = Grid(axis, axis, np.float32(1.8)), Grid((0.0, 1.0, 0.1), (0.0, 1.0, 0.1), 1.8)
    assert (grid, hash(grid), repr(grid)) == (plain, hash(plain), repr(plain))
    assert grid.shape == (11, 11)
    assert repr(grid.position(np.int64(3))) == "(0.3, 0.0)"


@pytest.mark.parametrize(
    "axis", [(0, 1), (0, 1, 1, 1), 5, None, "012", (0, np.inf, 1), (1, 0, 1), (0, 10**400, 1)]
)
def test_what_is_no_axis_is_refused(axis):
    with pytest.raises(InputError, match=r"grid y must be \[from, to, step\]"):
        Grid(POINT, axis)


def test_height_must_be_a_number():
    with pytest.raises(InputError, match="grid z must be a finite number"):
        Grid(POINT, POINT, np.nan)


def test_cells_that_float64_cannot_tell_apart_are_refused():
    with pytest.raises(InputError, match="subtract an origin"):
        Grid((1e16, 1e16 + 10, 1), POINT)


@pytest.mark.parametrize(
    ("belief", "sigma", "cause"),
    [
        ([-1, -2], 1, "not logs"),
        ([1, 0, 0], 1, "2 values"),
        ([1, 0], -1, "sigma must be 0 or more"),
    ],
)
def test_prediction_refuses_what_is_no_belief_or_no_sigma(belief, sigma, cause):
    with pytest.raises(InputError, match=cause):
        Grid((0, 1, 1), POINT).predict(belief, sigma)
