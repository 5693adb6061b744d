"""The smoother, as pure functions. It gives an epoch's belief from the readings after it, too.

It goes backwards over the filter's beliefs, and needs no evidence. The belief space and the motion
model do the arithmetic. docs/smoothing.md has the equations.

A belief's *tail* holds the logarithms of those probabilities that are too small for a float. The
smoother needs them wherever the target turned up in a place that had been all but ruled out.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from node_agent.fusion.motion import Motion
from node_agent.fusion.run import Run
from node_agent.fusion.spaces import Space
from node_agent.fusion.vectors import Mask, Rows


class Join(IntEnum):
    """How an epoch's belief leads to that of the next epoch."""

    CUT = 0
    """The next belief does not follow from this one, so nothing is carried back."""
    MOVED = 1
    """The next epoch's prior is this belief, moved on by the motion model."""
    STILL = 2
    """The next epoch's prior is this belief, unchanged."""


@dataclass(frozen=True)
class _OneEpoch:
    """A run's motion over one epoch, as the `Step` that a belief space asks for."""

    motion: Motion
    space: Space
    period_s: float

    def forward(self, states: Rows) -> Rows:
        return self.motion.predict(self.space, states, 1, self.period_s)

    def backward(self, logs: Rows) -> Rows:
        return self.motion.look_back(self.space, logs)

    def matrices(self, dimensions: int) -> tuple[Rows, Rows]:
        return self.motion.matrices(dimensions, self.period_s)


def step_back(
    run: Run, posteriors: Rows, tails: Rows | None, joins: NDArray[np.uint8], later: Rows
) -> tuple[Rows, Mask]:
    """Smooth one epoch, given the smoothed posteriors of the next in `later`.

    Every argument has a row for each track. `posteriors` are the filter's, `tails` are what
    `BeliefSpace.tail_of` has kept of them, and a missing belief is a row of NaN. This returns the
    smoothed posteriors, and which tracks had to be cut here because a tail was missing.
    """
    smoothed, are_lacking = posteriors.copy(), np.zeros(len(posteriors), bool)
    if run.fitted_motion is None:
        return smoothed, are_lacking
    are_whole = ~np.isnan(posteriors.sum(axis=1) + later.sum(axis=1))
    are_still, are_moved = are_whole & (joins == Join.STILL), are_whole & (joins == Join.MOVED)
    smoothed[are_still] = later[are_still]
    if are_moved.any():
        step = _OneEpoch(run.fitted_motion, run.space, run.period_s or 1.0)
        own_tails = None if tails is None else tails[are_moved]
        smoothed[are_moved], are_lacking[are_moved] = run.space.smoothed(
            posteriors[are_moved], own_tails, later[are_moved], step
        )
    return smoothed, are_lacking
