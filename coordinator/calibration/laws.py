"""Fits a sensor's law, which is its model with its parameters, to readings at known places."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from coordinator.calibration.survey import Heard
from node_agent.fusion.sensors.models import find_model
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.vectors import Rows, Vector

_PASSES = 4
"""The parameters and the noise's scale are fitted in turn, this many times."""
_BLOCK = 20
"""Residuals are averaged in blocks of this many, to see how much they repeat each other."""
# How far a parameter usually is from its assumed value. Where the distances hardly vary, the
# exponent could otherwise be anything.
_USUAL_SPREAD = {"exponent": 0.3}


def fitted_law(sensor: PlacedSensor, heard: Heard) -> PlacedSensor:
    """Fit by the greatest likelihood under Student's noise, so that outliers count for little.

    Each round fits the parameters at the present sigma, and then sigma to their residuals. A
    parameter with a usual spread is pulled towards its given value. Readings that repeat each
    other's errors count for less against that pull.
    """
    model, given, dof = find_model(sensor.model), sensor.parameters, sensor.dof
    assert dof is not None
    start = np.array([given[key] for key in model.columns])
    pull = np.array([1 / _USUAL_SPREAD.get(key, math.inf) for key in model.columns])

    def residuals(guess: Vector) -> Vector:
        parameters = given | dict(zip(model.columns, guess.tolist(), strict=True))
        return residuals_of(replace(sensor, parameters=parameters), heard)

    def in_sigmas(guess: Vector, sigma: float) -> Vector:
        return np.append(residuals(guess) / sigma, (guess - start) * pull)

    best, sigma = start, scale_of(residuals(start), dof)
    for done in range(_PASSES if start.size else 0):
        repeats = _repeats_in(residuals(best) / sigma) if done else 1.0
        best = least_squares(
            in_sigmas,
            best,
            loss=_loss_with(heard.values.size, repeats),
            f_scale=math.sqrt(dof),
            args=(sigma,),
        ).x
        sigma = scale_of(residuals(best), dof)
    found = dict(zip([*model.columns, "sigma"], [*best.tolist(), sigma], strict=True))
    return with_parameters(sensor, found)


def _repeats_in(sigmas_off: Vector) -> float:
    """Return how many readings in a row tell only as much as one independent reading would."""
    off = sigmas_off.clip(-3, 3)
    if off.size < 2 * _BLOCK or not off.var():
        return 1.0
    means = off[: off.size // _BLOCK * _BLOCK].reshape(-1, _BLOCK).mean(axis=1)
    return max(1.0, float(_BLOCK * means.var(ddof=1) / off.var()))


def _loss_with(readings: int, repeats: float) -> Callable[[Vector], Rows]:
    """Return Cauchy's loss with its two derivatives, in the form that `least_squares` takes.

    The first `readings` residuals are divided by `repeats`. The rest are the parameters' pulls.
    """

    def loss(squares: Vector) -> Rows:
        values = np.array([np.log1p(squares), 1 / (1 + squares), -1 / (1 + squares) ** 2])
        values[:, :readings] /= repeats
        return values

    return loss


def with_parameters(sensor: PlacedSensor, found: Mapping[str, float]) -> PlacedSensor:
    """Give a sensor new values, to five digits, for the person who reads the table."""
    rounded = {key: float(f"{value:.5g}") for key, value in found.items()}
    return replace(sensor, parameters=sensor.parameters | rounded)


def residuals_of(sensor: PlacedSensor, heard: Heard) -> Vector:
    """Return how far each reading is from the sensor's law, without any map."""
    model = sensor.model_without_grid()
    offsets = heard.places - [sensor.parameters[axis] for axis in "xyz"]
    return model.residual(heard.values, model.expected(*offsets.T))  # type: ignore[arg-type]


def scale_of(residuals: Vector, dof: float) -> float:
    """Return the scale of Student's noise. It stays above 0 even for readings that are exact."""
    squares = np.minimum(residuals**2, 1e200)
    variance = max(float(np.median(squares)), 1e-12)
    for _ in range(30):
        variance = max(float(np.mean(squares * (dof + 1) / (dof + squares / variance))), 1e-12)
    return math.sqrt(variance)
