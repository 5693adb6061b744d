"""The fusion centre's own linearization of a sensor, for a Gaussian belief.

It follows the rules in docs/gaussian.md. Of the sensor's model it calls only `expected` and
`residual`, and it shares no other arithmetic with the nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from coordinator.results.centre_motion import Array
from node_agent.fusion.sensors.models import SensorModel
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.spaces.gaussian import GaussianSpace

# The step is part of the definition of the filter. With another one the slopes would differ in
# their ninth digit, which is more than the bound of an exact method allows.
_STEP_PER_METRE = 1e-4
_DISTANCE_MIN_M = 1e-3
_INNOVATION_MAX_SIGMAS = 1e50


class LinearReading(NamedTuple):
    """A reading as innovation = slopes · (state − predicted mean) + noise of this variance."""

    innovation: float
    slopes: Array
    variance: float


def linear_reading(
    sensor: PlacedSensor, value: float, space: GaussianSpace, mean: Array, covariance: Array
) -> LinearReading:
    """Linearize the sensor's reading `value` about the predicted mean."""
    model, row = sensor.fitted, sensor.parameters
    height = mean[2] if space.axes == 3 else space.z
    offset = np.array([mean[0] - row["x"], mean[1] - row["y"], height - row["z"]], np.float64)
    expected = _expected_at(model, offset[None])

    slopes = np.zeros(space.dimensions, np.longdouble)
    slopes[: space.axes] = _slopes(model, offset, expected.item())[: space.axes]

    limit = _INNOVATION_MAX_SIGMAS * row["sigma"]
    innovation = max(-limit, min(limit, float(model.residual(value, expected)[0])))

    variance = row["sigma"] ** 2
    if sensor.dof is not None:
        # Under Student's noise a surprising reading counts for less, but none counts for more.
        predicted_variance = variance + float(slopes @ covariance @ slopes)
        widening = (sensor.dof + innovation**2 / predicted_variance) / (sensor.dof + 1)
        variance *= max(widening, 1.0)
    return LinearReading(innovation, slopes, variance)


def _slopes(model: SensorModel, offset: Array, expected_here: float) -> Array:
    """How fast the expected reading rises along x, y and z, by central differences.

    Readings are subtracted by the model's `residual`, because a bearing wraps round.
    """
    step = _STEP_PER_METRE * max(math.hypot(*offset), _DISTANCE_MIN_M)
    moves = step * np.eye(3)
    rise_ahead = -model.residual(expected_here, _expected_at(model, offset + moves))
    rise_behind = -model.residual(expected_here, _expected_at(model, offset - moves))
    return np.asarray((rise_ahead - rise_behind) / (2 * step))


def _expected_at(model: SensorModel, offsets: Array) -> Array:
    """The noiseless reading for each row of offsets from the sensor."""
    dx, dy, dz = offsets.T
    return np.asarray(model.expected(dx, dy, dz), np.float64).reshape(len(offsets))
