"""The two values that users bring to a Gaussian belief: a distribution, and a linear reading."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from node_agent.errors import InputError
from node_agent.fusion.vectors import Vector, as_array
from node_agent.limits import DIMENSIONS_MAX, LINEAR_ROWS_MAX

NOISE_CONDITION_MAX = 1e12
_MAGNITUDE_MAX = 1e100  # Squares and their sums must stay within float64.
_ASYMMETRY_MAX = 1e-8
"""How far two mirrored correlations may differ. F P Fᵀ in floats is not quite symmetric."""


@dataclass(frozen=True, init=False, eq=False)
class Gaussian:
    """A normal distribution over a state of up to 100 numbers: a belief space, or a prior in one.

    Args:
        mean: d numbers.
        covariance: d x d, symmetric and positive definite. One number, or d of them, stand for
            variances on the diagonal.

    Example:
        >>> Gaussian([0, 1], 4).covariance.tolist()
        [[4.0, 0.0], [0.0, 4.0]]
    """

    mean: Vector
    covariance: Vector

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        centre = _column(mean, "the mean", DIMENSIONS_MAX)
        object.__setattr__(self, "mean", centre)
        object.__setattr__(
            self, "covariance", _covariance(covariance, centre.size, "the covariance")
        )

    def packed(self) -> Vector:
        """The mean, and then the rows of the covariance."""
        return np.concatenate([self.mean, self.covariance.ravel()])


@dataclass(frozen=True, init=False, eq=False)
class Linear:
    """A reading z = H · state + N(0, R), as evidence for a Gaussian belief.

    Args:
        z: m numbers, or one.
        H: m x d. For one number, a row of d will do.
        R: m x m, symmetric and positive definite. One number, or m of them, stand for variances
            on the diagonal.

    Example:
        >>> Linear(2.5, [1, 0], 0.01).H.shape  # the first of two coordinates, to 0.1
        (1, 2)
    """

    z: Vector
    H: Vector
    R: Vector
    condition: float
    """How many times rounding is magnified in weighing the reading by its noise."""

    def __init__(self, z: ArrayLike, H: ArrayLike, R: ArrayLike) -> None:
        reading = _column(z, "z", LINEAR_ROWS_MAX)
        rows, noise = np.atleast_2d(_finite(H, "H")), _covariance(R, reading.size, "R")
        if rows.ndim != 2 or len(rows) != reading.size:
            raise InputError(
                f"H needs {reading.size} rows, one for each of z, but has shape {rows.shape}"
            )
        deviations, condition = np.sqrt(noise.diagonal()), float(reading.size)
        if np.abs(np.c_[rows, reading] / deviations[:, None]).max() > _MAGNITUDE_MAX:
            raise InputError(
                f"z or H is over the limit of {_MAGNITUDE_MAX:g} deviations of the noise"
            )
        if np.count_nonzero(noise) > reading.size:
            condition *= np.linalg.cond(noise / np.outer(deviations, deviations))
        if not condition <= NOISE_CONDITION_MAX:
            raise InputError("R is too nearly singular; leave out readings that repeat others")
        vars(self).update(z=reading, H=rows, R=noise, condition=condition)

    @classmethod
    def of_one(cls, z: float, row: Vector, variance: float) -> Self:
        """A reading of one number, from a sensor model. It skips the checks of users' arrays."""
        if not (math.isfinite(z + float(row.sum())) and 0 < variance < math.inf):
            raise InputError("a sensor's model is not finite where the target is expected")
        reading = object.__new__(cls)
        vars(reading).update(z=np.array([z]), H=row[None], R=np.array([[variance]]), condition=1.0)
        return reading

    def whitened(self, origin: Vector) -> Vector:
        """[H, z − H · origin], scaled so that its rows have independent noise of deviation 1."""
        rows = np.column_stack([self.H, _exact_difference(self.z, self.H, origin)])
        deviations = np.sqrt(self.R.diagonal())[:, None]
        rows /= deviations
        if np.count_nonzero(self.R) > self.z.size:
            return np.linalg.solve(np.linalg.cholesky(self.R / deviations / deviations.T), rows)
        return rows


def is_positive_definite(matrix: Vector) -> bool:
    """Whether a matrix is, or whether all in a stack of matrices are."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except np.linalg.LinAlgError:
        return False


def _finite(values: ArrayLike, what: str) -> Vector:
    array = as_array(values, what).copy()
    if not (np.abs(array) <= _MAGNITUDE_MAX).all():
        raise InputError(f"{what} holds a NaN, an infinity or a number beyond {_MAGNITUDE_MAX:g}")
    return array


def _column(values: ArrayLike, what: str, most: int) -> Vector:
    array = _finite(values, what)
    if not 1 <= array.size <= most or array.size != max(array.shape, default=1):
        raise InputError(
            f"{what} must be a row of 1 to {most:,} numbers, but has shape {array.shape}"
        )
    return array.ravel()


def _covariance(values: ArrayLike, size: int, what: str) -> Vector:
    matrix = _finite(values, what)
    if matrix.shape in ((), (size,)):
        matrix = matrix * np.eye(size)
    if matrix.shape != (size, size):
        raise InputError(f"{what} must be {size} x {size}, but has shape {matrix.shape}")
    deviations = np.sqrt(np.abs(matrix.diagonal()))
    with np.errstate(under="ignore"):
        if (np.abs(matrix - matrix.T) > _ASYMMETRY_MAX * np.outer(deviations, deviations)).any():
            raise InputError(f"{what} is not symmetric")
        matrix = (matrix + matrix.T) / 2
    if not is_positive_definite(matrix):
        raise InputError(f"{what} is not positive definite")
    return matrix


def _exact_difference(z: Vector, rows: Vector, origin: Vector) -> Vector:
    """z − rows · origin, rounded once. Far from 0, as in UTM, nearly all of its digits cancel."""
    if not origin.any():
        return z
    products = [-a * b for a in _halves(rows) for b in _halves(origin)]
    return np.array([math.fsum(row) for row in np.column_stack([z, *products]).tolist()])


def _halves(values: Vector) -> tuple[Vector, Vector]:
    """Two numbers of 26 bits that add up to each value, so that their products are exact."""
    scaled = values * (2**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high
