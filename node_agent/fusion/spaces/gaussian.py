"""The belief space of a Gaussian, in which the mesh is a Kalman filter. See docs/gaussian.md.

A term is the upper triangle of G = AᵀA, where A is a whitened reading about the space's origin.
Its blocks are [[J, h], [hᵀ, c]]. A state, and a posterior, is the mean and then the covariance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from node_agent.errors import InputError
from node_agent.fusion.certificate import UNIT_ROUNDOFF, SumError, error_bound, surprise_bound
from node_agent.fusion.spaces.base import BeliefSpace, Conclusion, Health, Observation
from node_agent.fusion.spaces.grid import RADIUS_SHARE
from node_agent.fusion.spaces.linear import (
    NOISE_CONDITION_MAX,
    Gaussian,
    Linear,
    is_positive_definite,
)
from node_agent.fusion.vectors import Vector
from node_agent.limits import DIMENSIONS_MAX

# A node sets one mark for each of these that its reading's condition is over, but for the last.
_CONDITIONS = (4.0, 1e4, 1e8, NOISE_CONDITION_MAX)
_DIRECTIONS = np.cos((np.arange(16) + 0.5) * math.pi / 32) ** 2


@dataclass(frozen=True, slots=True)
class Nonlinear:
    """Evidence that becomes linear once the predicted mean and covariance are known."""

    linearize: Callable[[Vector, Vector], Linear]
    """Gives a reading of the state's offset from that mean."""
    sigma: float
    """The sensor's stated noise, before any allowance for an outlier."""


Terms = tuple[Vector, int]


