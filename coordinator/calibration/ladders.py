"""The values that a calibration may choose from. A ladder lists one setting's in rising order."""

import math
from typing import NamedTuple, cast

import numpy as np

from coordinator.calibration.survey import Survey
from node_agent.fusion.motion import ConstantVelocity, Motion, RandomWalk
from node_agent.fusion.spaces import Space

WEIGHTS = (0.03, 0.05, 0.08, 0.12, 0.18, 0.25, 0.35, 0.5, 0.7, 1.0)
_LENGTHS_IN_EXTENTS = 0.25 / 1.5 ** np.arange(9, -1, -1)
"""A map's length is one of these shares of the survey's extent."""
_STEPS_IN_USUAL = 1.5 ** np.arange(8)
"""A random walk's sigma is one of these multiples of the survey's usual step."""
_ACCELERATIONS_IN_USUAL = 2.0 ** np.arange(-2, 6)
"""An acceleration is one of these multiples of the survey's usual one."""
_JUMP_SIGMAS = 3
"""A random walk must reach the survey's long steps within this many sigmas."""
_SPEED_MIN_M_S = 0.05
"""A target that stood still during the survey must still be able to move."""
_WALKING_M_S, _WALKING_ACCELERATION = 1.4, 1.0
"""A person walks like this. The slowest motion is these figures times the survey's doubt."""
_VELOCITY_SPAN_S = 1.0
"""Velocities are taken over at least this long, so that the truth's own noise counts for little."""


class MotionLadder(NamedTuple):
    """The motion models of one kind that may be tried, from the slowest to the quickest."""

    rungs: list[Motion]
    start: Motion
    """The search begins with this one."""
    slowest: Motion
    """Nothing slower is handed back, however well it did on the survey."""
    floor_needs_radius: float
    """`slowest` is waived if the radius is below this. A Gaussian with such precise readings
    catches a quick target by its passes, and a wide motion would cost it a search in each epoch."""


def map_lengths(survey: Survey) -> list[float]:
    """Return the lengths in metres that a map of this survey may have."""
    return [_rounded(each) for each in survey.extent * _LENGTHS_IN_EXTENTS if each > 1e-6]


def motion_ladders(
    survey: Survey, space: Space, period_s: float | None, given: Motion | None
) -> list[MotionLadder]:
    """Return a ladder for each kind of motion model that the scenario may get.

    The kind decides what a Gaussian's state holds, so one that the user has chosen stays.
    """
    period_s, ladders = period_s or 1.0, []
    stride = survey.doubt * _WALKING_M_S * period_s
    precise = stride / 2 if space.terms_need_prior else 0.0
    if not isinstance(given, ConstantVelocity):
        # The next walk may be quicker, so no step is smaller than the survey's own.
        usual_step, long_step = _steps_in(survey)
        step = max(usual_step, _SPEED_MIN_M_S * period_s, max(space.cell_size) / 2)
        walks: list[Motion] = [RandomWalk(_rounded(each)) for each in step * _STEPS_IN_USUAL]
        slowest: Motion = RandomWalk(_rounded(max(stride, long_step)))
        ladders.append(MotionLadder(walks, walks[2], slowest, precise))
    if space.terms_need_prior and not isinstance(given, RandomWalk):
        usual = max(_usual_acceleration(survey, period_s), _SPEED_MIN_M_S)
        drifts: list[Motion] = [
            ConstantVelocity(_rounded(each)) for each in usual * _ACCELERATIONS_IN_USUAL
        ]
        slowest = ConstantVelocity(_rounded(survey.doubt * _WALKING_ACCELERATION))
        ladders.append(MotionLadder(drifts, drifts[3], slowest, precise))
    if isinstance(given, RandomWalk | ConstantVelocity):
        (own,) = ladders
        rungs = sorted({*own.rungs, given}, key=speed_of)
        return [own._replace(rungs=rungs, slowest=min(own.slowest, given, key=speed_of))]
    return ladders


def speed_of(motion: Motion) -> float:
    """Return a figure by which motion models of one kind can be put in order."""
    return cast(float, motion.setting)


def quickened(motion: Motion, factor: float) -> Motion:
    return motion.of(_rounded(speed_of(motion) * factor))


def _steps_in(survey: Survey) -> tuple[float, float]:
    """Return the sigma of a random walk that moves as the truth does, and the truth's long step.

    Samples that are no track have jumps among their steps, and the motion must allow for those.
    """
    steps = np.hypot(*np.diff(survey.places[:, :2], axis=0).T) / np.sqrt(np.diff(survey.epochs))
    long_step, jump = np.percentile(steps, [95, 99]).tolist()
    return max(math.sqrt(np.mean(steps**2) / 2), jump / _JUMP_SIGMAS), long_step


def _usual_acceleration(survey: Survey, period_s: float) -> float:
    """Return the `acceleration` by which the true velocity would change as much as it does."""
    stride = max(1, round(_VELOCITY_SPAN_S / period_s / float(np.median(np.diff(survey.epochs)))))
    seconds = np.diff(survey.epochs[::stride])[:, None] * period_s
    if len(seconds) < 2:
        return 0.0
    changes = np.diff(np.diff(survey.places[::stride, :2], axis=0) / seconds, axis=0)
    return math.sqrt(np.mean(changes**2 * 3 / (seconds[1:] + seconds[:-1])))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
