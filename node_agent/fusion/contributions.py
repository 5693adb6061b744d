"""What a node contributes to the mesh's sum for some epochs, and how the sums are read back.

In a run without sensors, a row is just the space's term with the space's marks. With sensors it
also carries what presence needs:

    numbers   the term | the space's checks of how well each hypothesis explains the readings
    marks     the space's marks | `Hearing` | a Gaussian's `Mark`s, or else one mark for each
              label, which says that some sensor usually hears under it
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from node_agent.fusion.passes.readings import contribution
from node_agent.fusion.passes.steps import NO_MARK, Mark, Pass
from node_agent.fusion.presence import Hearing
from node_agent.fusion.run import Run
from node_agent.fusion.spaces.base import Observation, Terms
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.vectors import Mask, Rows

_HEARING_BITS = np.array([flag.value for flag in Hearing])
_PASS_BITS = np.array([flag.value for flag in Mark])
_SILENT_SHARE, _SILENT_CHANCE = 0.15, 0.02
"""A sensor counts as silent under a label if it hears there less than this share as often as
under its best label, or with less than this chance."""


class SensorSums(NamedTuple):
    """The sums of a run with sensors, taken apart. Each field has an item for each row."""

    terms: Terms
    checks: Rows
    hearings: list[Hearing]
    have_silent_label: list[bool]
    """Whether there is a label under which no sensor usually hears, such as a user's `away`."""
    pass_marks: list[Mark]


def mark_count(run: Run) -> int:
    """How many marks a row has."""
    if not run.has_sensors:
        return run.space.mark_count
    return run.space.mark_count + len(Hearing) + _last_marks_count(run)


def contributions(
    run: Run, observations: Sequence[Observation], priors: Rows | None, step: Pass | None = None
) -> Terms:
    """One row for each observation, which must be in the run's order of hypotheses.

    A run that takes passes has one epoch at a time, and gets a row for each point of its `step`.
    """
    space = run.space
    if not run.has_sensors:
        return space.terms([each.evidence for each in observations], priors)
    step = step or Pass()
    marks = np.zeros((len(observations) * step.rows, mark_count(run)), bool)
    of_space, of_hearing, last_marks = _split_marks(run, marks)
    if isinstance(space, GaussianSpace):
        (seen,) = observations
        terms, checks, pass_marks = contribution(space, seen, priors, step)
        last_marks[:] = pass_marks & _PASS_BITS
    else:
        terms = space.terms([each.evidence for each in observations])
        checks = space.checks(observations)
        for row, each in enumerate(observations):
            if not each.is_heard and (chances := each.chances_of_hearing) is not None:
                last_marks[row] = chances > max(_SILENT_SHARE * chances.max(), _SILENT_CHANCE)
    if terms.marks is not None:
        of_space[:] = terms.marks
    hearings = np.array([each.hearing_marks for each in observations])
    of_hearing[:] = hearings[:, None] & _HEARING_BITS
    return Terms(np.hstack([terms.values, checks]), marks)


def summed(of_nodes: Sequence[Terms]) -> Terms:
    """What the mesh would make of some nodes' contributions, worked out in one place."""
    marks = [each.marks for each in of_nodes if each.marks is not None]
    values = np.sum([each.values for each in of_nodes], axis=0)
    return Terms(values, np.logical_or.reduce(marks) if marks else None)


def terms_in(run: Run, sums: Terms) -> Terms:
    """The part of some rows that the space concludes from."""
    if not run.has_sensors:
        return sums
    marks = None if sums.marks is None else _split_marks(run, sums.marks)[0]
    values = sums.values[:, : run.space.width]
    return Terms(values, marks if marks is not None and marks.any() else None)


def taken_apart(run: Run, sums: Terms) -> SensorSums:
    marks = sums.marks
    if marks is None:
        marks = np.zeros((len(sums.values), mark_count(run)), bool)
    _, of_hearing, last_marks = _split_marks(run, marks)
    have_silent_label, pass_marks = [False] * len(marks), [NO_MARK] * len(marks)
    if run.takes_passes:
        pass_marks = [Mark(bits) for bits in (last_marks @ _PASS_BITS).tolist()]
    else:
        heard_under = last_marks.sum(axis=1).tolist()
        have_silent_label = [0 < count < last_marks.shape[1] for count in heard_under]
    return SensorSums(
        terms_in(run, sums),
        sums.values[:, run.space.width :],
        [Hearing(bits) for bits in (of_hearing @ _HEARING_BITS).tolist()],
        have_silent_label,
        pass_marks,
    )


def _last_marks_count(run: Run) -> int:
    if run.takes_passes:
        return len(Mark)
    return run.space.width if run.space.has_labels else 0


def _split_marks(run: Run, marks: Mask) -> tuple[Mask, Mask, Mask]:
    """Views of the space's marks, those of `Hearing`, and those of the passes or the labels."""
    first = run.space.mark_count
    second = first + len(Hearing)
    return marks[:, :first], marks[:, first:second], marks[:, second:]
