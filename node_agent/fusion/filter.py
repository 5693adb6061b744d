"""The Bayes filter, as pure functions. The nodes and calibration both run on these.

`predict` moves the last belief on to get a prior, and `update` takes in the summed evidence.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from node_agent.fusion.certificate import SumError
from node_agent.fusion.last_belief import LastBelief
from node_agent.fusion.run import Run
from node_agent.fusion.spaces.base import Conclusions, Terms
from node_agent.fusion.vectors import Rows


class Filtered(NamedTuple):
    """What came of some epochs. The stacks have a row for each epoch."""

    beliefs: Conclusions
    priors: Rows | None
    """The state that each epoch started from, or None if all started from the space's own."""
    last: LastBelief


def predict(run: Run, last: LastBelief | None, epoch: int) -> Rows | None:
    """The prior of an epoch, as a stack of one state. None stands for the space's own prior."""
    if run.fitted_motion is None or last is None:
        return run.first_prior
    elapsed = epoch - last.epoch
    return run.fitted_motion.predict(run.space, last.state[None], elapsed, run.period_s or 1.0)


def update(
    run: Run, prior: Rows | None, epochs: Sequence[int], sums: Terms, error: SumError
) -> Filtered:
    """The beliefs of some epochs, from the prior of the first and a row of `sums` for each."""
    priors = _priors_of(run, prior, epochs, sums, error)
    beliefs = run.space.conclude(sums, error, priors)
    return Filtered(beliefs, priors, LastBelief(epochs[-1], beliefs.states[-1]))


def _priors_of(
    run: Run, first: Rows | None, epochs: Sequence[int], sums: Terms, error: SumError
) -> Rows | None:
    """When tracking, each epoch's prior follows from the one before, so this goes row by row."""
    if len(epochs) == 1:
        return first
    if run.motion is None:
        return None if first is None else np.broadcast_to(first, (len(epochs), first.size))
    priors = np.empty((len(epochs), run.space.state_size))
    priors[0] = run.space.state_of(None) if first is None else first
    for row in range(1, len(epochs)):
        before = slice(row - 1, row)
        (state,) = run.space.states_after(sums.part(before), error, priors[before])
        priors[row] = predict(run, LastBelief(epochs[row - 1], state), epochs[row])
    return priors
