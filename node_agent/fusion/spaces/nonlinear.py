"""A sensor's reading as evidence for a Gaussian belief, which it becomes by being linearized."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from node_agent.fusion.spaces.linear import Linear
from node_agent.fusion.vectors import Rows, Vector


class Tangent(NamedTuple):
    """A sensor's model at one position, taken as a straight line."""

    residual: float
    """The reading, less what the model expects there."""
    slopes: Vector
    """How fast the expected reading rises along each axis."""
    sigma: float

    def spread(self, covariance: Vector) -> float:
        """The variance that a belief's uncertainty about the position adds to the reading."""
        axes = self.slopes.size
        return float(self.slopes @ covariance[:axes, :axes] @ self.slopes)


@dataclass(frozen=True, slots=True)
class Nonlinear:
    """One reading with its model. Positions have as many coordinates as `place` has."""

    tangent_at: Callable[[Vector], Tangent]
    residuals_at: Callable[[Rows], Vector]
    """Gives the reading's residual at each of some positions."""
    place: Vector
    """Where the sensor is."""
    dof: float | None
    """The degrees of freedom of Student's noise. None stands for Gaussian noise."""
    weight: float = 1.0

    def variance(self, tangent: Tangent, squared_sigmas_off: float) -> float:
        """The noise's variance. Under Student's noise a reading that is far off counts for less."""
        variance = tangent.sigma**2 / self.weight
        if self.dof is None:
            return variance
        return variance * max(1.0, (self.dof + squared_sigmas_off) / (self.dof + 1))

    def miss(self, tangent: Tangent, at: Vector, others: Rows) -> float:
        """How far the tangent at one position is from the model at some others, at the most."""
        straight = tangent.residual - (others - at) @ tangent.slopes
        try:
            residuals = self.residuals_at(others)
        except Exception:  # A user's model need not be defined that far from the target.
            return math.inf
        return float(np.nan_to_num(abs(residuals - straight), nan=np.inf).max())

    def linearize(self, mean: Vector, covariance: Vector) -> Linear:
        """The reading as an extended Kalman filter takes it: of the state's offset from `mean`."""
        tangent = self.tangent_at(mean[: self.place.size])
        surprise = tangent.residual**2 / (tangent.sigma**2 + tangent.spread(covariance))
        return as_linear(tangent, self.variance(tangent, surprise), mean.size)


def as_linear(tangent: Tangent, variance: float, dimensions: int) -> Linear:
    """A reading of the state's offset from the tangent's position."""
    row = np.zeros(dimensions)
    row[: tangent.slopes.size] = tangent.slopes
    return Linear.of_one(tangent.residual, row, variance)
