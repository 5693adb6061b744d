"""The Kalman update of a stack of Gaussians, with its rounding, and the smoother's step back."""

import contextlib
from functools import cached_property

import numpy as np

from node_agent.fusion.certificate import UNIT_ROUNDOFF
from node_agent.fusion.spaces.linear import is_positive_definite
from node_agent.fusion.vectors import Mask, Matrices, Rows, Vector


class KalmanUpdate:
    """An update by square roots, which never subtracts one covariance from another.

    With the prior's covariance L Lᵀ and I + Lᵀ J L = C Cᵀ, the posterior's is B Bᵀ for B = L C⁻ᵀ.
    Every array has one item for each row of the stack, along its first axis.
    """

    def __init__(self, sums: Matrices, origin: Vector, means: Rows, covariances: Matrices) -> None:
        """Each of `sums` has the blocks [[J, h], [hᵀ, c]], for readings taken about `origin`."""
        self._size = size = origin.size
        self._sums = sums
        information, pull = sums[:, :size, :size], sums[:, :size, size]
        self._before = means - origin
        root: Matrices = np.asarray(np.linalg.cholesky(covariances))
        self._root = root
        self._factor, self._are_sound = _factor_of(np.eye(size) + root.mT @ information @ root)
        self._inverse: Matrices = np.asarray(np.linalg.inv(self._factor))
        spread = root @ self._inverse.mT
        self._step = _times(spread.mT, pull - _times(information, self._before))
        """How far the mean moves, in deviations of the posterior."""
        moved = _times(spread, self._step)
        self._after = self._before + moved
        self.means: Rows = means + moved
        self.covariances = made_definite(spread @ spread.mT)

    @cached_property
    def _pulled(self) -> Vector:
        """How far the mean moves, in deviations of the prior."""
        return np.asarray(np.linalg.norm(_times(self._inverse.mT, self._step), axis=1))

    @cached_property
    def _scales(self) -> Rows:
        """No entry of the sums, nor of any node's term, is above the product of two of these."""
        return np.sqrt(np.abs(_diagonals(self._sums)))

    @cached_property
    def _reach(self) -> Vector:
        """The size that a reading's whitened residual can have before its parts cancel."""
        furthest = np.maximum(abs(self._before), abs(self._after))
        return np.asarray(np.vecdot(self._scales[:, :-1], furthest) + self._scales[:, -1])

    def surprises(self, in_entries: Vector) -> Vector:
        """The S of the bound, including what may have been lost where its parts cancel.

        `in_entries` is the share of each entry of the sums that may be rounding.
        """
        point = np.column_stack([self._after, np.full(len(self._after), -1.0)])
        misfit = np.maximum(np.vecdot(point, _times(self._sums, point)), 0.0)
        misfit += 2 * in_entries * self._reach**2
        narrowing = np.log(_diagonals(self._factor)).sum(axis=1)
        return np.asarray(narrowing + (self._pulled**2 + misfit) / 2)

    def roundings(self, in_entries: Vector) -> Vector:
        """The total variation that rounding can add. `in_entries` is as for `surprises`."""
        scales, root = self._scales[:, :-1], self._root
        deviations = np.sqrt(_diagonals(self.covariances))
        prior_precisions = np.square(np.linalg.inv(root)).sum(axis=1)
        sharpness = np.sqrt(prior_precisions + scales**2)
        # Each `of_` says how many times an error in the entries of that matrix is magnified.
        of_sums = np.vecdot(scales, deviations)
        of_prior = np.sqrt(np.square(root).sum(axis=2) * prior_precisions).sum(axis=1)
        in_middle: Rows = 1 + _times(abs(root).mT, scales)
        of_middle = np.vecdot(in_middle, np.sqrt(np.square(self._inverse).sum(axis=1)))
        of_result = np.vecdot(deviations, sharpness)
        # The mean's errors grow with how far it moves, taken with no help from signs that cancel.
        travel = _times(abs(self._inverse).mT, abs(self._step))
        in_algebra = of_prior**2 * (1 + self._pulled) + np.maximum(of_middle, of_result) ** 2
        in_algebra += of_middle * np.vecdot(in_middle + _times(abs(root).mT, sharpness), travel)
        totals = (
            in_entries * of_sums * (of_sums + self._reach)
            + 2 * (self._size + 2) * UNIT_ROUNDOFF * in_algebra
            + UNIT_ROUNDOFF * np.vecdot(abs(self.means) + abs(self._before), sharpness)
        )
        return np.where(self._are_sound & (totals < 1), totals, 1.0)


def rauch_tung_striebel(
    filtered: tuple[Rows, Matrices], later: tuple[Rows, Matrices], step: Rows, noise: Rows
) -> tuple[Rows, Matrices]:
    """The smoothed means and covariances, from the filter's and the next epoch's smoothed ones.

    The covariance is written as a sum of positive terms. The usual difference would lose a narrow
    belief that follows a very wide one.
    """
    (means, covariances), (later_means, later_covariances) = filtered, later
    predicted = made_definite(step @ covariances @ step.T + noise)
    # The gain is P Fᵀ (F P Fᵀ + Q)⁻¹. In this form it is exact where there is no noise, however
    # ill-conditioned the prediction is.
    undone = np.linalg.inv(step)
    forgotten = undone @ np.linalg.solve(predicted, noise).mT
    gains, kept = undone - forgotten, forgotten @ step
    smoothed = kept @ covariances @ kept.mT + gains @ (noise + later_covariances) @ gains.mT
    return means + _times(gains, later_means - means @ step.T), made_definite(smoothed)


def made_definite(covariances: Matrices) -> Matrices:
    """Covariances that are symmetric, and positive definite again where rounding spoilt that."""
    covariances = (covariances + covariances.mT) / 2
    if not is_positive_definite(covariances):
        for covariance in covariances:
            share = 4 * UNIT_ROUNDOFF
            while share < 1 and not is_positive_definite(covariance):
                covariance += share * np.diag(covariance.diagonal())
                share *= 2
    return covariances


def _factor_of(middles: Matrices) -> tuple[Matrices, Mask]:
    """The Cholesky factors, and for each matrix whether it had one as it stood.

    After too few rounds some nodes count negatively in a sum. Its directions that would then widen
    the belief are left as the prior has them.
    """
    with contextlib.suppress(np.linalg.LinAlgError):
        if np.isfinite(factors := np.linalg.cholesky(middles)).all():
            return np.asarray(factors), np.ones(len(middles), bool)
    are_sound = np.array([is_positive_definite(middle) for middle in middles])
    values, vectors = np.linalg.eigh(middles[~are_sound])
    middles[~are_sound] = made_definite(vectors * np.maximum(values, 1)[:, None] @ vectors.mT)
    return np.asarray(np.linalg.cholesky(middles)), are_sound


def _times(matrices: Matrices, vectors: Rows) -> Rows:
    """Each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def _diagonals(matrices: Matrices) -> Rows:
    return matrices.diagonal(axis1=1, axis2=2)