@dataclass(frozen=True)
class GaussianSpace(BeliefSpace):
    """Evidence is `Linear`, `Nonlinear`, or a term with its marks. The origin is the first mean."""

    tag: ClassVar[str] = "gaussian"
    terms_need_prior = True

    dimensions: int
    first_prior: bytes
    """A packed `Gaussian`. As bytes, two spaces can be compared."""
    axes: int = 0
    """How many of the state's first numbers are a position: 2 or 3, or 0 if that is not known."""
    z: float = 0.0
    """With two axes, the target's height."""

    def __post_init__(self) -> None:
        is_whole = 1 <= self.dimensions <= DIMENSIONS_MAX and len(self.first_prior) % 8 == 0
        has_axes = self.axes in (0, 2, 3) and self.axes <= self.dimensions and math.isfinite(self.z)
        if not (is_whole and has_axes and self.is_state(self.state_of(None))):
            raise InputError("the Gaussian belief space is impossible")

    @classmethod
    def of(cls, prior: Gaussian, axes: int = 0, z: float = 0.0) -> Self:
        return cls(prior.mean.size, prior.packed().astype("<f8").tobytes(), axes, z)

    def __str__(self) -> str:
        return f"a Gaussian of {self.dimensions} dimension{'s' * (self.dimensions > 1)}"

    def split(self, state: Vector | None) -> tuple[Vector, Vector]:
        """The mean and the covariance, as views."""
        state, size = self.state_of(state), self.dimensions
        return state[:size], state[size:].reshape(size, size)

    @property
    def width(self) -> int:
        return (self.dimensions + 1) * (self.dimensions + 2) // 2

    def order_for(self, target: object) -> None:
        if not isinstance(target, GaussianSpace) or target.dimensions != self.dimensions:
            raise InputError(f"it has {self}, not {target}")
        (mean, covariance), theirs = self.split(None), target.split(None)
        if not (np.array_equal(mean, theirs[0]) and np.allclose(covariance, theirs[1], 1e-9, 0)):
            raise InputError(
                "its Gaussian has another mean or covariance; give every node the same"
            )

    def term(self, evidence: Linear | Nonlinear | Terms, prior: Vector | None = None) -> Terms:
        if isinstance(evidence, tuple):
            return evidence
        origin = self.split(None)[0]
        if isinstance(evidence, Nonlinear):
            mean, covariance = self.split(prior)
            evidence, origin = evidence.linearize(mean, covariance), origin - mean
        rows = evidence.whitened(origin)
        marks = sum(1 << bit for bit, limit in enumerate(_CONDITIONS) if evidence.condition > limit)
        return (rows.T @ rows)[self._upper], marks

    def conclude(
        self, estimate: Vector, marks: int, error: SumError, prior: Vector | None
    ) -> Conclusion:
        update = _Update(self._matrix(estimate), self.split(None)[0], *self.split(prior))
        condition = _CONDITIONS[min(marks.bit_length(), len(_CONDITIONS) - 1)]
        relative = error.relative + 4 * UNIT_ROUNDOFF * condition
        in_entries = error.rounding + UNIT_ROUNDOFF * (
            8 + 2 * self.dimensions + min(condition, 20 * condition**0.5)
        )
        surprise = surprise_bound(update.surprise(in_entries), relative)
        rounding = update.rounding(in_entries)
        state = np.concatenate([update.mean, update.covariance.ravel()])
        return Conclusion(
            state, state, error_bound(relative, surprise, rounding), surprise, rounding
        )

    def worst_case(self, estimates: Vector, error: SumError) -> tuple[float, float]:
        return math.inf, 0.0

    def health(
        self, seen: Observation, prior: Vector | None, term: Vector, estimate: Vector, state: Vector
    ) -> Health | None:
        if not isinstance(seen.evidence, Nonlinear):
            return None
        predicted, (mean, covariance) = self.split(prior), self.split(state)
        reading = seen.evidence.linearize(*predicted)
        row, noise = reading.H[0], reading.R.item()
        spread = float(row @ covariance @ row)
        pull = noise / max(noise - spread, 1e-12 * noise)  # takes the reading out of the belief
        residual = pull * float(reading.z[0] - row @ (mean - predicted[0]))
        sums, size = self._matrix(estimate), self.dimensions
        best = np.linalg.lstsq(sums[:size, :size], sums[:size, size], rcond=1e-10)[0]
        disagreement = max(0.0, float(sums[size, size] - sums[size, :size] @ best))
        return residual / math.sqrt(seen.evidence.sigma**2 + pull * spread), disagreement

    def state_of(self, prior: Vector | None) -> Vector:
        return np.frombuffer(self.first_prior, "<f8") if prior is None else prior

    def posterior_of(self, state: Vector) -> Vector:
        return state

    def is_state(self, vector: Vector) -> bool:
        is_whole = vector.size == self.dimensions * (self.dimensions + 1)
        return (
            is_whole
            and bool(np.isfinite(vector).all())
            and is_positive_definite(self.split(vector)[1])
        )

    is_posterior = is_state

    def describe(self, posterior: Vector) -> dict[str, Any]:
        mean, covariance = self.split(posterior)
        shown = [f"{round(value, 3) + 0.0:.12g}" for value in mean[: self.axes or 6].tolist()]
        more = ", ..." * (not self.axes and self.dimensions > len(shown))
        best = {"hypothesis": f"({', '.join(shown)}{more})"}
        found = {
            "top": [best | dict(zip("xyz"[: self.axes], mean.tolist(), strict=False))],
            "mean": mean.tolist(),
            "covariance": covariance.tolist(),
        }
        return found | {"radius": _radius(covariance[:2, :2])} if self.axes else found

    @cached_property
    def _upper(self) -> tuple[Any, ...]:
        return np.triu_indices(self.dimensions + 1)

    def _matrix(self, term: Vector) -> Vector:
        matrix = np.empty((self.dimensions + 1, self.dimensions + 1))
        matrix[self._upper] = matrix.T[self._upper] = term
        return matrix


def made_definite(covariance: Vector) -> Vector:
    """Symmetric, and with the least added to its diagonal that undoes what rounding did."""
    covariance, share = (covariance + covariance.T) / 2, 4 * UNIT_ROUNDOFF
    while share < 1 and not is_positive_definite(covariance):
        covariance, share = covariance + share * np.diag(covariance.diagonal()), 2 * share
    return covariance


