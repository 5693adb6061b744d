"""Reading the log of a calibration walk, whose sensors have no fitted model yet."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from coordinator.calibration.placeholders import find_placeholders
from node_agent.errors import InputError
from node_agent.files.joined_log import JoinedLog
from node_agent.files.numbers import is_missing, is_number
from node_agent.files.readings import Expected, RawLog
from node_agent.files.sensor_logs import expected_of
from node_agent.files.sensor_table import SensorFiles, read_sensor_rows
from node_agent.files.walks import Walks, walks_among
from node_agent.files.wanted import Wanted
from node_agent.fusion.sensors.learned import LEARNED
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.sensors.reading_rules import ReadingRules
from node_agent.fusion.sensors.states import UNAVAILABLE, state_named
from node_agent.fusion.vectors import Vector

_CHANGES_MIN = 3
_HOLD_MIN_S = 86_400.0


class Sensed:
    """This has each sensor's readings and hold, and the placeholders that the log uses."""

    def __init__(
        self,
        log: JoinedLog,
        expected: Mapping[str, Expected],
        raw: Mapping[str, RawLog],
        missing: tuple[float, ...],
    ) -> None:
        """`missing` has the placeholders that the user has listed."""
        self._placeholders = find_placeholders(
            {name: _numbers_in(own, missing) for name, own in raw.items() if own.states is None}
        )
        self.missing = (*missing, *self._placeholders.counts)
        self.holds_s = {name: own.rules.hold_s for name, own in expected.items()}
        self.readings = {}
        for name, own in expected.items():
            rows = raw.get(name) or RawLog(0, None)
            rules = ReadingRules(
                own.reads_states,
                own.rules.hold_s,
                self.missing,
                residual=own.rules.residual,
                junk_sigma=_rough_sigma(_numbers_in(rows, self.missing)),
            )
            self.readings[name] = log.by_epoch(name, rows, Expected(own.model, rules))

    def lines(self) -> Iterator[str]:
        """Say what was left out of the fit."""
        for value, count in self._placeholders.counts.items():
            yield (
                f"{value:g} stands for nothing heard, {count:,} times; it is now listed under "
                "`missing` in [sensors]"
            )
        for value, name in self._placeholders.disputed.items():
            yield (
                f"{value:g} seems to stand for nothing heard, but {name} really reads it, so it is "
                "not listed under `missing`; empty those cells in your logs"
            )
        if junk := sum(int(own.junk.sum()) for own in self.readings.values()):
            yield f"values that were left out of the fit as junk: {junk:,}"


def read_placed_sensors(
    log: JoinedLog, files: SensorFiles, sensors: Mapping[str, PlacedSensor]
) -> Sensed:
    expected = {name: expected_of(name, sensor) for name, sensor in sensors.items()}
    return Sensed(log, expected, log.read(expected, files.table), files.missing)


def read_unknown_sensors(
    log: JoinedLog, files: SensorFiles, wanted: Wanted, period_s: float
) -> Sensed:
    """What kind of sensor each is, and whether it needs a hold, follows from what it read."""
    rows = read_sensor_rows(replace(files, model=LEARNED), wanted, is_to_be_fitted=True)
    model, kinds = files.model or "", dict[str, Counter[str]]()
    for name, cell in log.cells(model):
        if name in wanted.names and not is_missing(cell):
            kinds.setdefault(name, Counter())[_kind_of(cell)] += 1
    expected = {
        name: Expected(model, ReadingRules(name in kinds and _are_states(kinds[name])))
        for name in wanted.names
    }
    raw = {name: own for name, own in log.read(expected, files.table).items() if name in kinds}
    if not raw:
        raise InputError(f"{log.given}: there is no row of data")
    epochs = {log.timeline.epoch(moment) for own in raw.values() for moment in own.moments}
    may_all_be_held = all(own.states is not None for own in raw.values())
    walks = walks_among(np.array([*epochs]), log.extents, period_s, are_all_held=may_all_be_held)
    for name, own in raw.items():
        hold_s = (rows[name].hold_s if name in rows else 0.0) or _hold_of(own, log, walks)
        expected[name] = Expected(model, replace(expected[name].rules, hold_s=hold_s))
    return Sensed(log, {name: expected[name] for name in raw}, raw, files.missing)


def _kind_of(cell: str) -> str:
    if not is_number(cell):
        return "word"
    return "flag" if state_named(cell) in ("on", "off") else "number"


def _are_states(kinds: Counter[str]) -> bool:
    """0 and 1 are states, unless the sensor reads other numbers too."""
    return kinds["word"] > kinds["number"] or not kinds["number"]


def _numbers_in(raw: RawLog, missing: tuple[float, ...]) -> Vector:
    """Return a sensor's finite values in order of time, without the placeholders."""
    values: Vector = np.array(raw.values)[np.argsort(raw.moments, kind="stable")]
    return values[np.isfinite(values) & ~np.isin(values, missing)]


def _rough_sigma(values: Vector) -> float | None:
    """Estimate the noise from the steps between successive values, most of which are honest.

    It errs on the wide side, and is at least twice the sensor's resolution.
    """
    if (distinct := np.unique(values)).size < 2:
        return None
    return max(1.5 * float(np.median(np.abs(np.diff(values)))), 2 * float(np.diff(distinct).min()))


def _hold_of(raw: RawLog, log: JoinedLog, walks: Walks) -> float:
    """Return a long hold for a sensor that stays in its last state while it is silent, or else 0.

    Such a sensor may repeat itself now and then. What gives it away is that it falls silent in
    some state as a rule, where other sensors go on reporting in every epoch.
    """
    if raw.states is None or len(raw.states) < 2:
        return 0.0
    said = log.said(raw, ReadingRules(reads_states=True))
    last_in_epoch = {
        log.timeline.epoch(raw.moments[row]): said[row]
        for row in np.argsort(raw.moments, kind="stable").tolist()
        if not (math.isnan(raw.values[row]) and row not in raw.unavailable)
    }
    steps = [
        (earlier, later)
        for earlier, later in itertools.pairwise(last_in_epoch.items())
        if walks.nearest(earlier[0]) == walks.nearest(later[0])
    ]
    changes = sum(state != following for (_, state), (_, following) in steps)
    reports = Counter(state for (_, state), _ in steps if state != UNAVAILABLE)
    silences = Counter(state for (epoch, state), (later, _) in steps if later > epoch + 1)
    falls_silent = any(silences[state] > max(1, count / 2) for state, count in reports.items())
    only_changes = changes >= 0.9 * len(steps) and silences.total() > 0
    if changes < _CHANGES_MIN or not (falls_silent or only_changes):
        return 0.0
    longest = max(later - epoch for (epoch, _), (later, _) in steps)
    return max(_HOLD_MIN_S, 2 * longest * walks.period_s)
