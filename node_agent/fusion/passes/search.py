"""The search for a target: where it starts, how its places move, and which of them wins.

A search goes by the epoch's readings alone. The prior has its say only in the choice at the end.
"""

import math
from typing import NamedTuple

import numpy as np

from node_agent.fusion.passes.steps import NO_MARK, Mark
from node_agent.fusion.spaces.fit import SCORE_MAX, Check
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.vectors import Matrices, Rows, Vector

ANYWHERE_M = 1e4
"""The deviation of a position about which nothing is known."""
_RINGS = ((0.6, 4), (3.0, 6))
"""Starts lie on these rings: a radius in units of the sensors' spread, and a number of starts."""
_SPREAD_VARIANCE_MIN_M2 = 1.0e-2
"""The sensors' spread has this floor, so that the starts differ even if all sensors coincide."""
_SETTLED_DEVIATIONS = 0.3
"""A place has settled once its next step is shorter than this, in its own deviations."""
_RIVAL_DEVIATIONS = 3
"""A place counts as another one if it is more than this many deviations from the best."""
_READINGS_PER_OUTLIER = 5
"""A place may pass over one reading in this many, and still explain the readings."""
_RIVAL_COST = 6.0
"""A place whose cost is within this of the best one's is no less than a twentieth as likely."""
_FOREIGN = 25.0
"""A place has nothing to do with the prior beyond this squared distance, in deviations."""
_CHI_SQUARE_MAX = 3.0
"""A place explains all of the readings if it leaves at most this for each degree of freedom."""


class Site(NamedTuple):
    """Where the sensors are that have a reading."""

    centre: Vector
    spread: float

    @classmethod
    def of(cls, space: GaussianSpace, checks: Vector) -> "Site":
        """Work out the sensors' centre, and their RMS distance from it, from summed checks."""
        count = checks[Check.COUNT]
        offset = checks[Check.PLACE : Check.PLACE + space.axes] / count
        variance = checks[Check.SQUARED_DISTANCE] / count - offset @ offset
        return cls(
            space.origin[: space.axes] + offset, math.sqrt(max(variance, _SPREAD_VARIANCE_MIN_M2))
        )

    def starts(self) -> Rows:
        """Places amid the sensors and round them."""
        offsets = np.vstack([radius * _ring(count) for radius, count in _RINGS])
        return np.asarray(self.centre + self.spread * offsets[:, : self.centre.size])


