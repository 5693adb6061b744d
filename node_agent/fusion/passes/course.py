"""Which pass an epoch begins with, which one follows, and which prior its last one starts from."""

from dataclasses import replace

import numpy as np

from node_agent.fusion.certificate import SumError
from node_agent.fusion.passes.search import ANYWHERE_M, Places, Site
from node_agent.fusion.passes.steps import NO_MARK, Mark, Pass
from node_agent.fusion.presence import Watch
from node_agent.fusion.spaces.base import Terms
from node_agent.fusion.spaces.fit import SCORE_MAX, Check, score_limit, strain_limit
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.vectors import Rows, Vector

PASSES_MAX = 24
_VERDICT = Mark.SEARCHED | Mark.PLACED | Mark.ANEW | Mark.IN_DOUBT
"""These marks say how a search came out, so each refining pass hands them on to the next."""
_PLAIN_SEARCH_MAX = 8
"""A search begins without Student's weights, and uses them after this pass at the latest."""
_SEARCH_MAX = 14
"""A search ends with this pass, even if its places are still moving."""
_STRAIN_EXCUSED_MIN = 1
"""This many strained epochs in a row bring no challenge, since an outlier may be the cause.

An epoch is strained if some reading may be far from the track, or if the track is in doubt.
"""
_CHALLENGE_WAIT_MAX = 4
"""A challenge waits this many epochs for one with enough readings, and is then overdue."""
_GAP_MAX, _GAP_MAX_IF_LOST = 64, 8
"""At most this many strained epochs pass between two challenges. A lost track waits for fewer."""
_MISFIT_WINDOW = 3
"""Presence goes by the fit of this many epochs.

That is fewer than for labels and grids, because a lost Gaussian still reports a small radius.
"""
_MOST_READINGS = 0.7
"""If this share of an epoch's readings is far off, the track is doubted at once."""
_ANY_SPEED_M_S = 5.0
"""The deviation of the velocity of a target that has been found anew."""


def first_pass(watch: Watch | None) -> Pass:
    """Return an epoch's first pass, which asks for a challenge if the track has been strained."""
    if watch is None:
        return Pass()
    marks = Mark.IN_DOUBT if watch.is_in_doubt else NO_MARK
    waited = watch.strained - max(watch.strain_excused, _STRAIN_EXCUSED_MIN)
    if waited > 0:
        marks |= Mark.CHALLENGE
    return Pass(marks=marks | Mark.OVERDUE if waited > _CHALLENGE_WAIT_MAX else marks)


def watch_after_passes(
    space: GaussianSpace, watch: Watch, marks: Mark, checks: Vector, is_misfit: bool
) -> Watch:
    """Return the watch once it has taken note of an epoch's last pass.

    This first records whether the track explained the readings, which decides presence. It then
    counts the strained epochs, which decide when the track is next challenged.
    """
    count, score = round(checks[Check.COUNT]), round(checks[Check.SCORE])
    is_strained = score > strain_limit(count)
    is_well_heard = _is_well_heard(space, marks, count)
    if Mark.PLACED in marks:  # The earlier misfits were those of the track before the search.
        watch = replace(watch, misfits=())
    # A few readings, of which one is far off, say too little to speak for the track.
    if is_misfit or not is_strained or is_well_heard:
        watch = watch.with_fit(is_misfit, _MISFIT_WINDOW)
    if count > space.axes and score > _MOST_READINGS * SCORE_MAX * count:
        # Outliers do not strike most sensors at once, so this epoch counts twice.
        watch = watch.with_fit(True, _MISFIT_WINDOW)
    return _with_strain(watch, marks, is_strained=is_strained, is_well_heard=is_well_heard)


