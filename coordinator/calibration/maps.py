"""Learns one sensor's law and its maps, both from the whole survey and without each fold."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from coordinator.calibration.held_out import EPOCHS_MIN
from coordinator.calibration.laws import fitted_law, residuals_of, scale_of, with_parameters
from coordinator.calibration.survey import Heard
from node_agent.fusion.sensors.models import log_density
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.sensors.site_map import SiteMap
from node_agent.fusion.vectors import Mask, Rows, Vector

_PLACES_MAX = 2_000
"""A map has at most this many places. Its squares grow until that is so."""
_JUDGED_MAX = 1_000
"""A map is judged on at most this many held-out readings."""
_COUNT_MAX = 4
"""A place counts for at most this many readings, since a standing target repeats its errors."""
_NEIGHBOURS, _OUTLIER_SIGMAS = 9, 3.0
"""A residual is clipped to within 3 sigma of the median of the 9 that are nearest to it."""
_NARROWINGS = 0.9 ** np.arange(30)
"""A map's own sigma is the law's times one of these factors, whichever predicts best."""
_GAIN_MIN, _STANDARD_ERRORS = 0.01, 1.5
"""A map is kept if its gain exceeds the first of these by the second, in standard errors."""
_TOTAL_GAIN_MIN = 5.0
"""It must add so much to that of them all, since the best of many tries is apt to be lucky."""


class Fitted(NamedTuple):
    """A sensor as it is fitted to the whole survey, and as it is without each fold."""

    whole: PlacedSensor
    without_fold: list[PlacedSensor]
    gain: float = 0.0
    """This is what its map adds, on average, to the log-likelihood of a held-out reading."""


class _Sample(NamedTuple):
    """A fitted law, with the places and the residuals from which its map is made."""

    law: PlacedSensor
    places: Rows
    residuals: Vector


class SensorFit:
    """Fits one sensor's law at once, and a map of any length on request."""

    def __init__(self, given: PlacedSensor, heard: Heard, fold_count: int, doubt: float) -> None:
        """Fit the law to all readings and without each fold, and keep the residuals for the maps.

        `given` must have Student's noise. With too few readings it stays as it is.
        """
        self.law = Fitted(given, [given] * fold_count)
        self._samples: list[_Sample] = []
        self._doubt = doubt
        if heard.values.size < EPOCHS_MIN:
            return
        assert given.dof is not None
        self._dof, given = given.dof, replace(given, site_map=None)
        parts = [heard.part(heard.folds != fold) for fold in range(fold_count)]
        laws = [fitted_law(given, own) if own.values.size else given for own in (heard, *parts)]
        self._judged = heard.part(slice(None, None, math.ceil(heard.values.size / _JUDGED_MAX)))
        self._misses = np.zeros(self._judged.values.size)
        for fold, law in enumerate(laws[1:]):
            if (are_held_out := self._judged.folds == fold).any():
                self._misses[are_held_out] = residuals_of(law, self._judged.part(are_held_out))
        # A law fits the walk that it has seen better than it will fit the next one.
        sigma = max(laws[0].parameters["sigma"], scale_of(self._misses, self._dof))
        laws = [with_parameters(law, {"sigma": sigma}) for law in laws]
        self.law = Fitted(laws[0], laws[1:])
        if all(own.values.size >= EPOCHS_MIN for own in parts):
            self._samples = list(map(_sample_of, laws, (heard, *parts)))

    def with_map(self, length: float) -> Fitted:
        """Return the sensor with a map of this length, or its law alone if that does not help.

        This makes a map from the whole survey and one without each fold, finds the sigma with which
        they best predict the held-out readings, and checks that the gain is more than chance.
        """
        if not self._samples:
            return self.law
        maps = [_map_of(sample, length) for sample in self._samples]
        sigma = self.law.whole.parameters["sigma"]
        gains = self._gains(maps[1:], sigma)
        best = int(gains.sum(axis=1).argmax())
        # Readings that follow each other are alike, so only whole stretches count as trials.
        of_stretches = np.bincount(self._judged.stretches, gains[best] - gains[best].mean())
        gain, error = float(gains[best].mean()), math.hypot(*of_stretches) / gains.shape[1]
        if not gain > max(_GAIN_MIN + _STANDARD_ERRORS * error, _TOTAL_GAIN_MIN / gains.shape[1]):
            return self.law
        left = float(f"{sigma * _NARROWINGS[best]:.3g}")
        # A site that bends readings will bend them in unknown ways where the survey never went.
        elsewhere = {"sigma": sigma * (1 + self._doubt)}
        whole, *without_fold = (
            replace(
                with_parameters(sample.law, elsewhere),
                site_map=replace(own, sigma=np.full(own.x.size, left)),
            )
            for sample, own in zip(self._samples, maps, strict=True)
        )
        return Fitted(whole, without_fold, gain)

    def _gains(self, without_fold: list[SiteMap], sigma: float) -> Rows:
        """For each narrowing, return what the maps add to each held-out log-likelihood."""
        misses, of_law = self._misses.copy(), np.ones(self._misses.size)
        for fold, site_map in enumerate(without_fold):
            are_held_out: Mask = self._judged.folds == fold
            if are_held_out.any():
                # These maps have sigmas of 0, so what is left of a variance of 1 is the law's.
                found = site_map.at(self._judged.places[are_held_out], 1.0)
                misses[are_held_out] -= found.offsets
                of_law[are_held_out] = found.sigmas**2
        widths = np.sqrt(of_law + np.outer(_NARROWINGS**2, 1 - of_law))
        with_map = log_density(misses / (sigma * widths), self._dof) - np.log(widths)
        return np.asarray(with_map - log_density(self._misses / sigma, self._dof))


def _sample_of(law: PlacedSensor, heard: Heard) -> _Sample:
    """Return a law's residuals with their places, after clipping the outliers.

    A residual is compared with its neighbours and not with 0, because an offset that they all share
    is the very thing that the map is to learn.
    """
    places, residuals = heard.places[:, :2], residuals_of(law, heard)
    # A tree is slow to search among many equal points, which a target that stands still gives.
    jittered = places + np.random.default_rng(0).normal(0, 1e-6, places.shape)
    _, nearest = KDTree(jittered).query(jittered, _NEIGHBOURS)
    usual, most = np.median(residuals[nearest], axis=1), _OUTLIER_SIGMAS * law.parameters["sigma"]
    return _Sample(law, places, residuals.clip(usual - most, usual + most))


def _map_of(sample: _Sample, length: float) -> SiteMap:
    """Gather the readings in squares, each of which becomes a place. Its sigmas are still 0."""
    side = length / 2
    while True:
        columns, rows = np.floor((sample.places - sample.places.min(axis=0)) / side).T
        _, squares, counts = np.unique(
            columns * (rows.max() + 1) + rows, return_inverse=True, return_counts=True
        )
        if counts.size <= _PLACES_MAX:
            break
        side *= 1.25

    def means(values: Vector, scale: float) -> Vector:
        """Return each square's mean, rounded to about a hundredth of `scale` for easy reading."""
        decimals = 2 - math.floor(math.log10(scale))
        # Adding zero turns -0.0 into 0.0.
        return (np.bincount(squares, values) / counts).round(decimals) + 0.0

    return SiteMap(
        x=means(sample.places[:, 0], length),
        y=means(sample.places[:, 1], length),
        offset=means(sample.residuals, sample.law.parameters["sigma"]),
        sigma=np.zeros(counts.size),
        count=np.minimum(counts, _COUNT_MAX).astype(float),
        length=np.full(counts.size, length),
    )
