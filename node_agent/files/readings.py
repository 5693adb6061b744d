"""The tables of a sensor scenario: where the sensors stand, what they read, and the truth."""

import logging
import math
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from node_agent.errors import InputError
from node_agent.files.likelihoods import Wanted
from node_agent.files.sources import SensorLog
from node_agent.files.tables import Row, Table, heading
from node_agent.files.text import blaming
from node_agent.fusion.grid import Grid
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.fusion.sensors import find_model
from node_agent.fusion.vectors import as_vector, check_logs
from node_agent.names import listing, suggestion

log = logging.getLogger("beliefmesh")

IMPLAUSIBLE_SIGMAS = 10
_NOTHING_HEARD = {"", "na", "n/a", "#n/a", "null", "none"}

Parameters = dict[str, float]
Position = tuple[float, float]


@dataclass(frozen=True)
class SensorFiles:
    model: str
    table: Path
    readings: Path


def read_sensor_logs(files: SensorFiles, grid: Grid, wanted: Wanted) -> dict[str, SensorLog]:
    """A log for each wanted node in the sensor table."""
    sensors = read_sensors(files, wanted)
    readings = _read_readings(files, sensors, wanted)
    logs = {}
    for name, parameters in sensors.items():
        heard = dict(sorted(readings[name].items()))
        with _blaming_model(files.model, name):
            _warn_of_odd_readings(files, grid, name, parameters, heard)
        # An epoch whose reading is not finite still counts as an epoch of the run.
        logs[name] = SensorLog(
            hypotheses=Hypotheses.of(grid),
            epochs=np.array(list(heard), dtype=np.float64),
            readings=np.array([value for _, value in heard.values()], dtype=np.float64),
            grid=grid,
            model=files.model,
            parameters=parameters,
        )
    return logs


def read_sensors(files: SensorFiles, wanted: Wanted) -> dict[str, Parameters]:
    keys = ["x", "y", "z", *find_model(files.model).columns, "sigma"]
    table = Table.read(files.table, ["node", *map(heading, keys)], wanted.names)
    node_column = table.column("node")
    sensors: dict[str, Parameters] = {}
    for row in table:
        name = table.name(row, node_column)
        parameters = _finite_values(table, row, keys)
        with blaming(f"{table.path}, line {row.line}"):
            if name in sensors:
                raise InputError(f"node {name!r} has a second row")
            if parameters["sigma"] <= 0:
                raise InputError(f"the sigma of node {name!r} must be above 0")
            if wanted.admits(name):
                sensors[name] = parameters
    return sensors


def read_truth(path: Path) -> dict[int, Position]:
    table = Table.read(path, ["epoch", "x", "y"])
    truth: dict[int, Position] = {}
    for row in table:
        epoch = table.epoch(row, table.column("epoch"))
        if epoch in truth:
            raise table.error(row.line, f"epoch {epoch} has a second row")
        position = _finite_values(table, row, ["x", "y"])
        truth[epoch] = position["x"], position["y"]
    return truth


def _finite_values(table: Table, row: Row, keys: list[str]) -> Parameters:
    values = table.numbers(row, [table.column(heading(key)) for key in keys]).tolist()
    for key, value in zip(keys, values, strict=True):
        if not math.isfinite(value):
            raise table.error(row.line, f"{key} is {value}, but must be finite")
    return dict(zip(keys, values, strict=True))


def _read_readings(
    files: SensorFiles, sensors: dict[str, Parameters], wanted: Wanted
) -> dict[str, dict[int, tuple[int, float]]]:
    """For each sensor and epoch, the line and the value."""
    table = Table.read(files.readings, ["epoch", "node", "value"], wanted.names)
    epoch_column, node_column, value_column = map(table.column, ("epoch", "node", "value"))
    readings: dict[str, dict[int, tuple[int, float]]] = {name: {} for name in sensors}
    for row in table:
        name, epoch = table.name(row, node_column), table.epoch(row, epoch_column)
        blank = row.cells[value_column].casefold() in _NOTHING_HEARD
        value = math.nan if blank else float(table.numbers(row, [value_column])[0])
        with blaming(f"{table.path}, line {row.line}"):
            if not wanted.admits(name):
                continue
            if name not in sensors:
                raise InputError(
                    f"node {name!r} is not in {files.table}{suggestion(name, sensors)}"
                )
            if epoch in readings[name]:
                raise InputError(f"node {name!r} has a second row in epoch {epoch}")
        readings[name][epoch] = row.line, value
    return readings


@contextmanager
def _blaming_model(model: str, name: str) -> Iterator[None]:
    """A model may be the user's own code. It meets every reading here, before the run starts."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"the model {model!r} fails for node {name!r} "
            f"({frame.filename}, line {frame.lineno}): {error!r}"
        ) from None


def _warn_of_odd_readings(
    files: SensorFiles,
    grid: Grid,
    name: str,
    parameters: Parameters,
    heard: dict[int, tuple[int, float]],
) -> None:
    sensor = find_model(files.model)(grid, **parameters)
    not_finite, implausible = [], []
    for epoch, (line, value) in heard.items():
        reading = f"{value:.10g} (epoch {epoch}, line {line})"
        if not math.isfinite(value):
            not_finite.append(reading)
            continue
        what = f"{files.readings}, line {line}: the log-likelihood of node {name!r}"
        check_logs(as_vector(sensor.log_likelihood(value), grid.count, what), what, str)
        if np.abs(sensor.sigmas_off(value)).min() > IMPLAUSIBLE_SIGMAS:
            implausible.append(reading)
    if not_finite:
        log.warning(
            "%s: node %r read values that are not finite, which count as nothing heard: %s",
            *(files.readings, name, listing(not_finite)),
        )
    if implausible:
        log.warning(
            "%s: no hypothesis comes within %d sigma of what node %r read: %s",
            *(files.readings, IMPLAUSIBLE_SIGMAS, name, listing(implausible)),
        )
