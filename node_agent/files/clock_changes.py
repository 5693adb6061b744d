"""Finds the hour that local times pass through twice, on the night when clocks go back.

Times with no zone are read as UTC, so the rows of those two hours would be averaged into one.
"""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from node_agent.fusion.epochs import NANOSECONDS

_MINUTE_NS = 60 * NANOSECONDS
HOUR_NS = 60 * _MINUTE_NS
_SUNDAY = 6
_NEIGHBOURS = 20
"""So many rows on each side of a step show whether a log is in order, and how dense it is."""

Moments = NDArray[np.int64]


def step_back(moments: Sequence[int]) -> tuple[int, int] | None:
    """Find where one sensor's times, in the file's order, go back by an hour.

    Return the moments on either side of the step, in the file's order, or None if there is no
    such step. A log that is in no order has steps of every size, and none of them counts.
    """
    track = np.asarray(moments, np.int64)
    steps = np.diff(track)
    is_newest_first = np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0)
    if is_newest_first:
        track, steps = track[::-1], -steps[::-1]
    hours = track // HOUR_NS
    for place in np.flatnonzero((steps < -_MINUTE_NS) & (hours[1:] == hours[:-1])).tolist():
        around = steps[max(0, place - _NEIGHBOURS) : place + _NEIGHBOURS + 1]
        if np.count_nonzero(around < -_MINUTE_NS) > 1 or not (around > 0).any():
            continue
        before, after = int(track[place]), int(track[place + 1])
        usual_gap, true_gap = np.median(around[around > 0]), after + HOUR_NS - before
        if _may_be_repeated(int(hours[place])):
            is_change = true_gap <= max(2 * usual_gap, 10 * _MINUTE_NS)
        else:
            # On any other day it takes more: an exact hour, with the log going on at both ends.
            goes_on = hours[0] < hours[place] < hours[-1]
            is_change = goes_on and true_gap <= min(5 * usual_gap, 5 * _MINUTE_NS)
        if is_change:
            return (after, before) if is_newest_first else (before, after)
    return None


def doubled_hour(moments: Moments) -> int | None:
    """Find an hour of such a night with twice the rows of its neighbours, and return its start.

    This is all that shows of the change once a log has been sorted by its local times.
    """
    hours, counts = np.unique(moments // HOUR_NS, return_counts=True)
    count_in: dict[int, int] = dict(zip(hours.tolist(), counts.tolist(), strict=True))
    first, last = int(moments.min()), int(moments.max())

    def rate_in(hour: int) -> float | None:
        """Return the rows an hour, or None if the log covers too little of that hour to tell."""
        covered = min(last, (hour + 1) * HOUR_NS) - max(first, hour * HOUR_NS)
        return count_in.get(hour, 0) * HOUR_NS / covered if covered >= HOUR_NS / 4 else None

    for hour in [hour for hour in count_in if _may_be_repeated(hour)]:
        rates = [rate for rate in (rate_in(hour - 1), rate_in(hour + 1)) if rate is not None]
        if rates and all(1.6 * rate <= count_in[hour] <= 2.4 * rate for rate in rates):
            return hour * HOUR_NS
    return None


def _may_be_repeated(hour: int) -> bool:
    """Whether clocks go back in this hour since 1970, somewhere in the world.

    Nearly all do so between 23:00 and 04:00, in the night before October's last Sunday (Europe),
    November's first (North America) or April's first (the south).
    """
    days, hours_since_23 = divmod(hour + 1, 24)
    day = date(1970, 1, 1) + timedelta(days)
    is_the_week = day.day >= 25 if day.month == 10 else day.month in (4, 11) and day.day <= 7
    return hours_since_23 < 5 and day.weekday() == _SUNDAY and is_the_week
