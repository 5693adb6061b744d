"""Sensors with their readings, each of which has met its model before the run starts."""

import logging
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from node_agent.errors import InputError
from node_agent.files.folders import Paths, is_one_file
from node_agent.files.joined_log import JoinedLog
from node_agent.files.readings import Expected, RawLog
from node_agent.files.sensor_table import SensorFiles, listed_sensors, read_sensors
from node_agent.files.sources import LoggedRows, Sensor, SensorLog
from node_agent.files.walks import Extent
from node_agent.files.wanted import Wanted
from node_agent.fusion.sensors.learned import LEARNED, LearnedSensor
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.sensors.reading import Reading
from node_agent.fusion.spaces import Space
from node_agent.fusion.vectors import as_vector, check_logs
from node_agent.names import listing

log = logging.getLogger("beliefmesh")

IMPLAUSIBLE_SIGMAS = 10


def read_sensor_logs(
    files: SensorFiles, readings: Paths, space: Space | None, period_s: float | None, wanted: Wanted
) -> tuple[dict[str, SensorLog], list[Extent]]:
    """Return a log for each wanted sensor, be it without a row, and the files' extents."""
    sensors = read_sensors(files, space, wanted)
    expected = {name: expected_of(name, sensor) for name, sensor in sensors.items()}
    listed = [] if wanted.others_are_errors or is_one_file(readings) else listed_sensors(files)
    file, logs = JoinedLog(readings, files.roles, period_s, wanted, listed), {}
    found = file.read(expected, files.learned or files.table)
    for name, sensor in sensors.items():
        raw = found.get(name) or RawLog(0, None)
        said = file.said(raw, expected[name].rules)
        rows = LoggedRows.of(raw.moments, said, has_times=file.timeline.has_times)
        with blaming_model(sensor, name):
            logs[name] = SensorLog(sensor, file.by_epoch(name, raw, expected[name]), rows)
            if isinstance(sensor, PlacedSensor):
                _warn_of_odd_readings(file, name, sensor, raw)
    return logs, file.extents


@contextmanager
def blaming_model(sensor: Sensor, name: str) -> Iterator[None]:
    """A model may be the user's own code."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if not isinstance(sensor, PlacedSensor):
            raise
        frame = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"the model {sensor.model!r} fails for node {name!r} "
            f"({frame.filename}, line {frame.lineno}): {error!r}"
        ) from None


def expected_of(name: str, sensor: Sensor) -> Expected:
    if isinstance(sensor, LearnedSensor):
        return Expected(LEARNED, sensor.reading_rules())
    with blaming_model(sensor, name):
        return Expected(sensor.model, sensor.reading_rules())


def _warn_of_odd_readings(file: JoinedLog, name: str, sensor: PlacedSensor, raw: RawLog) -> None:
    path, timeline = file.given, file.timeline

    def shown(row: int) -> str:
        when = "" if timeline.has_times else f"epoch {raw.moments[row]}, "
        where = "" if raw.path_of(row) == path else f"{raw.path_of(row)}, "
        return f"{raw.values[row]:.10g} ({when}{where}line {raw.lines[row]})"

    values = np.frombuffer(raw.values) if raw.values else np.empty(0)
    are_odd = np.isinf(values) if file.is_wide else ~np.isfinite(values)  # a wide table has gaps
    are_odd[list(raw.unavailable)] = False
    if infinite := [*map(shown, np.flatnonzero(are_odd).tolist())]:
        log.warning(
            "%s: node %r read values that are not finite, which count as nothing heard: %s",
            *(path, name, listing(infinite)),
        )
    model, space = sensor.fitted, sensor.space
    if space.terms_need_prior:  # The model first runs when a term is made, so make one now.
        space.terms([sensor.observe(Reading(0.0)).evidence])
    implausible, is_implausible = [], dict[float, bool]()
    for row in np.flatnonzero(
        sensor.need_a_look(values) & ~np.isin(values, sensor.missing)
    ).tolist():
        if (value := raw.values[row]) not in is_implausible:
            where = f"{raw.path_of(row)}, line {raw.lines[row]}"
            what = f"{where}: the log-likelihood of node {name!r}"
            check_logs(as_vector(model.log_likelihood(value), space.width, what), what, str)
            is_implausible[value] = np.abs(model.sigmas_off(value)).min() > IMPLAUSIBLE_SIGMAS
        if is_implausible[value]:
            implausible.append(shown(row))
    if implausible:
        log.warning(
            "%s: no hypothesis comes within %d sigma of what node %r read: %s",
            *(path, IMPLAUSIBLE_SIGMAS, name, listing(implausible)),
        )
