"""Reading the log of a calibration walk, whose sensors have no fitted model yet."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np

from node_agent.errors import InputError
from node_agent.files.joined_log import JoinedLog
from node_agent.files.numbers import is_missing, is_number
from node_agent.files.readings import Expected, RawLog
from node_agent.files.sensor_table import SensorFiles, read_sensor_rows
from node_agent.files.sources import Readings
from node_agent.files.wanted import Wanted
from node_agent.fusion.sensors.learned import LEARNED
from node_agent.fusion.sensors.reading_rules import ReadingRules
from node_agent.fusion.sensors.states import state_named

_CHANGES_MIN = 3
_HOLD_MIN_S = 86_400.0


def read_unknown_sensors(
    log: JoinedLog, files: SensorFiles, wanted: Wanted, period_s: float
) -> tuple[dict[str, Readings], dict[str, float]]:
    """Their readings and their holds. What kind of sensor each is follows from what it read."""
    rows = read_sensor_rows(replace(files, model=LEARNED), wanted, is_to_be_fitted=True)
    seen: dict[str, Counter[str]] = {}
    for name, cell in log.cells(files.model or ""):
        if name in wanted.names and not is_missing(cell):
            kind = (
                "word"
                if not is_number(cell)
                else "flag"
                if state_named(cell) in ("on", "off")
                else "number"
            )
            seen.setdefault(name, Counter())[kind] += 1
    expected = {}
    for name in wanted.names:
        kinds = seen.get(name, Counter())
        reads_states = kinds["word"] + (0 if kinds["number"] else kinds["flag"]) > kinds["number"]
        expected[name] = Expected(
            files.model or "",
            ReadingRules(reads_states, rows[name].hold_s if name in rows else 0.0, files.missing),
        )
    readings, holds_s = {}, {}
    for name, raw in log.read(expected, files.table).items():
        if name in seen:
            own = expected[name]
            holds_s[name] = own.rules.hold_s or _hold_of(raw, log, period_s)
            readings[name] = log.by_epoch(
                name, raw, replace(own, rules=replace(own.rules, hold_s=holds_s[name]))
            )
    if not readings:
        raise InputError(f"{log.given}: there is no row of data")
    return readings, holds_s


def _hold_of(raw: RawLog, log: JoinedLog, period_s: float) -> float:
    """A sensor that speaks only of changes is still in its last state while it is silent."""
    said = sorted(
        (m, value) for m, value in zip(raw.moments, raw.values, strict=True) if np.isfinite(value)
    )
    changes = [a[1] != b[1] for a, b in itertools.pairwise(said)]
    if raw.states is None or sum(changes) < max(_CHANGES_MIN, 0.9 * len(changes)):
        return 0.0
    gaps = np.diff([log.timeline.epoch(moment) for moment, _ in said])
    return max(_HOLD_MIN_S, 2 * float(gaps.max()) * period_s) if gaps.max() > 1 else 0.0