class Places:
    """The places of one searching pass, with what the readings say at each."""

    def __init__(self, space: GaussianSpace, points: Rows, sums: Rows, checks: Rows) -> None:
        """Work out each place's covariance, chi-square and Gauss-Newton step from its row of sums.

        A row holds the matrix AᵀA of the whitened readings A = [H, z], taken about the space's
        origin. With x as a place's offset from the origin, the chi-square there is |A [x, -1]|².
        """
        self.points = points
        self._site = Site.of(space, checks[0])
        self._count = round(checks[0, Check.COUNT])
        self._scores, self._costs = checks[:, Check.SCORE], checks[:, Check.COST]
        axes, matrices = space.axes, space.matrices(sums)
        self._information = matrices[:, :axes, :axes]
        self._covariances = _inverses(self._information)
        offsets = (points - space.origin[:axes])[..., None]
        pulls = matrices[:, :axes, -1:] - self._information @ offsets
        augmented = np.zeros((len(points), space.dimensions + 1))
        augmented[:, :axes], augmented[:, -1] = offsets[..., 0], -1
        self._chi_squares = np.einsum("pi,pij,pj->p", augmented, matrices, augmented)
        self._steps = (self._covariances @ pulls)[..., 0]

    def moved(self) -> Rows:
        """Return each place after a Gauss-Newton step.

        A nearly flat tangent would throw a place far away. So a step is cut to twice the sum of the
        sensors' spread and the place's distance from their centre.
        """
        reach = 2 * (np.linalg.norm(self.points - self._site.centre, axis=1) + self._site.spread)
        lengths = np.linalg.norm(self._steps, axis=1)
        return np.asarray(self.points + self._steps * (reach / np.maximum(lengths, reach))[:, None])

    def starts_round_best(self) -> Rows:
        """Return the best place, and a ring as far round it as an outlier may have drawn it.

        That makes one place fewer than there are now, which leaves a row for the predicted mean.
        """
        best = int(self._costs.argmin())
        values, vectors = np.linalg.eigh(self._covariances[best])
        root = vectors * np.sqrt(np.maximum(values * self._chi_squares[best], 0)) @ vectors.T
        ring = _ring(len(self.points) - 2)[:, : self.points.shape[1]]
        return np.vstack([self.points[best], self.points[best] + ring @ root])

    def have_settled(self) -> bool:
        lengths = np.einsum("pi,pij,pj->p", self._steps, self._information, self._steps)
        return bool((lengths < _SETTLED_DEVIATIONS**2).all())

    def best_explains_all(self) -> bool:
        return self._explains_all(int(self._costs.argmin()))

    def choose_within(self, mean: Vector, covariance: Vector, *, doubt: Mark) -> tuple[int, Mark]:
        """The best place for a target with a vague prior, and the marks that say what it is.

        `doubt` is `Mark.IN_DOUBT` if the last search left the track in doubt, and else no mark.
        A prior that is in doubt only breaks ties, and rules no rival out.
        """
        distances = self._distances_from(mean, covariance)
        costs = self._costs if doubt else self._costs + np.minimum(distances, _FOREIGN)
        best = self._best_or_nearest(distances) if doubt else int(costs.argmin())
        marks = Mark.PLACED
        if not self._explains(best) or self._has_rival(best, costs):
            marks |= Mark.IN_DOUBT
        if distances[best] > _FOREIGN:
            marks |= Mark.ANEW
        return best, marks

    def challenge(
        self, mean: Vector, covariance: Vector, *, was_explained: bool, doubt: Mark
    ) -> tuple[int | None, Mark]:
        """Return the place that is to replace the track, or None if it stands, and the marks.

        The track stands if the best place does not explain the readings, or agrees with the track.
        `was_explained` says whether the prediction explained them, and `doubt` is as it is for
        `choose_within`.

        A track that explains the readings, but for one that is far off, gives way only to a place
        that explains every one of them. So a sensor that is broken cannot unseat it.
        """
        distances = self._distances_from(mean, covariance)
        best = self._best_or_nearest(distances)
        if not self._explains(best):
            return None, doubt
        is_clear = not self._has_rival(best, self._costs)
        if distances[best] <= _FOREIGN:
            return None, NO_MARK if is_clear else doubt
        is_proven = is_clear and self._count > self.points.shape[1] and self._explains_all(best)
        if was_explained and not (doubt or is_proven):
            return None, NO_MARK
        return best, Mark.PLACED | Mark.ANEW | (NO_MARK if is_clear else Mark.IN_DOUBT)

    def _best_or_nearest(self, distances: Vector) -> int:
        """The best place, unless a rival of it is nearer to the prior."""
        return int((self._costs + _RIVAL_COST * np.minimum(distances / _FOREIGN, 1)).argmin())

    def _explains(self, place: int) -> bool:
        """Say whether the readings fit a place, apart from a few that may be outliers.

        One reading in five may be passed over, or a single one if there are fewer than five. But
        more readings must be left than it takes to fix a position.
        """
        spare = self._count - self.points.shape[1] - 1
        outliers = max(self._count // _READINGS_PER_OUTLIER, 1)
        return self._explains_all(place, but=max(0, min(outliers, spare)))

    def _explains_all(self, place: int, but: int = 0) -> bool:
        """Say whether all readings fit a place closely, except for `but` that may be far off."""
        # Scores are whole numbers, so the added half keeps the error of their sum from deciding.
        freedom = max(self._count - but - self.points.shape[1], 1)
        return bool(self._scores[place] <= SCORE_MAX * but + _CHI_SQUARE_MAX * freedom + 0.5)

    def _has_rival(self, best: int, costs: Vector) -> bool:
        """Whether a place that is nearly as good lies outside the best one's radius."""
        deviation = math.sqrt(np.linalg.eigvalsh(self._covariances[best, :2, :2])[-1])
        apart = np.linalg.norm((self.points - self.points[best])[:, :2], axis=1)
        are_elsewhere = apart > _RIVAL_DEVIATIONS * deviation
        return bool((are_elsewhere & (costs < costs[best] + _RIVAL_COST)).any())

    def _distances_from(self, mean: Vector, covariance: Vector) -> Vector:
        """The squared distance of each place from a prior, in deviations of their difference."""
        axes = self.points.shape[1]
        offsets = self.points - mean[:axes]
        together = _inverses(self._covariances + covariance[:axes, :axes], floor=0.0)
        return np.asarray(np.einsum("pi,pij,pj->p", offsets, together, offsets))


def _ring(count: int) -> Rows:
    """Points on a circle of radius 1. In 3D, they lie above and below it by turns."""
    # The odd angle keeps them off the lines on which people put their sensors.
    angles = 0.4 + 2 * math.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles), np.resize([0.4, -0.4], count)])


def _inverses(matrices: Matrices, floor: float = ANYWHERE_M**-2) -> Matrices:
    """The inverses of symmetric matrices, whose eigenvalues are first raised to a floor."""
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, np.maximum(floor, 1e-14 * values[:, -1:]))
    return np.asarray(vectors / values[:, None] @ vectors.mT)
