"""The Bayes filter, as pure functions. The nodes and calibration both run on these.

`predict` moves the last belief on to get a prior, and `update` takes in the summed evidence. Where
readings have to be linearized, `first_step` and `next_step` say which sums an epoch takes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from node_agent.fusion.certificate import SumError
from node_agent.fusion.contributions import SensorSums, taken_apart
from node_agent.fusion.last_belief import LastBelief
from node_agent.fusion.passes.course import first_pass, next_pass, prior_given, watch_after_passes
from node_agent.fusion.passes.steps import Mark, Pass
from node_agent.fusion.presence import Hearing, Presence, Watch
from node_agent.fusion.run import Run
from node_agent.fusion.spaces.base import Conclusions, Terms
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.vectors import Rows


class Judgement(NamedTuple):
    """What the readings of one epoch say about the target as a whole."""

    presence: Presence
    watch: Watch
    is_heard: bool
    is_ignored: bool
    """Whether the evidence is set aside: as mere silence and states, or as it never settled."""
    pass_marks: Mark

    @property
    def stands_still(self) -> bool:
        """Whether the last belief goes into this epoch as it was.

        The motion model alone would soon make another room the likeliest, with nobody there.
        """
        return self.is_ignored and self.presence == "present"


class Filtered(NamedTuple):
    """What came of some epochs. The stacks and the list have an item for each epoch."""

    beliefs: Conclusions
    priors: Rows | None
    """The state that each epoch started from, or None if all started from the space's own."""
    last: LastBelief
    judgements: list[Judgement]
    """The list is empty in a run without sensors."""


def predict(run: Run, last: LastBelief | None, epoch: int) -> Rows | None:
    """The prior of an epoch, as a stack of one state. None stands for the space's own prior."""
    if run.fitted_motion is None or last is None:
        return run.first_prior
    elapsed = epoch - last.epoch
    return run.fitted_motion.predict(run.space, last.state[None], elapsed, run.period_s or 1.0)


def first_step(run: Run, last: LastBelief | None) -> Pass | None:
    """An epoch's first pass, in a run that takes passes."""
    return first_pass(last.watch if last else None) if run.takes_passes else None


def next_step(
    run: Run, prior: Rows | None, done: Pass, sums: Terms, error: SumError
) -> Pass | None:
    """The pass that follows one which gave these sums, or None if they are the epoch's last."""
    assert isinstance(run.space, GaussianSpace)
    parts = taken_apart(run, sums)
    return next_pass(run.space, prior, done, parts.terms, parts.checks, parts.pass_marks[0], error)


def prior_in_pass(run: Run, prior: Rows | None, marks: Mark) -> Rows | None:
    """The prior of a pass with these marks, which is the epoch's unless the track begins afresh."""
    return prior_given(run.space, prior, marks) if isinstance(run.space, GaussianSpace) else prior


def update(
    run: Run,
    last: LastBelief | None,
    prior: Rows | None,
    epochs: Sequence[int],
    sums: Terms,
    error: SumError,
) -> Filtered:
    """The beliefs of some epochs, from a row of `sums` for each.

    `last` is the belief before them, and `prior` is what `predict` has made of it.
    """
    judgements: list[Judgement] = []
    stand_still = [False] * len(epochs)
    if run.has_sensors:
        parts = taken_apart(run, sums)
        judgements = _judge(run, last, epochs, parts, error)
        are_ignored = np.array([each.is_ignored for each in judgements])
        sums = Terms(np.where(are_ignored[:, None], 0.0, parts.terms.values), parts.terms.marks)
        stand_still = [each.stands_still for each in judgements]
        prior = prior_in_pass(run, prior, judgements[0].pass_marks)
    priors = _priors_of(run, last, prior, epochs, sums, error, stand_still)
    beliefs = run.space.conclude(sums, error, priors)
    watch = judgements[-1].watch if judgements else None
    return Filtered(beliefs, priors, LastBelief(epochs[-1], beliefs.states[-1], watch), judgements)


def _judge(
    run: Run, last: LastBelief | None, epochs: Sequence[int], sums: SensorSums, error: SumError
) -> list[Judgement]:
    watch = (last and last.watch) or Watch(silent_from=epochs[0])
    misfits = run.space.misfits(sums.terms.values, sums.checks).tolist()
    judgements = []
    for row, epoch in enumerate(epochs):
        hearing, marks = sums.hearings[row], sums.pass_marks[row]
        watch = watch.after(epoch, hearing, run.away_epochs)
        if error.is_finished and not math.isnan(misfits[row]):
            is_misfit = misfits[row] > 1
            if isinstance(run.space, GaussianSpace):
                watch = watch_after_passes(run.space, watch, marks, sums.checks[row], is_misfit)
            else:
                watch = watch.with_fit(is_misfit)
        is_heard = hearing.has_heard_target
        is_silence_in_doubt = bool(hearing & (Hearing.PAUSES | Hearing.CUT_OFF))
        silence_tells = sums.have_silent_label[row] and not is_silence_in_doubt
        says_nothing = run.space.has_labels and not (is_heard or silence_tells)
        presence = watch.presence(epoch, hearing, run.away_epochs)
        if presence == "present" and marks.is_searching:
            presence = "unknown"
        is_ignored = says_nothing or marks.has_given_up
        judgements.append(Judgement(presence, watch, is_heard, is_ignored, marks))
    return judgements


def _priors_of(
    run: Run,
    last: LastBelief | None,
    first: Rows | None,
    epochs: Sequence[int],
    sums: Terms,
    error: SumError,
    stand_still: Sequence[bool],
) -> Rows | None:
    """When tracking, each epoch's prior follows from the one before, so this goes row by row."""
    if run.motion is None:
        return None if first is None else np.broadcast_to(first, (len(epochs), first.size))
    if stand_still[0] and last is not None:
        first = last.state[None]
    if len(epochs) == 1:
        return first
    priors = np.empty((len(epochs), run.space.state_size))
    priors[0] = run.space.state_of(None) if first is None else first
    for row in range(1, len(epochs)):
        before = slice(row - 1, row)
        (state,) = run.space.states_after(sums.part(before), error, priors[before])
        if stand_still[row]:
            priors[row] = state
        else:
            priors[row] = predict(run, LastBelief(epochs[row - 1], state), epochs[row])
    return priors
