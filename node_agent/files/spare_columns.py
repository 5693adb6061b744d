"""Warnings about the columns of a log that are not read, where passing them over may mislead."""

import logging
from collections.abc import Collection

from node_agent.files.columns import TARGET_HEADINGS, plain
from node_agent.files.tables import Table
from node_agent.names import listing

log = logging.getLogger("beliefmesh")

_MAYBE_TARGET_HEADINGS = ("device", "name", "id", "mac", "address", "uuid")
"""Such a column may just as well name the sensor, or number the rows."""
_POSE_HEADINGS = ("x", "y", "heading", "sensor_x", "sensor_y", "sensor_z", "sensor_heading")


class SpareColumns:
    """`node` is the column that names each row's sensor, if the table has one."""

    def __init__(self, table: Table, node: int | None, used: Collection[int]) -> None:
        self._table, self._node = table, node
        self._word_of = {
            column: plain(each)[0]
            for column, each in enumerate(table.headings)
            if column != node and column not in used
        }

    def warn_of_several_targets(self) -> bool:
        """Return whether some column seems to tell several targets apart."""
        found = [column for column in self._word_of if self._names_several_targets(column)]
        for column in found:
            names = listing(sorted(set(self._table.cells(column)) - {""}), 4)
            log.warning(
                "%s: the column %r holds %s, and all are taken for one target; keep the rows "
                "of one",
                *(self._table.path, self._table.headings[column], names),
            )
        return bool(found)

    def warn_of_moving_sensors(self) -> None:
        changing = [
            self._table.headings[column]
            for column, word in self._word_of.items()
            if word in _POSE_HEADINGS and self._changes_for_some_sensor(column)
        ]
        if changing:
            log.warning(
                "%s: the columns %s are passed over, and each sensor is taken to stand still at "
                "its place in the sensor table; if the sensors have moved, the answers are wrong",
                *(self._table.path, listing(changing)),
            )

    def _names_several_targets(self, column: int) -> bool:
        word = self._word_of[column]
        if word not in (*TARGET_HEADINGS, *_MAYBE_TARGET_HEADINGS):
            return False
        cells = [cell for cell in self._table.cells(column) if cell]
        if word in TARGET_HEADINGS:
            return len(set(cells)) > 1
        numbers_the_rows = len(set(cells)) > len(cells) / 2
        return not numbers_the_rows and self._changes_for_some_sensor(column)

    def _changes_for_some_sensor(self, column: int) -> bool:
        first_of_sensor: dict[str, str] = {}
        for row in self._table.look_ahead():
            sensor, cell = "" if self._node is None else row.cells[self._node], row.cells[column]
            if cell and first_of_sensor.setdefault(sensor, cell) != cell:
                return True
        return False