class _Update:
    """One Kalman update by square roots, which never subtracts one covariance from another.

    With the prior's covariance L Lᵀ and I + Lᵀ J L = C Cᵀ, the posterior's is B Bᵀ for B = L C⁻ᵀ.
    """

    def __init__(self, sums: Vector, origin: Vector, mean: Vector, covariance: Vector) -> None:
        self._sums, self._size = sums, (size := mean.size)
        information, self._before = sums[:size, :size], mean - origin
        self._root = root = np.linalg.cholesky(covariance)
        middle = np.eye(size) + root.T @ information @ root
        self._is_sound = is_positive_definite(middle)
        if not self._is_sound:  # after too few rounds some nodes count negatively
            values, vectors = np.linalg.eigh(middle)
            middle = made_definite((vectors * np.maximum(values, 1)) @ vectors.T)
        self._factor = np.linalg.cholesky(middle)
        self._inverse = np.linalg.inv(self._factor)
        spread = root @ self._inverse.T
        self._step = spread.T @ (sums[:size, size] - information @ self._before)
        """The move of the mean, in deviations of the posterior."""
        moved = spread @ self._step
        self._after = self._before + moved
        self.mean, self.covariance = mean + moved, made_definite(spread @ spread.T)
        # No entry of the sums, nor of any node's term, is above the product of two of these.
        self._scales = np.sqrt(np.abs(sums.diagonal()))
        self._reach = self._scales @ np.r_[np.maximum(abs(self._before), abs(self._after)), 1]
        self._pulled = float(np.linalg.norm(self._inverse.T @ self._step))
        """The same move, in deviations of the prior."""

    def surprise(self, in_entries: float) -> float:
        """S, with what may have been lost where its terms cancel."""
        point = np.r_[self._after, -1]
        misfit = max(0.0, point @ self._sums @ point) + 2 * in_entries * self._reach**2
        return float(np.log(self._factor.diagonal()).sum() + (self._pulled**2 + misfit) / 2)

    def rounding(self, in_entries: float) -> float:
        """The total variation that rounding can add, given its share of each entry of the sums."""
        size, scales = self._size, self._scales[:-1]
        deviations = np.sqrt(self.covariance.diagonal())
        prior_precisions = np.square(np.linalg.inv(self._root)).sum(axis=0)
        sharpness = np.sqrt(prior_precisions + scales**2)
        # Each of these says how many times an error in a matrix's entries is magnified.
        of_sums = scales @ deviations
        of_prior = np.sqrt(np.square(self._root).sum(axis=1) * prior_precisions).sum()
        in_middle = 1 + scales @ abs(self._root)
        of_middle = in_middle @ np.sqrt(np.square(self._inverse).sum(axis=0))
        of_result = deviations @ sharpness
        # The mean's errors grow with how far it moves, taken with no help from signs that cancel.
        travel = abs(self._inverse.T) @ abs(self._step)
        in_algebra = of_prior**2 * (1 + self._pulled) + max(of_middle, of_result) ** 2
        in_algebra += of_middle * (in_middle + sharpness @ abs(self._root)) @ travel
        total = (
            in_entries * of_sums * (of_sums + self._reach)
            + 2 * (size + 2) * UNIT_ROUNDOFF * in_algebra
            + UNIT_ROUNDOFF * (abs(self.mean) + abs(self._before)) @ sharpness
        )
        return float(total) if self._is_sound and total < 1 else 1.0


def _radius(covariance: Vector) -> float:
    """Of the circle round the mean that holds 95% of a Gaussian on the plane."""
    narrow, wide = np.linalg.eigvalsh(covariance)
    variances = wide * _DIRECTIONS + max(narrow, 0) * (1 - _DIRECTIONS)
    squared = 3 * wide  # too small, from where Newton's method cannot overshoot
    for _ in range(6):
        outside = np.exp(-squared / (2 * variances))
        squared += (outside.mean() - 1 + RADIUS_SHARE) / (outside / (2 * variances)).mean()
    return math.sqrt(squared)
