"""Hypotheses that are positions on a plane, and a target's random walk over them."""

import math
from dataclasses import dataclass

import numpy as np

from node_agent.errors import InputError
from node_agent.fusion.vectors import Vector
from node_agent.limits import HYPOTHESES_MAX

Axis = tuple[float, float, float]

# exp(-z²/2) is 0 in float64 from here on, so a kernel cut here loses nothing.
_KERNEL_SIGMAS = 39


@dataclass(frozen=True)
class Grid:
    """Each axis is (from, to, step), both ends included. A cell's index is iy * nx + ix."""

    x: Axis
    y: Axis
    z: float = 0.0

    def __post_init__(self) -> None:
        for name, (start, stop, step) in (("x", self.x), ("y", self.y)):
            if not (math.isfinite(start + stop + step) and step > 0 and stop >= start):
                raise InputError(
                    f"grid {name} must be [from, to, step] with to >= from and step > 0, "
                    f"not {[start, stop, step]}"
                )
        if self.count > HYPOTHESES_MAX:
            raise InputError(
                f"the grid has more cells than the limit of {HYPOTHESES_MAX:,}; use a larger step"
            )

    @property
    def shape(self) -> tuple[int, int]:
        """(ny, nx), the shape in which a belief is a picture."""
        return _points(self.y), _points(self.x)

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def positions(self) -> tuple[Vector, Vector]:
        """x and y of every cell, in index order."""
        ny, nx = self.shape
        xs = self.x[0] + self.x[2] * np.arange(nx, dtype=np.float64)
        ys = self.y[0] + self.y[2] * np.arange(ny, dtype=np.float64)
        return np.tile(xs, ny), np.repeat(ys, nx)

    def position(self, index: int) -> tuple[float, float]:
        iy, ix = divmod(index, self.shape[1])
        return round(self.x[0] + self.x[2] * ix, 12), round(self.y[0] + self.y[2] * iy, 12)

    def predict(self, belief: Vector, sigma: float) -> Vector:
        """One step of a Gaussian random walk, along x and then y.

        The walk is cut at the grid's edge, and the weights leaving each cell are rescaled to 1.
        """
        along_x = _spread_rows(belief.reshape(self.shape), sigma / self.x[2])
        return _spread_rows(along_x.T, sigma / self.y[2]).T.ravel()


def _points(axis: Axis) -> int:
    start, stop, step = axis
    # 0.3 / 0.1 is just under 3 in floating point, and the user means 3.
    steps = (stop - start) / step * (1 + 1e-12) + 1e-9
    return int(min(steps, HYPOTHESES_MAX)) + 1


def _spread_rows(picture: Vector, sigma_cells: float) -> Vector:
    width = picture.shape[1]
    reach = int(min(width - 1, _KERNEL_SIGMAS * sigma_cells))
    if reach == 0:
        return picture
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma_cells) ** 2)

    def blur(row: Vector) -> Vector:
        return np.convolve(row, kernel)[reach : reach + width].astype(np.float64, copy=False)

    leaving = blur(np.ones(width))
    return np.array([blur(row) for row in picture / leaving])
