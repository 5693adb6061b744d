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
"""Those of a pass's united marks that go on to the refining pass after it."""
_PLAIN_SEARCH_MAX, _SEARCH_MAX = 8, 14
"""A search takes Student's weights up after the first of these passes, and ends at the second."""
_STRAIN_EXCUSED_MIN, _CHALLENGE_WAIT_MAX = 1, 4
"""A challenge is due after two strained epochs, and waits so many more for good readings."""
_GAP_MAX, _GAP_MAX_IF_LOST = 64, 8
"""The most strained epochs that pass between two challenges."""
_MISFIT_WINDOW = 3
"""A lost track is sure of itself, so it is judged on fewer epochs than labels and grids are."""
_MOST_READINGS = 0.7
"""If this share of an epoch's readings is far off, the track is doubted at once."""
_ANY_SPEED_M_S = 5.0
"""The deviation of the velocity of a target that has been found anew."""


def first_pass(watch: Watch | None) -> Pass:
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
    """Take note of an epoch's last pass."""
    count, is_in_doubt = round(checks[Check.COUNT]), Mark.IN_DOUBT in marks
    is_strained = round(checks[Check.SCORE]) > strain_limit(count)
    if Mark.PLACED in marks:
        watch = replace(watch, misfits=())
    # A few readings, of which one is far off, say too little to speak for the track.
    if is_misfit or not is_strained or _is_well_heard(space, marks, count):
        watch = watch.with_fit(is_misfit, _MISFIT_WINDOW)
    if count > space.axes and round(checks[Check.SCORE]) > _MOST_READINGS * SCORE_MAX * count:
        # Outliers do not strike most sensors at once, so this epoch counts twice.
        watch = watch.with_fit(True, _MISFIT_WINDOW)
    strained, excused = watch.strained, watch.strain_excused
    if is_in_doubt or is_strained:
        strained += 1
    elif Mark.SEARCHED in marks or _is_well_heard(space, marks, count):
        # A few readings may fit a wrong place too, so they do not clear the track.
        strained = excused = 0
    if Mark.SEARCHED in marks and strained:
        # Challenges grow rarer while they fail, as they will if a sensor is broken for good.
        is_lost = watch.has_misfit or is_in_doubt
        excused = strained + min(strained // 2, _GAP_MAX_IF_LOST if is_lost else _GAP_MAX)
    return replace(watch, is_in_doubt=is_in_doubt, strained=strained, strain_excused=excused)


def _is_well_heard(space: GaussianSpace, marks: Mark, count: int) -> bool:
    """Whether every sensor has a reading, or else so many that one of them could be wrong."""
    return Mark.SILENT not in marks or count >= space.axes + 2


def _is_search_due(space: GaussianSpace, marks: Mark, count: int) -> bool:
    if count < space.axes:
        return False
    if Mark.VAGUE in marks:
        return True
    if Mark.OVERDUE in marks and count > space.axes:
        return True
    return Mark.CHALLENGE in marks and _is_well_heard(space, marks, count)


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
    """The pass that follows one with these sums and united marks, or None if that was the last."""
    if not error.is_finished:  # The marks may not have reached every node.
        return None
    if done.is_searching:
        return _after_searching(space, prior, done, sums, checks, marks, error)
    if done.points is not None:
        if Mark.AGAIN not in marks or Mark.LAST in marks:
            return None
        return _refining(space, prior, done, sums, error, done.points[0], marks & _VERDICT)
    predicted = space.split(None if prior is None else prior[0])[0][: space.axes]
    count = round(checks[0, Check.COUNT])
    if done.number == 0 and _is_search_due(space, marks, count):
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
    assert done.points is not None
    places = Places(space, done.points, sums.values, checks)
    mean, covariance = space.split(None if prior is None else prior[0])
    if Mark.AGAIN in marks and done.number < _SEARCH_MAX:
        has_settled, points = places.have_settled(), places.moved()
        is_robust = done.is_robust or has_settled or done.number >= _PLAIN_SEARCH_MAX
        if is_robust and not (done.is_robust or places.best_explains_all()):
            # Without weights, an outlier has drawn every place to the same compromise.
            points = np.vstack([mean[: space.axes], places.starts_round_best()])
        is_over = has_settled and (done.is_robust or places.best_explains_all())
        own = NO_MARK if is_over else Mark.AGAIN
        return replace(done, number=done.number + 1, marks=own, points=points, is_robust=is_robust)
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
