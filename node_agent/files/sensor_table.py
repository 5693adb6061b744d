"""The table of sensors: what each is, and where it stands or what it has learned."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from node_agent.errors import InputError
from node_agent.files.columns import USUAL_FIELD, Roles
from node_agent.files.learned_table import read_learned
from node_agent.files.map_table import read_maps
from node_agent.files.numbers import is_missing
from node_agent.files.sources import Sensor
from node_agent.files.tables import Row, Table, heading
from node_agent.files.text import blaming
from node_agent.files.wanted import Wanted
from node_agent.fusion.sensors.learned import LEARNED
from node_agent.fusion.sensors.models import check_parameters, find_model
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.spaces import Space
from node_agent.limits import PERIOD_MAX_S, WEIGHT_MAX, WEIGHT_MIN
from node_agent.names import listing, suggestion

log = logging.getLogger("beliefmesh")


@dataclass(frozen=True)
class SensorFiles:
    """A scenario's `[sensors]`, but for the readings and the truth."""

    model: str | None = None
    table: Path | None = None
    learned: Path | None = None
    dof: float | None = None
    """Of Student's noise; None for Gaussian noise."""
    columns: Mapping[str, str] = field(default_factory=dict)
    missing: tuple[float, ...] = ()
    """The numbers that stand for "not heard"."""
    quantity: str = USUAL_FIELD
    """The option `field`, which chooses the rows of a log that has several quantities."""
    map: Path | None = None

    @property
    def roles(self) -> Roles:
        return Roles(self.columns, self.quantity)


@dataclass(frozen=True)
class SensorRow:
    model: str
    parameters: dict[str, float]
    hold_s: float
    weight: float = 1.0


def read_sensors(files: SensorFiles, space: Space | None, wanted: Wanted) -> dict[str, Sensor]:
    """Those of the wanted nodes."""
    rows = read_sensor_rows(files, wanted)
    are_learned = {row.model == LEARNED for row in rows.values()} or {files.model == LEARNED}
    if True not in are_learned:
        if space is None or not space.axes:
            raise InputError(f"{files.table}: these sensors need a [grid] or a [gaussian]")
        return {**placed_sensors(files, rows, space, wanted)}
    if False in are_learned:
        raise InputError(
            f"{files.table}: learned sensors tell of labels and the others of places, so they "
            "cannot mix"
        )
    if files.learned is None:
        raise InputError("learned sensors need what `beliefmesh calibrate` writes; run that first")
    if files.map is not None:
        raise InputError(f"{files.map}: a map is for sensors at known places, and not learned ones")
    holds = {name: row.hold_s for name, row in rows.items()}
    learned = read_learned(files.learned, wanted, files.dof, holds)
    weights = {name: row.weight for name, row in rows.items()}
    return {
        name: replace(sensor, missing=files.missing, weight=sensor.weight * weights.get(name, 1.0))
        for name, sensor in learned.items()
    }


def placed_sensors(
    files: SensorFiles, rows: Mapping[str, SensorRow], space: Space, wanted: Wanted
) -> dict[str, PlacedSensor]:
    """Make the sensors of these rows, each with its map if it has one."""
    maps = {} if files.map is None else read_maps(files.map, wanted, rows)
    return {
        name: PlacedSensor(
            space,
            row.model,
            row.parameters,
            files.dof,
            row.hold_s,
            files.missing,
            row.weight,
            maps.get(name),
        )
        for name, row in rows.items()
    }


def listed_sensors(files: SensorFiles) -> list[str]:
    """Return the name of every sensor that the scenario's tables list."""
    names: dict[str, None] = {}
    for path, roles in (files.table, files.roles), (files.learned, Roles()):
        if path is not None:
            table = Table.read(path, ["node"], roles=roles)
            column = table.column("node")
            names |= dict.fromkeys(table.name(row, column) for row in table.data())
    return list(names)


def read_sensor_rows(
    files: SensorFiles, wanted: Wanted, *, is_to_be_fitted: bool = False
) -> dict[str, SensorRow]:
    """A sensor that `is_to_be_fitted` needs only its position."""
    if files.table is None:
        return {}
    table = Table.read(files.table, ["node"], wanted.names, files.roles)
    if files.model is None and not table.has("model"):
        raise table.error(table.header.line, "there is no column model, and no model in [sensors]")
    node_column, rows = table.column("node"), dict[str, SensorRow]()
    assumed: dict[str, list[str]] = {}
    for row in table.data():
        name = table.name(row, node_column)
        if name in rows:
            raise table.error(row.line, f"node {name!r} has a second row")
        sensor, left_out = _sensor_in(table, row, files.model, is_to_be_fitted)
        with blaming(f"{table.path}, line {row.line}"):
            check_parameters(sensor.parameters, f"node {name!r}")
            if not 0 <= sensor.hold_s <= PERIOD_MAX_S:
                raise InputError(
                    f"the hold of node {name!r} must be from 0 to {PERIOD_MAX_S:g} seconds"
                )
            if not WEIGHT_MIN <= sensor.weight <= WEIGHT_MAX:
                raise InputError(
                    f"the weight of node {name!r} must be from {WEIGHT_MIN:g} to {WEIGHT_MAX:g}, "
                    f"not {sensor.weight:g}"
                )
            if wanted.admits(name):
                rows[name] = sensor
                assumed.setdefault(
                    ", ".join(f"{key} {sensor.parameters[key]:g}" for key in left_out), []
                ).append(name)
    for values, names in assumed.items():
        if values and not is_to_be_fitted:
            log.warning("%s: assuming %s for %s", table.path, values, listing(names, 4))
    return rows


def _sensor_in(
    table: Table, row: Row, usual_model: str | None, is_to_be_fitted: bool
) -> tuple[SensorRow, list[str]]:
    """With the parameters that the row leaves out."""

    def given(key: str) -> float | None:
        if not table.has(heading(key)) or is_missing(
            row.cells[column := table.column(heading(key))]
        ):
            return None
        if not math.isfinite(value := table.number(row, column)):
            raise table.error(row.line, f"{key} is {value}, but must be finite")
        return value

    name = (table.has("model") and row.cells[table.column("model")]) or usual_model or ""
    name, hold_s = name if ":" in name else name.lower(), given("hold") or 0.0
    weight = 1.0 if (stated := given("weight")) is None else stated
    if name == LEARNED:
        return SensorRow(name, {}, hold_s, weight), []
    with blaming(f"{table.path}, line {row.line}"):
        model = find_model(name)
    if "weight" in model.columns:  # The column is then a parameter of the user's own model.
        weight = 1.0
    keys, assumed = ["x", "y", "z", *model.columns, "sigma"], {"z": 0.0, **model.assumed}
    if name == "bearing" and given("heading") is not None:
        keys.append("heading")
    if is_to_be_fitted:
        assumed = dict.fromkeys(keys[3:], 1.0) | assumed
    found = {key: value for key in keys if (value := given(key)) is not None}
    left_out = [key for key in keys if key not in found]
    unused = [
        each
        for each in table.headings
        if each not in ("node", "model", "hold", "weight", *map(heading, keys))
    ]
    for key in left_out:
        hint = suggestion(key, unused).replace("did you mean", "is it misspelt as")
        if not table.has(heading(key)) and (hint or key not in assumed):
            raise table.error(table.header.line, f"the header has no column {key}{hint}")
        if key not in assumed:
            raise table.error(row.line, f"under {key!r}, the value is missing")
    parameters = {key: (assumed | found)[key] for key in keys}
    return SensorRow(name, parameters, hold_s, weight), left_out
