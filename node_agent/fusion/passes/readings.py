"""What one node's reading contributes to a pass."""

import math
from contextlib import nullcontext, suppress
from typing import NamedTuple

import numpy as np

from node_agent.fusion.passes.steps import NO_MARK, Mark, Pass
from node_agent.fusion.spaces.base import Observation, Terms
from node_agent.fusion.spaces.fit import CHECK_WIDTH, SCORE_MAX, Check
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.spaces.nonlinear import Nonlinear, Tangent
from node_agent.fusion.vectors import Rows, Vector

_PROBE_DEVIATIONS = 2.0
"""The first tangent is compared with its model this many prior deviations from the mean."""
_OUTLIER_WIDENING = 2
"""A reading may be an outlier if Student's weight widens its variance by more than this factor."""
_VAGUE_SIGMAS = 6.0
"""A prior is vague if, somewhere in it, a tangent is this far from its model."""
_MISS_MAX_SIGMAS = 1e50
"""A tangent's miss is capped at this, so that its square stays finite."""
_COST_MAX = 1e12
"""A squared residual in sigmas is capped at this. A place where the model fails gets this too."""
_STEEPNESS_MAX = 1e50
"""The term of a tangent that rises by more sigmas than this in a metre could overflow."""
_PULL_CHANGE_MAX = 0.25
"""A reading's weight has settled if updating it would change the reading's pull by at most this.

The pull is the weight times the residual in sigmas.
"""


class Contribution(NamedTuple):
    terms: Terms
    checks: Rows
    marks: Mark


def contribution(
    space: GaussianSpace, seen: Observation, prior: Rows | None, step: Pass
) -> Contribution:
    """Return what a node adds to a pass: its marks, and terms and checks for each of the points.

    Only a nonlinear reading has to be linearized. Any other evidence gives the same terms at every
    point, and no checks.
    """
    evidence, checks = seen.evidence, np.zeros((step.rows, CHECK_WIDTH))
    if not isinstance(evidence, Nonlinear):
        # A node with no sensor has no say, since its program may have given it another prior.
        marks = NO_MARK if seen.hearing is None else step.marks | Mark.SILENT
        return Contribution(space.terms([evidence] * step.rows), checks, marks)
    offset = evidence.place - space.origin[: space.axes]
    checks[:, Check.COUNT] = 1
    checks[:, Check.SQUARED_DISTANCE] = offset @ offset
    checks[:, Check.PLACE : Check.PLACE + space.axes] = offset
    if step.points is None:
        term, marks = _first(space, evidence, prior, checks[0])
        return Contribution(Terms(term[None]), checks, step.marks | marks)
    terms = [
        _later(space, evidence, point, step, row)
        for point, row in zip(step.points, checks, strict=True)
    ]
    marks = step.marks
    if step.previous is not None and not _has_settled(evidence, step.previous, step.points):
        marks |= Mark.AGAIN
    return Contribution(Terms(np.array(terms)), checks, marks)


def _first(
    space: GaussianSpace, reading: Nonlinear, prior: Rows | None, checks: Vector
) -> tuple[Vector, Mark]:
    """Return the term at the predicted mean and the node's marks, and fill in `checks`.

    The reading is weighted by how much it surprises the prediction. The node asks for another pass
    if that weight is unsure, or if the tangent strays from the model within the prior's spread. If
    it strays very far, the node also calls the prior vague, which asks for a search.
    """
    mean, covariance = space.split(None if prior is None else prior[0])
    point = mean[: space.axes]
    tangent = reading.tangent_at(point)
    surprise = tangent.residual**2 / (tangent.sigma**2 + tangent.spread(covariance))
    _note_fit(checks, reading, surprise)
    variance, marks = reading.variance(tangent, surprise), NO_MARK
    if (
        variance > _OUTLIER_WIDENING * reading.variance(tangent, 0.0)
        and tangent.spread(covariance) > tangent.sigma**2
    ):
        # This may be an outlier, and the prediction is too loose to tell how far off it is.
        marks = Mark.AGAIN
    probes = _PROBE_DEVIATIONS * np.linalg.cholesky(covariance[: space.axes, : space.axes]).T
    miss = reading.miss(tangent, point, point + np.vstack([probes, -probes]))
    if miss > tangent.sigma:
        # The miss counts as noise, so that this sum claims no more than the tangent can tell.
        variance += min(miss, _MISS_MAX_SIGMAS * tangent.sigma) ** 2
        marks = Mark.AGAIN | Mark.VAGUE if miss > _VAGUE_SIGMAS * tangent.sigma else Mark.AGAIN
    return space.term_of_tangent(tangent, point, variance), marks


def _later(
    space: GaussianSpace, reading: Nonlinear, point: Vector, step: Pass, checks: Vector
) -> Vector:
    """The term at one of a later pass's points. This fills in `checks`."""
    # A search may stray to where a user's model is not defined, and it may say so by raising.
    tangent = None
    with suppress(Exception) if step.is_searching else nullcontext():
        tangent = reading.tangent_at(point)
    if tangent is None or not _is_usable(tangent):
        _note_fit(checks, reading, _COST_MAX)
        return np.zeros(space.width)
    square = (tangent.residual / tangent.sigma) ** 2
    _note_fit(checks, reading, square)
    variance = reading.variance(tangent, square if step.is_robust else 0.0)
    return space.term_of_tangent(tangent, point, variance)


def _has_settled(reading: Nonlinear, previous: Vector, points: Rows) -> bool:
    """Whether the last pass's tangent, and its weight, still hold at the mean that it gave."""
    tangent = reading.tangent_at(previous)
    if not reading.miss(tangent, previous, points) <= tangent.sigma:
        return False
    before, now = tangent.residual / tangent.sigma, reading.residuals_at(points)[0] / tangent.sigma
    weights = [tangent.sigma**2 / reading.variance(tangent, off**2) for off in (before, now)]
    return bool(abs(now * (weights[0] - weights[1])) <= _PULL_CHANGE_MAX)


def _is_usable(tangent: Tangent) -> bool:
    """Say whether a tangent gives a finite term."""
    steepness = float(abs(tangent.slopes).sum()) / tangent.sigma
    return math.isfinite(tangent.residual) and steepness <= _STEEPNESS_MAX


def _note_fit(checks: Vector, reading: Nonlinear, squared_sigmas_off: float) -> None:
    """Write the reading's score and cost into `checks`. A NaN counts as the worst fit."""
    square = squared_sigmas_off if squared_sigmas_off < _COST_MAX else _COST_MAX
    checks[Check.SCORE] = round(min(square, SCORE_MAX))
    cost = square if reading.dof is None else (reading.dof + 1) * math.log1p(square / reading.dof)
    checks[Check.COST] = reading.weight * cost
