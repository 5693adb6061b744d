"""A sensor's map of the site: how far its readings are from its model, by place.

Walls bend readings away from any law, and in the same way at each visit. A map is a list of places
on the plane, each with the offset and the sigma that were found there. Anywhere else these are
averaged by nearness, together with one more place that always counts for 1: the model itself, with
no offset and the sensor's own sigma. So the map fades to the model where nobody has walked.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from node_agent.fusion.spaces.grid import Grid
from node_agent.fusion.vectors import Rows, Vector

_VALUES_AT_ONCE = 1 << 20
_EXPONENT_MAX = 230.0
"""Nearness stops falling at e to the minus this, because subnormal numbers are slow."""


class Local(NamedTuple):
    """What a map says of some positions. Each field has a value for each of them."""

    offsets: Vector
    sigmas: Vector


@dataclass(frozen=True)
class SiteMap:
    """Each field has a value for each place. It is plain data, so a launcher can hand it over."""

    x: Vector
    y: Vector
    offset: Vector
    """The mean residual of the model at the place."""
    sigma: Vector
    """The scale of the noise that is left there."""
    count: Vector
    """How many readings the place counts for."""
    length: Vector
    """The place's weight falls off with distance as a Gaussian with this deviation, in metres."""

    def at(self, positions: Rows, own_sigma: float) -> Local:
        """Return the map's values at some positions, for a sensor with a sigma of its own."""
        return _averaged(self.sums_at(positions), own_sigma)

    def sums_at(self, positions: Rows) -> Rows:
        """Sum the places' counts, offsets and variances by nearness. Each sum is one row."""
        step = max(1, _VALUES_AT_ONCE // self.x.size)
        parts = (positions[first : first + step] for first in range(0, len(positions), step))
        return np.hstack([self._summands @ self._nearness(part).T for part in parts])

    def on_grid(self, grid: Grid, own_sigma: float) -> Local:
        """Return what `at` would for every cell of a grid.

        Nearness is a factor along x times a factor along y, so a matrix product gives the sums far
        more quickly than `at` does.
        """
        (height, width), (xs, ys) = grid.shape, grid.positions()
        sums = np.zeros((3, height, width))
        step = max(1, _VALUES_AT_ONCE // max(height, width))
        for first in range(0, self.x.size, step):
            some = slice(first, first + step)
            along_x = _bell(((xs[:width, None] - self.x[some]) / self.length[some]) ** 2)
            along_y = _bell(((ys[::width, None] - self.y[some]) / self.length[some]) ** 2)
            sums += (along_y * self._summands[:, None, some]) @ along_x.T
        return _averaged(sums.reshape(3, -1), own_sigma)

    def slopes_at(self, position: Vector) -> Vector:
        """Return how fast the offset rises along each axis. It does not depend on the height."""
        # The offset is a weighted mean, and this is its derivative by the quotient rule.
        says = self.count * self._nearness(position[None])[0]
        total = says.sum() + 1
        pulls = says * (self.offset - says @ self.offset / total) / self.length**2 / total
        slopes = np.zeros(position.size)
        slopes[:2] = pulls @ (self.x - position[0]), pulls @ (self.y - position[1])
        return slopes

    @cached_property
    def _summands(self) -> Rows:
        return np.array([self.count, self.count * self.offset, self.count * self.sigma**2])

    def _nearness(self, positions: Rows) -> Rows:
        """Return a row for each position, with a value from 0 to 1 for each place."""
        squares = (positions[:, :1] - self.x) ** 2 + (positions[:, 1:2] - self.y) ** 2
        return _bell(squares / self.length**2)


def _bell(squared_lengths: Rows) -> Rows:
    return np.exp(-np.minimum(squared_lengths / 2, _EXPONENT_MAX))


def _averaged(sums: Rows, own_sigma: float) -> Local:
    counts, offsets, variances = sums
    return Local(offsets / (counts + 1), np.sqrt((variances + own_sigma**2) / (counts + 1)))
