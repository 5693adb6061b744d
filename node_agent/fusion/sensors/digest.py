"""The way from a sensor's raw values to its `Reading` in each epoch.

A log and a live source both go through a `Digester`, so they follow the same rules for averages,
junk, states, holds, pauses and warnings. Every rule looks only at the past.
"""

import math
import statistics
from collections import deque
from collections.abc import Callable, Collection
from typing import NamedTuple

from node_agent.fusion.averages import Commonest, mean_of
from node_agent.fusion.sensors.doubts import Doubts
from node_agent.fusion.sensors.junk import without_junk
from node_agent.fusion.sensors.reading import Reading
from node_agent.fusion.sensors.reading_rules import ReadingRules
from node_agent.fusion.sensors.states import UNAVAILABLE

_NEVER = -1
"""This is before every epoch."""
_GAPS_KEPT = 5
_FIRST_GAP_S = 5.0
"""The gap that is assumed until a sensor has shown one. Many receivers report this often."""
_PAUSE_IN_USUAL_SILENCES = 2.5
"""A pause may last this many times the usual silence, so that it outlasts one lost report."""
_PAUSE_MAX_S = 60.0


class Digest(NamedTuple):
    """What came of an epoch in which a sensor sent something, and what stays for later epochs."""

    epoch: int
    value: float | str | None
    junk: int
    last: float | str | None
    """The last value so far that was not junk."""
    held_until: int
    """The last epoch in which `last` stands."""
    paused_until: int
    """The last epoch in which silence is only a pause."""


def reading_in(epoch: int, latest: Digest | None, *, is_cut_off: bool = False) -> Reading:
    """Return an epoch's reading, from the latest digest up to and including that epoch.

    No value is held while the sensor is cut off, since news of a change could not arrive.
    """
    if latest is None:
        return Reading(is_cut_off=is_cut_off)
    junk = latest.junk if latest.epoch == epoch else 0
    if latest.epoch == epoch and latest.value is not None:
        return Reading(latest.value, junk=junk)
    if is_cut_off:
        return Reading(is_cut_off=True, junk=junk)
    if epoch <= latest.held_until:
        return Reading(latest.last, is_held=True, junk=junk)
    return Reading(is_pause=epoch <= latest.paused_until, junk=junk)


class Digester:
    """This takes one sensor's values in order of time, and keeps only those of the open epoch."""

    def __init__(self, rules: ReadingRules, warn: Callable[[str], None]) -> None:
        self._rules = rules
        self.doubts = Doubts(rules, warn)
        self._arrivals: list[tuple[float | str, int]] = []
        self._last: float | str | None = None
        self._held_until = self._paused_until = _NEVER
        self._heard_in: int | None = None
        """The last epoch that had a number."""
        self._gaps: deque[int] = deque(maxlen=_GAPS_KEPT)

    def add(self, value: float | str, held_until: int) -> None:
        """Take a number, a state or `UNAVAILABLE`, with the epoch in which its hold would end."""
        if isinstance(value, str) and value != UNAVAILABLE:
            self.doubts.note_state(value)
        if isinstance(value, str) or not math.isnan(value):
            self._arrivals.append((value, held_until))

    def close(self, epoch: int, period_s: float) -> Digest:
        """Digest the values that were added since the last call, as those of `epoch`."""
        arrivals, self._arrivals = self._arrivals, []
        said = [value for value, _ in arrivals if value != UNAVAILABLE]
        value: float | str | None = None
        if self._rules.reads_states:
            kept, value = said, _commonest(said)
        else:
            kept = [*(numbers := self._honest([float(each) for each in said]))]
            if numbers:
                value = mean_of(numbers, self._rules.residual)
                self.doubts.note_number(value)
                self._note_hearing(epoch, value, period_s)
        self._move_hold(arrivals, set(kept))
        junk = len(said) - len(kept)
        return Digest(epoch, value, junk, self._last, self._held_until, self._paused_until)

    def _honest(self, numbers: list[float]) -> list[float]:
        heard = [n for n in numbers if math.isfinite(n) and n not in self._rules.missing]
        previous = None if self._last is None else float(self._last)
        return list(without_junk(heard, self._rules, previous))

    def _move_hold(self, arrivals: list[tuple[float | str, int]], kept: set[float | str]) -> None:
        for value, held_until in arrivals:
            if value == UNAVAILABLE:
                self._held_until = _NEVER
            elif value in kept:
                self._last, self._held_until = value, held_until

    def _note_hearing(self, epoch: int, value: float, period_s: float) -> None:
        """Work out for how long a silence after this epoch is only a pause.

        A target at the edge of a sensor's range leaves gaps too, and those are evidence. They
        follow faint readings, and keep no beat.
        """
        if self._heard_in is not None:
            self._gaps.append(epoch - self._heard_in)
        self._heard_in = epoch
        gap = statistics.median_low(self._gaps or [math.ceil(_FIRST_GAP_S / period_s)])
        pause = min(_PAUSE_IN_USUAL_SILENCES * (gap - 1), _PAUSE_MAX_S / period_s)
        is_slow = pause >= 1 and (_keeps_a_beat(self._gaps) or self._rules.is_well_in_range(value))
        self._paused_until = epoch + math.floor(pause) if is_slow else _NEVER


def _keeps_a_beat(gaps: Collection[int]) -> bool:
    """Whether the gaps are all near multiples of the shortest, as a slow tag's are."""
    beat = min(gaps, default=0)
    if len(gaps) < 3 or beat < 3:
        return False
    return all(abs(gap - beat * round(gap / beat)) <= beat // 4 for gap in gaps)


def _commonest(states: list[float | str]) -> str | None:
    commonest = Commonest()
    for state in states:
        commonest.add(str(state))
    return commonest.value() if states else None
