"""The fusion centre's own linearization of a sensor, for a Gaussian belief.

It follows the rules in docs/gaussian.md. Of the sensor's model it calls only `expected` and
`residual`, and it shares no other arithmetic with the nodes.
"""

import math

import numpy as np

from coordinator.results.centre_kalman import LinearReading, cholesky
from coordinator.results.centre_motion import Array
from node_agent.fusion.sensors.models import SensorModel
from node_agent.fusion.sensors.placed import PlacedSensor

# The step is part of the definition of the filter. With another one the slopes would differ in
# their ninth digit, which is more than the bound of an exact method allows.
_STEP_PER_METRE = 1e-4
_DISTANCE_MIN_M = 1e-3
_INNOVATION_MAX_SIGMAS = 1e50


def linear_reading(
    sensor: PlacedSensor,
    value: float,
    position: Array,
    covariance: Array | None,
    *,
    counts_miss: bool,
) -> LinearReading:
    """Linearize a sensor's reading at a position.

    In an epoch's first pass, that is the predicted position and `covariance` is its covariance.
    With `counts_miss`, the tangent's distance from the model then counts as noise.
    """
    model = sensor.fitted
    offset = _offset_from(sensor, position)
    expected = _expected_at(model, offset[None])
    slopes = _slopes(model, offset, expected.item())[: position.size]
    bend, bend_slopes, sigma = _map_at(sensor, position)
    slopes = slopes + bend_slopes
    limit = _INNOVATION_MAX_SIGMAS * sigma
    residual = max(-limit, min(limit, float(model.residual(value, expected)[0]) - bend))

    variance = sigma**2 / sensor.weight
    if sensor.dof is not None:
        # Under Student's noise a surprising reading counts for less, but none counts for more.
        spread = 0.0 if covariance is None else float(slopes @ covariance @ slopes)
        variance *= max((sensor.dof + residual**2 / (sigma**2 + spread)) / (sensor.dof + 1), 1.0)
    if covariance is not None and counts_miss:
        moves = 2 * cholesky(covariance).T.astype(float)
        moves = np.vstack([moves, -moves])
        there = np.array([_offset_from(sensor, position + move) for move in moves])
        bends = [_map_at(sensor, position + move)[0] for move in moves]
        residuals = model.residual(value, _expected_at(model, there)) - bends
        misses = residuals - (residual - moves @ slopes)
        if (miss := float(np.fmin(abs(misses), limit).max())) > sigma:
            variance += miss**2
    return LinearReading(residual, slopes, variance, position)


def _map_at(sensor: PlacedSensor, position: Array) -> tuple[float, Array, float]:
    """The offset of the sensor's map at a position, the slopes of that, and the sigma there."""
    sigma, places, slopes = sensor.parameters["sigma"], sensor.site_map, np.zeros(position.size)
    if places is None:
        return 0.0, slopes, sigma
    apart = (np.column_stack([places.x, places.y]) - position[:2]).T.astype(np.longdouble)
    says = places.count * np.exp(-np.square(apart / places.length).sum(axis=0) / 2)
    rises = says * apart / places.length**2
    above, below = says @ places.offset, says.sum() + 1
    slopes[:2] = (rises @ places.offset * below - above * rises.sum(axis=1)) / below**2
    return float(above / below), slopes, math.sqrt((says @ places.sigma**2 + sigma**2) / below)


def _offset_from(sensor: PlacedSensor, position: Array) -> Array:
    target = np.append(position, sensor.space.height)[:3]
    return np.asarray(target - [sensor.parameters[axis] for axis in "xyz"])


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
