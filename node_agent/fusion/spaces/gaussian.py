"""The belief space of a Gaussian, in which the mesh is a Kalman filter. See docs/gaussian.md.

A term is the upper triangle of G = AᵀA, where A is a whitened reading about the space's origin.
The blocks of G are [[J, h], [hᵀ, c]]. A state, and also a posterior, is the mean followed by the
rows of the covariance.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from node_agent.errors import InputError
from node_agent.fusion.averages import Average
from node_agent.fusion.certificate import UNIT_ROUNDOFF, SumError, error_bound, surprise_bound
from node_agent.fusion.health import Agreement
from node_agent.fusion.spaces.base import BeliefSpace, Conclusions, Observation, Step, Terms
from node_agent.fusion.spaces.description import Candidate, Description, circle_radius
from node_agent.fusion.spaces.fit import CHECK_WIDTH, Check, score_limit
from node_agent.fusion.spaces.kalman import KalmanUpdate, rauch_tung_striebel
from node_agent.fusion.spaces.linear import (
    NOISE_CONDITION_MAX,
    Gaussian,
    Linear,
    is_positive_definite,
)
from node_agent.fusion.spaces.linear_average import MeanOfReadings, ReadyTerm
from node_agent.fusion.spaces.nonlinear import Nonlinear, Tangent, as_linear
from node_agent.fusion.vectors import Mask, Matrices, Rows, Vector
from node_agent.limits import DIMENSIONS_MAX
from node_agent.names import counted

if TYPE_CHECKING:
    from node_agent.fusion.spaces import Space

# The bound needs the worst condition of any node's reading. A node sets one mark for each of these
# limits that its own is over, so the count of the united marks picks a limit that holds for all.
_CONDITIONS = np.array([4.0, 1e4, 1e8, NOISE_CONDITION_MAX])
_NUMBERS_SHOWN = 6


Evidence = Linear | Nonlinear | ReadyTerm


@dataclass(frozen=True)
class GaussianSpace(BeliefSpace):
    """A normal distribution over some numbers. Its origin is the mean of its first prior."""

    tag: ClassVar[str] = "gaussian"
    terms_need_prior = True
    usual_tolerance = 1e-6

    dimensions: int
    first_prior: bytes
    """A packed `Gaussian`. It is kept as bytes, so that two spaces can be compared."""
    axes: int = 0
    """How many of the state's first numbers are a position: 2 or 3, or 0 if that is not known."""
    z: float = 0.0
    """The target's height, if there are two axes."""

    def __post_init__(self) -> None:
        is_whole = 1 <= self.dimensions <= DIMENSIONS_MAX and len(self.first_prior) % 8 == 0
        has_axes = self.axes in (0, 2, 3) and self.axes <= self.dimensions and math.isfinite(self.z)
        if not (is_whole and has_axes and self.is_state(self.state_of(None))):
            raise InputError("the Gaussian belief space is impossible")

    @classmethod
    def of(cls, prior: Gaussian, axes: int = 0, z: float = 0.0) -> Self:
        return cls(prior.mean.size, prior.packed().astype("<f8").tobytes(), axes, z)

    def __str__(self) -> str:
        return f"a Gaussian of {counted(self.dimensions, 'dimension')}"

    @property
    def width(self) -> int:
        return (self.dimensions + 1) * (self.dimensions + 2) // 2

    @property
    def mark_count(self) -> int:
        return len(_CONDITIONS) - 1

    @property
    def state_size(self) -> int:
        return self.dimensions * (self.dimensions + 1)

    @property
    def height(self) -> float:
        return self.origin.item(2) if self.axes == 3 else self.z

    @cached_property
    def origin(self) -> Vector:
        return self.split(None)[0]

    def split(self, states: Rows | Vector | None) -> tuple[Rows, Matrices]:
        """The mean and the covariance of one state, or those of a stack of them, as views."""
        states, size = self.state_of(states), self.dimensions
        return states[..., :size], states[..., size:].reshape(*states.shape[:-1], size, size)

    def joined(self, means: Rows, covariances: Matrices) -> Rows:
        """A stack of states. This undoes `split`."""
        return np.concatenate([means, covariances.reshape(len(means), -1)], axis=1)

    # How it compares with another node's space.

    def order_for(self, target: object) -> None:
        if not isinstance(target, GaussianSpace) or target.dimensions != self.dimensions:
            raise InputError(f"it has {self}, not {target}")
        if not self._has_prior_of(target):
            raise InputError(
                "its Gaussian has another mean or covariance; give every node the same"
            )

    @property
    def identity(self) -> Self:
        return self

    def with_positions_from(self, others: Sequence[Space]) -> Space:
        """A scenario knows which of the numbers are a position, and a program does not."""
        for each in (self, *others):
            if isinstance(each, GaussianSpace) and each.axes and each._has_prior_of(self):
                return each
        return self

    def _has_prior_of(self, other: GaussianSpace) -> bool:
        return np.array_equal(self.origin, other.origin) and np.allclose(
            self.split(None)[1], other.split(None)[1], rtol=1e-9, atol=0
        )

    # Evidence. A program's arrays are copied, since it may write to them afterwards.

    def checked_evidence(self, given: Any, what: str) -> Linear:
        if not isinstance(given, Linear):
            raise InputError(f"{what} must be Linear(z, H, R), since the belief is a Gaussian")
        if given.H.shape[1] != self.dimensions:
            raise InputError(f"{what}: H has {given.H.shape[1]} columns, for {self}")
        return Linear(given.z, given.H, given.R)

    def checked_prior(self, given: Any, what: str) -> Vector:
        if not isinstance(given, Gaussian) or given.mean.size != self.dimensions:
            raise InputError(f"{what} must be {self}, as Gaussian(mean, covariance)")
        return Gaussian(given.mean, given.covariance).packed()

    def evidence_average(self) -> Average:
        return MeanOfReadings(self.term)

    # Fusing.

    def term(self, evidence: Evidence, prior: Vector | None = None) -> ReadyTerm:
        """The term of one piece of evidence. Only a nonlinear one needs the prior."""
        if isinstance(evidence, tuple):
            return evidence
        origin = self.origin
        if isinstance(evidence, Nonlinear):
            mean, covariance = self.split(prior)
            evidence, origin = evidence.linearize(mean, covariance), origin - mean
        whitened = evidence.whitened(origin)
        return (whitened.T @ whitened)[self._upper], evidence.condition

    def term_of_tangent(self, tangent: Tangent, position: Vector, variance: float) -> Vector:
        """The term of a reading that has been linearized at a position."""
        origin = np.zeros(self.dimensions)
        origin[: self.axes] = self.origin[: self.axes] - position
        whitened = as_linear(tangent, variance, self.dimensions).whitened(origin)
        return np.asarray((whitened.T @ whitened)[self._upper])

    def terms(self, evidence: Sequence[Evidence | None], priors: Rows | None = None) -> Terms:
        values, conditions = np.zeros((len(evidence), self.width)), np.zeros(len(evidence))
        priors = self._for_each_row(priors, len(evidence))
        for row, each in enumerate(evidence):
            if each is not None:
                values[row], conditions[row] = self.term(each, priors[row])
        marks = conditions[:, None] > _CONDITIONS[:-1]
        return Terms(values, marks if marks.any() else None)

    def conclude(self, sums: Terms, error: SumError, priors: Rows | None) -> Conclusions:
        rows, update = len(sums.values), self._update(sums, priors)
        conditions = _CONDITIONS[0 if sums.marks is None else sums.marks.sum(axis=1)]
        relative = error.relative + 4 * UNIT_ROUNDOFF * conditions
        in_entries = error.rounding + UNIT_ROUNDOFF * (
            8 + 2 * self.dimensions + np.minimum(conditions, 20 * conditions**0.5)
        )
        surprises = surprise_bound(update.surprises(in_entries), relative)
        roundings = update.roundings(in_entries)
        bounds = error_bound(relative, surprises, roundings)
        states = self.joined(update.means, update.covariances)
        return Conclusions(states, states, bounds, surprises, roundings, np.zeros(rows, bool))

    def states_after(self, sums: Terms, error: SumError, priors: Rows | None) -> Rows:
        update = self._update(sums, priors)
        return self.joined(update.means, update.covariances)

    def _update(self, sums: Terms, priors: Rows | None) -> KalmanUpdate:
        means, covariances = self.split(self._for_each_row(priors, len(sums.values)))
        return KalmanUpdate(self.matrices(sums.values), self.origin, means, covariances)

    def worst_case(self, sums: Rows, error: SumError) -> tuple[float, float]:
        """Readings can be any distance from a prior that is not known, so there is no limit."""
        return math.inf, 0.0

    def smoothed(
        self, posteriors: Rows, tails: Rows | None, later: Rows, step: Step
    ) -> tuple[Rows, Mask]:
        moments = rauch_tung_striebel(
            self.split(posteriors), self.split(later), *step.matrices(self.dimensions)
        )
        return self.joined(*moments), np.zeros(len(posteriors), bool)

    @property
    def check_width(self) -> int:
        return CHECK_WIDTH

    def misfits(self, sums: Rows, checks: Rows) -> Vector:
        scores, counts = np.rint(checks[:, Check.SCORE]), np.rint(checks[:, Check.COUNT])
        return np.where(counts > 0, scores / score_limit(counts), np.nan)

    def agreement(
        self, seen: Observation, term: Vector, estimate: Vector, state: Vector
    ) -> Agreement | None:
        if not isinstance(seen.evidence, Nonlinear):
            return None
        mean, covariance = self.split(state)
        tangent = seen.evidence.tangent_at(mean[: self.axes])
        spread = tangent.spread(covariance)
        information = self.matrices(term[None])[0, : self.dimensions, : self.dimensions]
        # The belief has been drawn towards this reading. This factor undoes that.
        pull = 1 / max(1 - float(np.vdot(information, covariance)), 1e-12)
        sums, size = self.matrices(estimate[None])[0], self.dimensions
        best = np.linalg.lstsq(sums[:size, :size], sums[:size, size], rcond=1e-10)[0]
        disagreement = max(0.0, float(sums[size, size] - sums[size, :size] @ best))
        score = pull * tangent.residual / math.sqrt(tangent.sigma**2 + pull * spread)
        return score, disagreement, seen.weight

    def _for_each_row(self, priors: Rows | None, rows: int) -> Rows:
        stack = self.state_of(priors).reshape(-1, self.state_size)
        return stack if len(stack) == rows else stack.repeat(rows, axis=0)

    @cached_property
    def _upper(self) -> tuple[Any, Any]:
        return np.triu_indices(self.dimensions + 1)

    def matrices(self, terms: Rows) -> Matrices:
        """The whole symmetric matrix of each term."""
        rows, columns = self._upper
        matrices = np.empty((len(terms), self.dimensions + 1, self.dimensions + 1))
        matrices[:, rows, columns] = matrices[:, columns, rows] = terms
        return matrices

    # Single beliefs.

    def state_of(self, prior: Vector | None) -> Vector:
        return np.frombuffer(self.first_prior, "<f8") if prior is None else prior

    def posterior_of(self, state: Vector) -> Vector:
        return state

    def is_state(self, vector: Vector) -> bool:
        return (
            vector.size == self.state_size
            and bool(np.isfinite(vector).all())
            and is_positive_definite(self.split(vector)[1])
        )

    def is_posterior(self, vector: Vector) -> bool:
        return self.is_state(vector)

    def describe(self, posterior: Vector) -> Description:
        mean, covariance = self.split(posterior)
        numbers = mean.tolist()
        # Adding 0 turns -0.0 into 0.0.
        shown = [f"{round(each, 3) + 0.0:.12g}" for each in numbers[: self.axes or _NUMBERS_SHOWN]]
        if not self.axes and self.dimensions > _NUMBERS_SHOWN:
            shown.append("...")
        best: Candidate = {"hypothesis": f"({', '.join(shown)})"}
        found: Description = {"top": [best], "mean": numbers, "covariance": covariance.tolist()}
        if self.axes:
            best["x"], best["y"] = numbers[:2]
            found["radius"] = circle_radius(covariance[:2, :2])
        if self.axes == 3:
            best["z"] = numbers[2]
        return found

    def for_users(self, posterior: Vector) -> Gaussian:
        return Gaussian(*self.split(posterior))

    # How it is stored.

    @property
    def array_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"mean": (self.dimensions,), "covariance": (self.dimensions, self.dimensions)}

    def as_json(self) -> dict[str, Any]:
        mean, covariance = (part.tolist() for part in self.split(None))
        return {
            "gaussian": {"mean": mean, "covariance": covariance, "axes": self.axes, "z": self.z}
        }

    def as_scenario(self) -> dict[str, Any]:
        mean, covariance = self.split(None)
        sigmas = np.sqrt(covariance.diagonal())
        section = {"mean": mean[: self.axes].tolist(), "sigma": sigmas[: self.axes].tolist()}
        return {"gaussian": section | {"z": self.z} if self.axes == 2 else section}
