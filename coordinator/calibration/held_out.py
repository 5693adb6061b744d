"""How well a calibration does on epochs that it was not fitted to."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from node_agent.files.sources import Readings, Sensor
from node_agent.fusion.certificate import EXACT
from node_agent.fusion.filter import predict, update
from node_agent.fusion.run import Run
from node_agent.fusion.spaces import Space
from node_agent.fusion.spaces.base import Terms
from node_agent.fusion.vectors import Rows, Vector

EPOCHS_MIN = 10
"""With fewer, a sensor or a label has too little data."""
SumIn = Callable[[int, Rows | None], Rows]
"""From an epoch and its prior to the sum of all sensors' terms."""
FOLDS = 5
_STRETCHES = 4 * FOLDS
_EPOCHS_MAX, _VALUES_MAX = 2000, 100_000_000
_GAP_MAX = 100


@dataclass(frozen=True)
class Fold:
    fitted: list[int]
    held_out: frozenset[int]


def scored_epochs(epochs: Collection[int], values_in_each: int) -> list[int]:
    """The first of a long recording, as many as are quick to go through."""
    return sorted(epochs)[: min(_EPOCHS_MAX, max(_STRETCHES, _VALUES_MAX // values_in_each))]


def folds_of(epochs: Collection[int], scored: list[int]) -> list[Fold]:
    """Whole stretches are held out, since an epoch is much like its neighbours.

    Each fold has several, so that a place which was visited once is still in what is fitted.
    """
    stretches = np.array_split(scored, min(_STRETCHES, len(scored)))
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


def sum_of_terms(
    space: Space,
    sensors: Mapping[str, Sensor],
    readings: Mapping[str, Readings],
    epoch: int,
    prior: Rows | None,
) -> Rows:
    """What the mesh would add up for an epoch, as one row."""
    evidence = [
        sensor.observe(readings[name].at(epoch)).evidence  # type: ignore[arg-type]
        for name, sensor in sensors.items()
    ]
    return np.asarray(space.terms(evidence, prior).values.sum(axis=0, keepdims=True))


def filtered(run: Run, epochs: list[int], sum_in: SumIn) -> Iterator[tuple[int, Vector]]:
    """Each epoch's posterior, as the mesh would find it."""
    last = None
    for epoch in epochs:
        prior = predict(run, last, epoch)
        beliefs, _, last = update(run, prior, [epoch], Terms(sum_in(epoch, prior)), EXACT)
        yield epoch, beliefs.posteriors[0]
