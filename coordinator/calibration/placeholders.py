"""Finding the numbers, such as 127 or -200, that a log has in place of "not heard"."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from node_agent.fusion.vectors import Mask, Vector

_CUSTOMARY = (0, -1, 100, 127, -127, -128, -200, 255, 999, -999, 9999, -9999, 32767, 65535)
"""Programs often choose these, so they are set aside while a sensor's honest range is found."""
_FULL_SCALE = (127, 255, 999, 9999, 32767, 65535)
_REPEATS_MIN = 3
_COMMONEST_TRIED = 5
_DBM = -120, -10
"""A receiver can really read anything in this range, be it a floor such as -100."""
_GAP_IN_WIDTHS = 0.4
_DISTINCT_MIN = 8
_SHARE_MIN = 0.01


class Placeholders(NamedTuple):
    counts: dict[float, int]
    """How often each placeholder occurs."""
    disputed: dict[float, str]
    """Each value that only some sensors use as a placeholder, with one that really reads it."""


def find_placeholders(numbers: Mapping[str, Vector]) -> Placeholders:
    """Find the placeholders among each sensor's finite values, which are in order of time.

    A placeholder recurs exactly, and lies far from all else that the sensor reads. The list of
    them is the same for all sensors, so one that really reads the value overrules the others.
    """
    found = Placeholders({}, {})
    for value in sorted({value for own in numbers.values() for value in _candidates(own)}):
        readers = {name: own for name, own in numbers.items() if (own == value).any()}
        count = sum(int((own == value).sum()) for own in readers.values())
        if count < _REPEATS_MIN:
            continue
        verdicts = {name: _is_placeholder(value, own) for name, own in readers.items()}
        if not any(verdicts.values()):
            continue
        if honest := [name for name, verdict in verdicts.items() if verdict is False]:
            found.disputed[value] = honest[0]
        else:
            found.counts[value] = count
    return found


def _candidates(values: Vector) -> list[float]:
    distinct, counts = np.unique(values, return_counts=True)
    commonest = distinct[np.argsort(-counts, kind="stable")[:_COMMONEST_TRIED]]
    customary = distinct[np.isin(distinct, _CUSTOMARY)]
    return [float(each) for each in (*commonest, *customary, *distinct[:1], *distinct[-1:])]


def _is_placeholder(value: float, values: Vector) -> bool | None:
    """Judge a value by one sensor's values. Return None if it has read too little else."""
    are_it = values == value
    rest = values[~are_it & ~np.isin(values, _CUSTOMARY)]
    if rest.size < _REPEATS_MIN:
        return None
    # The band leaves room for junk of other kinds.
    low, high = np.percentile(rest, [5, 95], method="nearest").tolist()
    gap = max(low - value, value - high)
    neighbours = int((np.abs(rest - value) < gap / 4).sum())
    if gap <= 0 or neighbours > max(are_it.sum() / 2, 0.01 * rest.size):
        return False
    if _DBM[0] <= low <= high <= _DBM[1]:
        return not _DBM[0] <= value <= _DBM[1]
    if value < 0 <= low and value in _CUSTOMARY and not neighbours:
        return True
    if gap <= _GAP_IN_WIDTHS * (high - low):
        return False
    if value in _FULL_SCALE:
        return True
    if are_it.mean() < _SHARE_MIN:  # The far end of a long tail may recur a few times by chance.
        return False
    # A lamp's meter really reads 0 for as long as the lamp is off, so more cause is needed.
    return np.unique(rest).size >= _DISTINCT_MIN and _is_sprinkled(are_it)


def _is_sprinkled(are_it: Mask) -> bool:
    """Whether the value mostly comes singly among others, and not in stretches."""
    return bool(2 * (are_it[1:] & are_it[:-1]).sum() < are_it.sum())
