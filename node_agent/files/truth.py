"""Where the target really was, or which label really held."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from node_agent.files.columns import Roles
from node_agent.files.numbers import is_missing
from node_agent.files.tables import Row, Table
from node_agent.files.timeline import WHEN, Timeline
from node_agent.fusion.averages import Commonest, Mean
from node_agent.fusion.vectors import Vector


@dataclass(frozen=True)
class Truth:
    """By epoch. A position is x and y, and z if the table has that."""

    positions: dict[int, tuple[float, ...]] = field(default_factory=dict)
    labels: dict[int, str] = field(default_factory=dict)


def read_truth(path: Path, period_s: float | None = None, roles: Roles | None = None) -> Truth:
    known = roles or Roles()

    def has_labels(headings: list[str]) -> bool:
        has_when = known.columns("time", headings) or known.columns("epoch", headings)
        return bool(has_when and known.columns("hypothesis", headings))

    table = Table.read(path, [WHEN, "x", "y"], roles=known, or_else=has_labels)
    timeline = Timeline(table, period_s)
    axes = (
        [table.column(axis) for axis in "xyz" if table.has(axis)]
        if table.has("x") and table.has("y")
        else []
    )
    label = table.column("hypothesis") if table.has("hypothesis") else None
    rows = sorted(((timeline.moment(row), row) for row in table.data()), key=lambda each: each[0])
    timeline.check([[moment for moment, _ in rows]])
    positions, labels = defaultdict[int, Mean](Mean), defaultdict[int, Commonest](Commonest)
    for moment, row in rows:
        epoch = timeline.epoch(moment)
        if (epoch in positions or epoch in labels) and not timeline.allows_repeats:
            raise table.error(row.line, f"epoch {epoch} has a second row")
        if axes and not all(is_missing(row.cells[column]) for column in axes):
            positions[epoch].add(_position(table, row, axes))
        if label is not None and row.cells[label]:
            labels[epoch].add(table.name(row, label))
    table.check_decimal_marks()
    return Truth(
        {epoch: tuple(mean.value().tolist()) for epoch, mean in positions.items()},
        {epoch: commonest.value() for epoch, commonest in labels.items()},
    )


def _position(table: Table, row: Row, axes: list[int]) -> Vector:
    position = table.numbers(row, axes)
    for axis, value in zip("xyz", position.tolist(), strict=False):
        if not math.isfinite(value):
            raise table.error(row.line, f"{axis} is {value}, but must be finite")
    return position
