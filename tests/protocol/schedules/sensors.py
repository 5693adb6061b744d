"""The oracle for a Gaussian with range or bearing sensors, by the rules in docs/gaussian.md.

Nothing here comes from the product. The slopes are exact, where the product takes differences.
"""

from dataclasses import dataclass, replace

import numpy as np

from tests.protocol.schedules.spaces import Gaussians

_SIGMAS = {"range": 0.15, "bearing": 2.0}
_SILENT_SHARE = 0.05


@dataclass(frozen=True)
class Sensors(Gaussians):
    """A reading in `evidence` is the sensor's x and y, and then its value, or NaN for silence."""

    model: str
    dof: float | None
    places: np.ndarray
    truth: np.ndarray
    """The target's position in each epoch."""

    name = "sensors"

    @property
    def sigma(self):
        return _SIGMAS[self.model]

    def with_readings(self, rng, silent_share=_SILENT_SHARE):
        places = np.repeat(self.places[:, None], len(self.truth), axis=1)
        values = rng.normal(self._expected(self.truth - places), self.sigma)
        values[rng.random(values.shape) < silent_share] = np.nan
        return replace(self, evidence=np.dstack([places, values]))

    def prior_of_a_new_track(self):
        deviations = np.array([1e4, 1e4, 5, 5], np.longdouble)[: self.mean.size]
        return self.mean.astype(np.longdouble), np.diag(deviations**2)

    def linearized(self, readings, prior, position):
        """The readings in the form that `updated` takes. A `position` of None is the first pass."""
        heard = [reading for reading in readings if not np.isnan(reading[2])]
        return [self._linear(reading, prior, position) for reading in heard]

    def updated(self, distribution, evidence):
        """This adds information, as a Kalman gain would lose its digits on a very wide prior."""
        mean, covariance = (part.astype(float) for part in distribution)
        information, pull = np.linalg.inv(covariance), np.zeros(mean.size)
        for *row, value, variance in evidence:
            information += np.outer(row, row) / variance
            pull += np.array(row) * (value - row @ mean) / variance
        return mean + np.linalg.solve(information, pull), np.linalg.inv(information)

    def is_near(self, posterior, truth):
        """Whether the truth is within 2 m of a belief's mean, or within six deviations."""
        mean, covariance = (part.astype(float) for part in self.of_posterior(posterior))
        offset = truth - mean[:2]
        return offset @ offset <= 4 or offset @ np.linalg.solve(covariance[:2, :2], offset) <= 36

    def _linear(self, reading, prior, position):
        point = prior[0][:2].astype(float) if position is None else position
        residual, slopes = self._residual(reading, point), self._slopes(point - reading[:2])
        spread = miss = 0.0
        if position is None:
            covariance = prior[1][:2, :2].astype(float)
            spread = slopes @ covariance @ slopes
            steps = 2 * np.linalg.cholesky(covariance).T
            miss = max(
                abs(self._residual(reading, point + step) - (residual - slopes @ step))
                for step in (*steps, *-steps)
            )
        variance = self.sigma**2
        if self.dof is not None:
            variance *= max(1, (self.dof + residual**2 / (variance + spread)) / (self.dof + 1))
        if miss > self.sigma:
            variance += miss**2
        return np.r_[slopes, np.zeros(self.mean.size - 2), residual + slopes @ point, variance]

    def _expected(self, offsets):
        dx, dy = np.moveaxis(offsets, -1, 0)
        return np.hypot(dx, dy) if self.model == "range" else np.degrees(np.arctan2(dy, dx))

    def _residual(self, reading, position):
        residual = reading[2] - self._expected(position - reading[:2])
        return residual if self.model == "range" else (residual + 180) % 360 - 180

    def _slopes(self, offset):
        if self.model == "range":
            return offset / np.hypot(*offset)
        return np.degrees([-offset[1], offset[0]]) / (offset @ offset)
