"""How well a calibration does on epochs that it was not fitted to."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from node_agent.files.sources import Readings, Sensor
from node_agent.fusion.certificate import EXACT
from node_agent.fusion.contributions import contributions, summed
from node_agent.fusion.filter import Filtered, first_step, next_step, predict, update
from node_agent.fusion.last_belief import LastBelief
from node_agent.fusion.passes.steps import Pass
from node_agent.fusion.run import Run
from node_agent.fusion.spaces.base import Observation, Terms
from node_agent.fusion.vectors import Rows

Progress = Callable[[float], None]
"""This is told what share of the work is done."""
EPOCHS_MIN = 10
"""With fewer, a sensor or a label has too little data."""
FOLDS = 5
STRETCHES = 4 * FOLDS
_EPOCHS_MAX, _VALUES_MAX = 2000, 100_000_000
_GAP_MAX = 100


@dataclass(frozen=True)
class Fold:
    fitted: list[int]
    held_out: frozenset[int]


def scored_epochs(epochs: Collection[int], values_in_each: int) -> list[int]:
    """The first of a long recording, as many as are quick to go through."""
    return sorted(epochs)[: min(_EPOCHS_MAX, max(STRETCHES, _VALUES_MAX // values_in_each))]


def folds_of(epochs: Collection[int], scored: list[int]) -> list[Fold]:
    """Whole stretches are held out, since an epoch is much like its neighbours.

    Each fold has several, so that a place which was visited once is still in what is fitted.
    """
    stretches = np.array_split(scored, min(STRETCHES, len(scored)))
    held = (
        frozenset(np.concatenate(stretches[first::FOLDS]).tolist())
        for first in range(min(FOLDS, len(stretches)))
    )
    return [Fold(sorted(set(epochs) - each), each) for each in held]


def with_short_gaps_filled(epochs: list[int]) -> list[int]:
    """A tracker also learns from the epochs between those whose truth is known."""
    ends = zip(epochs, [*epochs[1:], epochs[-1] + 1], strict=True)
    return [
        e
        for start, stop in ends
        for e in range(start, stop if stop - start <= _GAP_MAX else start + 1)
    ]


def coverage_in_words(coverage: float | None) -> str:
    if coverage is None:
        return "there is no coverage, since the target was never present"
    return f"the coverage is {coverage:.0%}"


def observations_in(
    sensors: Mapping[str, Sensor], readings: Mapping[str, Readings], epochs: Sequence[int]
) -> list[list[Observation]]:
    """What each sensor observes in each of these epochs."""
    return [
        [sensor.observe(readings[name].reading_in(epoch)) for epoch in epochs]
        for name, sensor in sensors.items()
    ]


def sums_in(
    run: Run,
    of_sensors: Sequence[Sequence[Observation]],
    prior: Rows | None = None,
    step: Pass | None = None,
) -> Terms:
    """What the mesh would add up, with a row for each epoch or for each point of a pass."""
    return summed([contributions(run, own, prior, step) for own in of_sensors])


def filtered(
    run: Run,
    sensors: Mapping[str, Sensor],
    readings: Mapping[str, Readings],
    epochs: list[int],
    last: LastBelief | None = None,
) -> Iterator[tuple[int, Filtered, int]]:
    """What comes of each epoch, as the mesh would find it, and how many rows of sums it took.

    `last` is the belief before these epochs.
    """
    for epoch in epochs:
        observations = observations_in(sensors, readings, [epoch])
        prior, step = predict(run, last, epoch), first_step(run, last)
        sums = sums_in(run, observations, prior, step)
        rows = len(sums.values)
        while step is not None and (step := next_step(run, prior, step, sums, EXACT)):
            sums = sums_in(run, observations, prior, step)
            rows += len(sums.values)
        found = update(run, last, prior, [epoch], sums, EXACT)
        last = found.last
        yield epoch, found, rows
