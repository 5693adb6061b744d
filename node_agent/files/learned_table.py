"""The table of what sensors read under each label, as `beliefmesh calibrate` writes it.

A row has a `node`, a `quantity` and a value for each label. The quantities are `silence`, `mean`
and `sigma`, or `is STATE` in place of those two, and optionally `weight`.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from node_agent.errors import InputError
from node_agent.files.hypothesis_columns import HypothesisColumns
from node_agent.files.tables import Table
from node_agent.files.text import blaming
from node_agent.files.wanted import Wanted
from node_agent.fusion.sensors.learned import LearnedSensor
from node_agent.fusion.sensors.states import state_named
from node_agent.fusion.spaces import FiniteSpace
from node_agent.fusion.vectors import Vector
from node_agent.limits import SCALE_MIN

_IS = "is "
# Each quantity lies strictly between these, so that no reading rules a label out.
_RANGES = {
    "silence": (0, 1),
    "mean": (-1e100, 1e100),
    "sigma": (SCALE_MIN, 1e100),
    "weight": (0, 1e3),
    _IS: (0, 1e100),
}


def read_learned(
    path: Path, wanted: Wanted, dof: float | None, holds_s: Mapping[str, float]
) -> dict[str, LearnedSensor]:
    table = Table.read(path, ["node", "quantity"], wanted.names)
    node, quantity = table.column("node"), table.column("quantity")
    columns = HypothesisColumns(table, (node, quantity), may_have_index=True)
    found: dict[str, dict[str, Vector]] = {}
    for row in table.data():
        name = table.name(row, node)
        key = row.cells[quantity].casefold()
        values = columns.values(row)
        kind = _IS if key.startswith(_IS) else key
        with blaming(f"{path}, line {row.line}"):
            if kind not in _RANGES:
                raise InputError(
                    f"the quantity {key[:40]!r} is none of silence, mean, sigma, weight and "
                    "`is STATE`"
                )
            low, high = _RANGES[kind]
            if not ((values > low) & (values < high)).all():
                raise InputError(f"each value of {key!r} must be above {low:g} and below {high:g}")
            if kind == "weight" and np.ptp(values):
                raise InputError("a sensor's weight must be the same under every label")
            if key in found.get(name, ()):
                raise InputError(f"node {name!r} has a second row for {key!r}")
            if wanted.admits(name):
                found.setdefault(name, {})[key] = values
    with blaming(path):
        return {
            name: _sensor(name, columns.hypotheses, rows, dof, holds_s.get(name, 0.0))
            for name, rows in found.items()
        }


def learned_rows(sensors: Mapping[str, LearnedSensor]) -> Iterator[list[Any]]:
    """The table, with its header."""
    yield ["node", "quantity", *next(iter(sensors.values())).space.labels]
    for name, sensor in sensors.items():
        rows = {"silence": sensor.silence, "mean": sensor.means, "sigma": sensor.sigmas}
        rows |= {_IS + state: chances for state, chances in sensor.states.items()}
        rows["weight"] = np.full(sensor.space.count, sensor.weight)
        yield from ([name, key, *row.tolist()] for key, row in rows.items() if row is not None)


def _sensor(
    name: str, labels: FiniteSpace, rows: dict[str, Vector], dof: float | None, hold_s: float
) -> LearnedSensor:
    states: dict[str, Vector] = {}
    for key, row in rows.items():
        if key.startswith(_IS):  # Two spellings of one state, such as `on` and `true`, add up.
            state = state_named(key.removeprefix(_IS))
            states[state] = states.get(state, 0.0) + row
    of_numbers = rows.keys() & {"mean", "sigma"}
    if "silence" not in rows or len(of_numbers) != (0 if states else 2):
        raise InputError(
            f"node {name!r} needs a row silence, and either mean and sigma or `is STATE` rows"
        )
    total = sum(states.values())
    chances = {state: row / total for state, row in states.items()}
    weight = rows["weight"].item(0) if "weight" in rows else 1.0
    return LearnedSensor(
        labels, rows["silence"], rows.get("mean"), rows.get("sigma"), chances, weight, dof, hold_s
    )