def _with_strain(watch: Watch, marks: Mark, *, is_strained: bool, is_well_heard: bool) -> Watch:
    """Count one more strained epoch or clear the count, and put off a challenge that has failed."""
    is_in_doubt = Mark.IN_DOUBT in marks
    strained, excused = watch.strained, watch.strain_excused
    if is_in_doubt or is_strained:
        strained += 1
    elif Mark.SEARCHED in marks or is_well_heard:
        # A few readings may fit a wrong place too, so they do not clear the track.
        strained = excused = 0
    if Mark.SEARCHED in marks and strained:
        # Challenges grow rarer while they fail, as they will if a sensor is broken for good.
        is_lost = watch.has_misfit or is_in_doubt
        excused = strained + min(strained // 2, _GAP_MAX_IF_LOST if is_lost else _GAP_MAX)
    return replace(watch, is_in_doubt=is_in_doubt, strained=strained, strain_excused=excused)


def _is_well_heard(space: GaussianSpace, marks: Mark, count: int) -> bool:
    """Say whether every sensor has a reading, or else so many do that a wrong one would show."""
    return Mark.SILENT not in marks or count >= space.axes + 2


def _is_search_due(space: GaussianSpace, marks: Mark, checks: Vector) -> bool:
    """Say whether a first pass's marks ask for a search, and its readings are enough for one."""
    count, score = round(checks[Check.COUNT]), round(checks[Check.SCORE])
    if count < space.axes:
        return False
    if Mark.VAGUE in marks:
        return True
    if not _is_well_heard(space, marks, count):
        return Mark.OVERDUE in marks and count > space.axes
    # If every reading fits the track again, what strained it was only a few outliers.
    return Mark.CHALLENGE in marks and (Mark.IN_DOUBT in marks or score > strain_limit(count))


def prior_given(space: GaussianSpace, prior: Rows | None, marks: Mark) -> Rows | None:
    """The prior of a pass with these marks. A track that begins afresh has a very wide one."""
    if Mark.ANEW not in marks:
        return prior
    deviations = np.full(space.dimensions, _ANY_SPEED_M_S)
    deviations[: space.axes] = ANYWHERE_M
    return space.joined(space.origin[None], np.diag(deviations**2)[None])


def next_pass(
    space: GaussianSpace,
    prior: Rows | None,
    done: Pass,
    sums: Terms,
    checks: Rows,
    marks: Mark,
    error: SumError,
) -> Pass | None:
    """Return the pass that follows `done`, or None if that was the epoch's last.

    `sums`, `checks` and `marks` are what the mesh has made of all nodes' contributions to `done`.
    The first pass leads to a search if one is due, and else to refining if some node asks for it.
    A search goes on until its places settle. Refining goes on until no node asks for more.
    """
    if not error.is_finished:  # The marks may not have reached every node.
        return None
    if done.is_searching:
        return _after_searching(space, prior, done, sums, checks, marks, error)
    if done.points is None:
        return _after_first(space, prior, done, sums, checks, marks, error)
    if Mark.AGAIN not in marks or Mark.LAST in marks:
        return None
    return _refining(space, prior, done, sums, error, done.points[0], marks & _VERDICT)


def _after_first(
    space: GaussianSpace,
    prior: Rows | None,
    done: Pass,
    sums: Terms,
    checks: Rows,
    marks: Mark,
    error: SumError,
) -> Pass | None:
    """Return what follows a pass at the predicted mean: a search, a refining pass or nothing.

    Such a pass is also repeated after a challenge that has failed, and then starts no new search.
    """
    predicted = space.split(None if prior is None else prior[0])[0][: space.axes]
    count = round(checks[0, Check.COUNT])
    if done.number == 0 and _is_search_due(space, marks, checks[0]):
        own_guess = _position_after(space, prior, sums, error)
        points = np.vstack([own_guess, predicted, Site.of(space, checks[0]).starts()])
        was_explained = checks[0, Check.SCORE] <= score_limit(count)
        return Pass(
            done.number + 1,
            Mark.AGAIN,
            points,
            is_robust=False,
            first_marks=marks,
            was_explained=bool(was_explained),
        )
    if Mark.AGAIN not in marks or Mark.VAGUE in marks:
        return None
    return _refining(space, prior, done, sums, error, predicted, marks & _VERDICT)


def _after_searching(
    space: GaussianSpace,
    prior: Rows | None,
    done: Pass,
    sums: Terms,
    checks: Rows,
    marks: Mark,
    error: SumError,
) -> Pass:
    """Return the search's next pass or, if the search is over, the pass that acts on its result.

    A target with a vague prior goes to the best place. A track that was challenged either stands or
    gives way to that place. The place that is chosen is then refined.
    """
    assert done.points is not None
    places = Places(space, done.points, sums.values, checks)
    mean, covariance = space.split(None if prior is None else prior[0])
    if Mark.AGAIN in marks and done.number < _SEARCH_MAX:
        return _searching_on(done, places, mean[: space.axes])
    best: int | None
    doubt = done.first_marks & Mark.IN_DOUBT
    if Mark.VAGUE in done.first_marks:
        best, verdict = places.choose_within(mean, covariance, doubt=doubt)
    else:
        best, verdict = places.challenge(
            mean, covariance, was_explained=done.was_explained, doubt=doubt
        )
    verdict |= Mark.SEARCHED
    if best is None:
        return Pass(done.number + 1, verdict)  # The track stands, so the first pass is repeated.
    chosen = sums.part(slice(best, best + 1))
    # Each node has chosen by its own digits, and another may have chosen otherwise. So the next sum
    # is never the answer: the one after it is linearized at a mean that all nodes share.
    return _refining(space, prior, done, chosen, error, done.points[best], verdict | Mark.AGAIN)


def _searching_on(done: Pass, places: Places, predicted: Vector) -> Pass:
    """Return the next searching pass, in which each place has moved by one step.

    Once the places have settled without Student's weights, the search takes the weights up. If by
    then the best place does not explain all the readings, the search starts again round that place.
    """
    has_settled, points = places.have_settled(), places.moved()
    is_robust = done.is_robust or has_settled or done.number >= _PLAIN_SEARCH_MAX
    may_be_misled = not (done.is_robust or places.best_explains_all())
    if is_robust and may_be_misled:
        # Without weights, an outlier has drawn every place to the same compromise.
        points = np.vstack([predicted, places.starts_round_best()])
    marks = NO_MARK if has_settled and not may_be_misled else Mark.AGAIN
    return replace(done, number=done.number + 1, marks=marks, points=points, is_robust=is_robust)


def _refining(
    space: GaussianSpace,
    prior: Rows | None,
    done: Pass,
    sums: Terms,
    error: SumError,
    linearized_at: Vector,
    verdict: Mark,
) -> Pass:
    """The pass that linearizes at the mean which the last sums give."""
    number = done.number + 1
    point = _position_after(space, prior_given(space, prior, verdict), sums, error)
    marks = verdict | Mark.LAST if number + 1 >= PASSES_MAX else verdict
    return Pass(number, marks, point[None], linearized_at)


def _position_after(
    space: GaussianSpace, prior: Rows | None, sums: Terms, error: SumError
) -> Vector:
    return space.states_after(sums, error, prior)[0, : space.axes]
