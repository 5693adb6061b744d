"""The belief space whose hypotheses are the cells of a grid on a plane."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from node_agent.errors import InputError
from node_agent.fusion.spaces.base import Observation, Order
from node_agent.fusion.spaces.description import REGION_SHARE, Description
from node_agent.fusion.spaces.finite import Finite
from node_agent.fusion.spaces.random_walk import spread
from node_agent.fusion.vectors import Rows, Vector, as_vector, check_weights, log_of, smallest
from node_agent.kinds import as_number, as_whole_number
from node_agent.limits import HYPOTHESES_MAX, WEIGHT_MIN

if TYPE_CHECKING:
    from node_agent.fusion.spaces import Space

Axis = tuple[float, float, float]
_MEAN_SQUARE_MAX = 5
"""A cell explains the readings if their chi-square there is at most this for each of them."""
_SIGMAS_MAX = 4.0
"""A reading that no cell expects counts as no further off, as its sensor alone may be broken."""


@dataclass(frozen=True)
class Grid:
    """A belief space with one hypothesis for each cell of a rectangle.

    A cell's index is `iy * nx + ix`, so `belief.reshape(grid.shape)` is a picture. Grids made of
    equal numbers are equal, whether those came in tuples, lists or numpy arrays.

    Args:
        x, y: Each axis as (from, to, step), in metres. Both ends are included.
        z: The target's height, which the sensor models count in their distances.

    Example:
        >>> grid = Grid(x=(0, 2, 0.5), y=(0, 1, 1))
        >>> grid.shape, grid.position(6)
        ((2, 5), (0.5, 1.0))
    """

    x: Axis
    y: Axis
    z: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "x", _axis("x", self.x))
        object.__setattr__(self, "y", _axis("y", self.y))
        height = _number(self.z)
        if math.isnan(height):
            raise InputError(f"grid z must be a finite number, not {self.z!r}")
        object.__setattr__(self, "z", height)
        if self.count > HYPOTHESES_MAX:
            raise InputError(
                f"the grid has more cells than the limit of {HYPOTHESES_MAX:,}; use a larger step"
            )
        for name, axis in (("x", self.x), ("y", self.y)):
            if axis[0] < axis[1] and axis[2] < 4 * _rounding(axis):
                raise InputError(
                    f"grid {name} is too far from 0 for float64 to tell cells {axis[2]:g} apart; "
                    "subtract an origin from the coordinates"
                )

    @property
    def shape(self) -> tuple[int, int]:
        """(ny, nx), the shape in which a belief is a picture."""
        return _points(self.y), _points(self.x)

    @property
    def count(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    def positions(self) -> tuple[Vector, Vector]:
        """Two vectors, with the x and the y of every cell in index order."""
        ny, nx = self.shape
        xs = self.x[0] + self.x[2] * np.arange(nx, dtype=np.float64)
        ys = self.y[0] + self.y[2] * np.arange(ny, dtype=np.float64)
        return np.tile(xs, ny), np.repeat(ys, nx)

    def position(self, index: int) -> tuple[float, float]:
        """(x, y) of the cell at `index`, such as `belief.argmax()`, rounded for reading."""
        iy, ix = divmod(as_whole_number(index, "the index of a cell"), self.shape[1])
        return _coordinate(self.x, ix), _coordinate(self.y, iy)

    def radius(self, belief: ArrayLike) -> float:
        """The metres round the likeliest cell that hold 95% of a belief."""
        weights = as_vector(np.ravel(belief), self.count, "the belief")
        # Cells with next to no weight are left out, which keeps the sort short.
        cells = np.flatnonzero(weights >= 1e-12 * weights.max() / weights.size)
        rows, columns = np.divmod(cells, self.shape[1])
        weights = weights[cells]
        best = weights.argmax()
        apart = np.hypot((columns - columns[best]) * self.x[2], (rows - rows[best]) * self.y[2])
        order = apart.argsort()
        held = weights[order].cumsum()
        return float(apart[order[held.searchsorted(REGION_SHARE * held[-1])]])

    def predict(self, belief: ArrayLike, sigma: float) -> Vector:
        """Moves a belief on by one step of a Gaussian random walk, along x and then y.

        The walk is cut at the grid's edge, and the weights leaving each cell are rescaled to 1.

        Args:
            belief: A probability for each cell, as a vector or a picture.
            sigma: The step's standard deviation along each axis, in metres.

        Returns:
            A new vector of probabilities, with the same total.

        Example:
            >>> Grid((0, 2, 1), (0, 0, 1)).predict([0, 1, 0], sigma=1).round(2).tolist()
            [0.27, 0.45, 0.27]
        """
        weights = as_vector(np.ravel(belief), self.count, "the belief")
        check_weights(weights, "the belief", str, "; it takes probabilities, not logs")
        if not (sigma := as_number(sigma, "sigma")) >= 0:
            raise InputError(f"sigma must be 0 or more, not {sigma}")
        if sigma == 0:
            return weights.copy()
        with np.errstate(under="ignore", over="ignore"):
            logs = log_of(weights).reshape(self.shape)
            return np.exp(spread(logs, float(sigma) / self.x[2], float(sigma) / self.y[2])).ravel()


@dataclass(frozen=True)
class GridSpace(Finite):
    """The hypotheses are a grid's cells, and their labels are the cells' indices."""

    tag: ClassVar[str] = "grid"
    axes = 2
    text = None

    grid: Grid

    @cached_property
    def count(self) -> int:  # type: ignore[override]
        return self.grid.count

    @property
    def cell_size(self) -> tuple[float, float]:
        return self.grid.x[2], self.grid.y[2]

    @property
    def height(self) -> float:
        return self.grid.z

    def order_for(self, target: object) -> Order | None:
        if isinstance(target, GridSpace) and self.grid != target.grid:
            raise InputError(f"its grid is {self.grid}, not {target.grid}")
        return super().order_for(target)

    def with_positions_from(self, others: Sequence[Space]) -> Space:
        return self

    @property
    def check_width(self) -> int:
        return 2

    def checks(self, observations: Sequence[Observation]) -> Rows:
        """A reading's squared residual at its own best cell, and a 1 that counts the reading.

        Both are weighed as its term is, so that a low weight does not hide a misfit.
        """
        checks = np.zeros((len(observations), self.check_width))
        for row, seen in zip(checks, observations, strict=True):
            if seen.sigmas_off is not None:
                square = min(smallest(np.abs(seen.sigmas_off())), _SIGMAS_MAX) ** 2
                row[:] = seen.weight * square, seen.weight
        return checks

    def misfits(self, sums: Rows, checks: Rows) -> Vector:
        """Each term is 0 at its own best cell, so their sum peaks lower the more they differ."""
        chi_squares, weights = checks[:, 0] - 2 * sums.max(axis=1), checks[:, 1]
        limits = np.where(weights > WEIGHT_MIN / 2, _MEAN_SQUARE_MAX * weights, np.nan)
        return np.asarray(chi_squares / limits)

    def describe(self, posterior: Vector) -> Description:
        top = []
        for index, candidate in self.likeliest(posterior):
            candidate["x"], candidate["y"] = self.grid.position(index)
            top.append(candidate)
        return {"top": top, "radius": self.grid.radius(posterior)}

    def as_json(self) -> dict[str, Any]:
        return {"grid": asdict(self.grid)}

    def as_scenario(self) -> dict[str, Any]:
        return {"grid": asdict(self.grid)}


def _number(given: Any) -> float:
    """A plain float, or NaN for what is not a finite number."""
    if not isinstance(given, Real) or not math.isfinite(given):
        return math.nan
    # Going through text keeps a float32's 0.1 at 0.1. Adding 0 turns -0.0 into 0.0.
    return float(str(given) if isinstance(given, np.floating) else given) + 0.0


def _axis(name: str, given: Any) -> Axis:
    try:
        start, stop, step = map(_number, given)
    except (TypeError, ValueError, OverflowError):
        start = stop = step = math.nan
    if not (step > 0 and stop >= start):
        shown = list(given) if isinstance(given, tuple) else given
        raise InputError(
            f"grid {name} must be [from, to, step] with to >= from and step > 0, not {shown!r}"
        )
    return start, stop, step


def _rounding(axis: Axis) -> float:
    """How far rounding may have moved the ends of an axis against each other."""
    return 2 * math.ulp(max(abs(axis[0]), abs(axis[1])))


def _points(axis: Axis) -> int:
    start, stop, step = axis
    # 0.3 / 0.1 is just under 3 in floating point, and the user means 3.
    steps = (stop - start) / step * (1 + 1e-12) + 1e-9 + min(_rounding(axis) / step, 0.25)
    return int(min(steps, HYPOTHESES_MAX)) + 1


def _coordinate(axis: Axis, index: int) -> float:
    """A cell's coordinate, rounded for reading.

    It has 12 decimals, or fewer where float64 holds no more, but always enough to tell cells apart.
    """
    start, _, step = axis
    held = int(-math.log10(2 * _rounding(axis)))
    return round(start + step * index, max(min(12, held), 2 - int(math.log10(step)))) + 0.0
