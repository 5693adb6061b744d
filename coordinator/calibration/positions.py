"""Fits each sensor's parameters to readings whose true positions are known."""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from coordinator.calibration.held_out import (
    EPOCHS_MIN,
    filtered,
    folds_of,
    scored_epochs,
    with_short_gaps_filled,
)
from coordinator.settings import Settings
from node_agent.files.sources import Readings
from node_agent.fusion.run import Run
from node_agent.fusion.sensors.models import find_model
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.vectors import Vector
from node_agent.names import listing

_PASSES = 4
# How far a parameter usually is from its assumed value. Where the distances hardly vary, the
# exponent could otherwise be anything.
_USUAL_SPREAD = {"exponent": 0.3}


class PositionFit:
    def __init__(
        self,
        given: Mapping[str, PlacedSensor],
        readings: Mapping[str, Readings],
        truth: Mapping[int, tuple[float, ...]],
        settings: Settings,
    ) -> None:
        self._given, self._readings, self._truth, self._settings = given, readings, truth, settings
        self.space = next(iter(given.values())).space
        self.motion = settings.scenario.motion
        self.sensors = self._fitted(sorted(truth))

    def lines(self) -> Iterator[str]:
        counts = {name: len(self._heard(name, sorted(self._truth))) for name in self._given}
        for name, sensor in self.sensors.items():
            figures = ", ".join(
                f"{key} {value:.4g}" for key, value in sensor.parameters.items() if key not in "xyz"
            )
            yield f"  {name}: {figures}, from {counts[name]:,} epochs"
        if scarce := [f"{name} ({count})" for name, count in counts.items() if count < EPOCHS_MIN]:
            yield (
                f"too little data, under {EPOCHS_MIN} epochs, so left as they were: "
                f"{listing(scarce, 50)}"
            )
        scored = scored_epochs(self._truth, len(self._given) * self.space.width)
        errors = [
            error
            for fold in folds_of(self._truth, scored)
            for epoch, error in self._errors(self._fitted(fold.fitted), scored)
            if epoch in fold.held_out
        ]
        before = statistics.median(error for _, error in self._errors(self._given, scored))
        yield (
            f"on {len(errors):,} epochs that were held out of the fit, the median error is "
            f"{statistics.median(errors):.3g} m; before calibration it was {before:.3g} m"
        )

    def _errors(
        self, sensors: Mapping[str, PlacedSensor], scored: list[int]
    ) -> Iterator[tuple[int, float]]:
        run = Run(self.space, motion=self.motion, period_s=self._settings.period, has_sensors=True)
        for epoch, found in filtered(run, sensors, self._readings, with_short_gaps_filled(scored)):
            if epoch in self._truth:
                best = self.space.describe(found.beliefs.posteriors[0])["top"][0]
                yield epoch, math.dist((best["x"], best["y"]), self._truth[epoch][:2])

    def _heard(self, name: str, epochs: Sequence[int]) -> dict[int, float]:
        values = ((epoch, self._readings[name].at(epoch)) for epoch in epochs)
        return {epoch: float(value) for epoch, value in values if value is not None}

    def _fitted(self, epochs: Sequence[int]) -> dict[str, PlacedSensor]:
        height, sensors = self.space.height, dict(self._given)
        for name, sensor in self._given.items():
            if len(heard := self._heard(name, epochs)) >= EPOCHS_MIN:
                targets = np.array([(*self._truth[epoch], height)[:3] for epoch in heard])
                offsets = targets - [sensor.parameters[axis] for axis in "xyz"]
                sensors[name] = replace(
                    sensor, parameters=_fit(sensor, offsets, np.array(list(heard.values())))
                )
        return sensors


def _fit(sensor: PlacedSensor, offsets: Vector, values: Vector) -> dict[str, float]:
    """By the greatest likelihood under Student's noise, so that outliers count for little."""
    model, given, dof = find_model(sensor.model), sensor.parameters, sensor.dof
    assert dof is not None
    start = np.array([given[key] for key in model.columns])
    pull = np.array([1 / _USUAL_SPREAD.get(key, math.inf) for key in model.columns])

    def residuals(guess: Vector) -> Vector:
        parameters = given | dict(zip(model.columns, guess.tolist(), strict=True))
        tried = replace(sensor, parameters=parameters).model_without_grid()
        return tried.residual(values, tried.expected(*offsets.T))  # type: ignore[arg-type]

    def in_sigmas(guess: Vector, sigma: float) -> Vector:
        return np.append(residuals(guess) / sigma, (guess - start) * pull)

    best, sigma = start, _scale(residuals(start), dof)
    for _ in range(_PASSES if start.size else 0):
        best = least_squares(
            in_sigmas, best, loss="cauchy", f_scale=math.sqrt(dof), args=(sigma,)
        ).x
        sigma = _scale(residuals(best), dof)
    found = dict(zip([*model.columns, "sigma"], [*best.tolist(), sigma], strict=True))
    return given | {key: float(f"{value:.5g}") for key, value in found.items()}


def _scale(residuals: Vector, dof: float) -> float:
    """Of Student's noise. It stays above 0 even for readings that are exact."""
    squares = np.minimum(residuals**2, 1e200)
    variance = max(float(np.median(squares)), 1e-12)
    for _ in range(30):
        variance = max(float(np.mean(squares * (dof + 1) / (dof + squares / variance))), 1e-12)
    return math.sqrt(variance)
