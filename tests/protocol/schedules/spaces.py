"""The oracle for each belief space, in plain numpy. Nothing here comes from the product.

A space holds the evidence of a schedule, and the run's prior and motion. Each has these methods,
where a *distribution* is a belief in the space's own form:

- `first_prior()` is the distribution that a run starts from.
- `moved(distribution, epochs)` is the distribution some epochs later.
- `updated(distribution, evidence)` is the posterior, or None if the evidence is contradictory.
- `of_posterior(vector)` and `of_prior(vector)` read what a node gave.
- `distance(first, second)` is the total variation, or a bound on it.
- `is_same(first, second)` says whether two distributions differ by rounding alone.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from tests import oracle

_ROUNDING = 1e-11
"""The relative error of a prior that is worked out again from a returned belief."""
_UNDERFLOW = 1e-290
"""A returned belief cannot hold smaller probabilities than this to full precision."""


@dataclass(frozen=True)
class Labels:
    """A distribution is a probability for each label."""

    evidence: np.ndarray
    """Log-likelihoods, nodes x epochs x labels."""
    prior: np.ndarray | None
    motion: dict | None = None
    """As in a scenario's `[motion]`."""

    name = "labels"
    tolerance_min = 1e-9

    @property
    def count(self):
        return self.evidence.shape[2]

    def first_prior(self):
        return oracle.posterior([np.zeros(self.count)], self.prior)

    def moved(self, distribution, epochs):
        for _ in range(epochs):
            distribution = distribution @ self._chances
        return distribution

    @cached_property
    def _chances(self):
        """The chance of going from each row's label to each column's, in one epoch."""
        if "transitions" in self.motion:
            weights = np.array([list(row.values()) for row in self.motion["transitions"].values()])
            return weights / weights.sum(axis=1, keepdims=True)
        if self.count == 1:
            return np.ones((1, 1))
        stay = self.motion["stay"]
        return np.where(np.eye(self.count), stay, (1 - stay) / (self.count - 1))

    def updated(self, distribution, evidence):
        with np.errstate(divide="ignore"):
            return oracle.posterior([np.log(distribution), *evidence])

    def of_posterior(self, probabilities):
        return probabilities.astype(np.longdouble)

    def of_prior(self, logs):
        if logs is None:
            logs = np.zeros(self.count)
        weights = np.exp(logs.astype(np.longdouble) - logs.max())
        return weights / weights.sum()

    def distance(self, first, second):
        return oracle.distance(first, second)

    def is_same(self, first, second):
        """Unlikely labels must agree too, since later evidence may make them likely."""
        return bool((abs(first - second) <= _ROUNDING * second + _UNDERFLOW).all())


class Cells(Labels):
    """The cells of a small grid, over which the target takes a random walk."""

    name = "grid"
    x, y = (0.0, 2.0, 1.0), (0.0, 1.0, 1.0)
    count = 6

    def moved(self, distribution, epochs):
        """Several epochs are one wider step, which is cut at the grid's edge once."""
        return distribution @ _walk(self.x, self.y, self.motion["sigma"] * epochs**0.5)


@cache
def _walk(x, y, sigma):
    """The chance of going from each row's cell to each column's, in one step."""
    return np.array([oracle.random_walk(start, x, y, sigma) for start in np.eye(Cells.count)])


@dataclass(frozen=True)
class Gaussians:
    """A distribution is a mean and a covariance, in long doubles."""

    evidence: np.ndarray
    """Nodes x epochs x readings. A reading is its row of H, then z, then its variance."""
    mean: np.ndarray
    covariance: np.ndarray
    motion: dict | None
    period_s: float

    name = "gaussian"
    tolerance_min = 1e-6
    """A Gaussian's allowance for rounding puts a finer tolerance out of reach."""

    def first_prior(self):
        return self.mean.astype(np.longdouble), self.covariance.astype(np.longdouble)

    def moved(self, distribution, epochs):
        mean, covariance = distribution
        step, noise = self._step_and_noise
        for _ in range(epochs):
            mean, covariance = step @ mean, step @ covariance @ step.T + noise
        return mean, covariance

    @cached_property
    def _step_and_noise(self):
        """A Kalman filter's F and Q for one epoch."""
        size, t = self.mean.size, self.period_s
        if "sigma" in self.motion:
            return np.eye(size), self.motion["sigma"] ** 2 * np.eye(size)
        one, zero = np.eye(size // 2), np.zeros((size // 2, size // 2))
        step = np.block([[one, t * one], [zero, one]])
        noise = np.block([[t**3 / 3 * one, t**2 / 2 * one], [t**2 / 2 * one, t * one]])
        return step, self.motion["acceleration"] ** 2 * noise

    def updated(self, distribution, evidence):
        mean, covariance = distribution
        for reading in evidence:
            row, value, variance = reading[:-2], reading[-2], reading[-1]
            shared = covariance @ row
            gain = shared / (row @ shared + variance)
            mean = mean + gain * (value - row @ mean)
            covariance = covariance - np.outer(gain, shared)
        return mean, covariance

    def of_posterior(self, vector):
        size, vector = self.mean.size, vector.astype(np.longdouble)
        return vector[:size], vector[size:].reshape(size, size)

    def of_prior(self, vector):
        return self.first_prior() if vector is None else self.of_posterior(vector)

    def distance(self, first, second):
        """Pinsker's bound, which is never below the total variation."""
        whiten = np.linalg.inv(np.linalg.cholesky(second[1].astype(float)))
        shift = whiten @ (first[0] - second[0]).astype(float)
        stretch = np.linalg.eigvalsh(whiten @ (first[1] - second[1]).astype(float) @ whiten.T)
        # For a tiny stretch, s - log(1 + s) would lose all of its digits.
        of_shape = np.where(abs(stretch) < 1e-6, stretch**2 / 2, stretch - np.log1p(stretch))
        return float(np.sqrt((shift @ shift + of_shape.sum()) / 4))

    def is_same(self, first, second):
        deviations = np.sqrt(second[1].diagonal())
        means_agree = abs(first[0] - second[0]) <= _ROUNDING * (deviations + abs(second[0]))
        covariances_agree = abs(first[1] - second[1]) <= _ROUNDING * np.outer(
            deviations, deviations
        )
        return bool(means_agree.all() and covariances_agree.all())
