"""The fusion centre's own Kalman arithmetic, in long doubles and on square roots.

A prior may be 1e8 times as wide as a reading. Working on covariances would square that ratio, and
leave no digits. numpy's own routines take only float64, so these are written out.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from coordinator.results.centre_motion import Array


class LinearReading(NamedTuple):
    """A reading as residual = slopes · (true position − `position`) + noise of this variance."""

    residual: float
    slopes: Array
    variance: float
    position: Array


def updated(
    mean: Array, covariance: Array, readings: Iterable[LinearReading]
) -> tuple[Array, Array]:
    """Solve for the posterior as least squares, taking each reading in by Givens rotations.

    The unknowns are the state's deviations from the prior, whose own rows are thus the identity.
    """
    root, size = cholesky(covariance), mean.size
    triangle = np.eye(size, size + 1, dtype=np.longdouble)
    for reading in readings:
        axes = reading.position.size
        innovation = reading.residual - reading.slopes @ (mean[:axes] - reading.position)
        row = np.append(root[:axes].T @ reading.slopes, innovation)
        row /= np.sqrt(np.longdouble(reading.variance))
        for place, own in enumerate(triangle):
            rotation = np.array([[own[place], row[place]], [-row[place], own[place]]])
            triangle[place], row = rotation / np.hypot(own[place], row[place]) @ [own, row]
    spread = _solved(triangle[:, :size].T, root.T).T
    return mean + spread @ triangle[:, size], spread @ spread.T


def distance(mean: Array, covariance: Array, other_mean: Array, other_covariance: Array) -> float:
    """Pinsker's bound on the total variation of one Gaussian from another.

    It is 1 if the other's covariance is too close to singular to tell.
    """
    root = cholesky(other_covariance)
    shift = _solved(root, mean - other_mean).astype(np.float64)
    difference = _solved(root, _solved(root, covariance - other_covariance).T).astype(np.float64)
    if not np.isfinite(difference).all():
        return 1.0
    stretch = np.linalg.eigvalsh(difference)
    of_shape = np.where(abs(stretch) < 1e-4, stretch**2 / 2, stretch - np.log1p(stretch))
    return float(np.fmin(1.0, np.sqrt((shift @ shift + of_shape.sum()) / 4)))


def cholesky(matrix: Array) -> Array:
    """The lower triangular root. It holds NaN if the matrix is not positive definite."""
    root = np.zeros(matrix.shape, np.longdouble)
    for column in range(len(matrix)):
        rest = matrix[column:, column] - root[column:, :column] @ root[column, :column]
        root[column:, column] = rest / np.sqrt(rest[0])
    return root


def _solved(root: Array, values: Array) -> Array:
    """root⁻¹ · values, for a lower triangular root."""
    solution = np.zeros(values.shape, np.longdouble)
    for row in range(len(root)):
        solution[row] = (values[row] - root[row, :row] @ solution[:row]) / root[row, row]
    return solution
