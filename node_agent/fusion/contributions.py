"""What a node contributes to the mesh's sum for some epochs, and how the sums are read back.

In a run without sensors, a row is just the space's term with the space's marks. With sensors it
also carries what presence needs:

    numbers   the term | the space's checks of how well each hypothesis explains the readings
    marks     the space's marks | `Hearing` | for labels: under which some sensor usually hears
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from node_agent.fusion.presence import Hearing
from node_agent.fusion.run import Run
from node_agent.fusion.spaces.base import Observation, Terms
from node_agent.fusion.vectors import Mask, Rows

_HEARING_BITS = np.array([flag.value for flag in Hearing])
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


def mark_count(run: Run) -> int:
    """How many marks a row has."""
    if not run.has_sensors:
        return run.space.mark_count
    return run.space.mark_count + len(Hearing) + _label_count(run)


def contributions(run: Run, observations: Sequence[Observation], priors: Rows | None) -> Terms:
    """One row for each observation, which must be in the run's order of hypotheses."""
    space = run.space
    terms = space.terms([each.evidence for each in observations], priors)
    if not run.has_sensors:
        return terms
    marks = np.zeros((len(observations), mark_count(run)), bool)
    of_space, of_hearing, of_labels = _split_marks(run, marks)
    if terms.marks is not None:
        of_space[:] = terms.marks
    hearings = np.array([each.hearing_marks for each in observations])
    of_hearing[:] = hearings[:, None] & _HEARING_BITS
    for row, each in enumerate(observations):
        if not each.is_heard and (chances := each.chances_of_hearing) is not None:
            of_labels[row] = chances > max(_SILENT_SHARE * chances.max(), _SILENT_CHANCE)
    return Terms(np.hstack([terms.values, space.checks(observations, priors)]), marks)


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
    _, of_hearing, of_labels = _split_marks(run, marks)
    return SensorSums(
        terms_in(run, sums),
        sums.values[:, run.space.width :],
        [Hearing(bits) for bits in (of_hearing @ _HEARING_BITS).tolist()],
        [0 < heard_under < of_labels.shape[1] for heard_under in of_labels.sum(axis=1).tolist()],
    )


def _label_count(run: Run) -> int:
    return run.space.width if run.space.has_labels else 0


def _split_marks(run: Run, marks: Mask) -> tuple[Mask, Mask, Mask]:
    """Views of the space's marks, those of `Hearing`, and those of the labels."""
    first = run.space.mark_count
    second = first + len(Hearing)
    return marks[:, :first], marks[:, first:second], marks[:, second:]
