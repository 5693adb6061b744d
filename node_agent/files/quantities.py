"""Chooses each sensor's rows in a log that holds several quantities, such as rssi and battery.

All of them stand in one column of values, so without a choice they would be averaged.
"""

import logging
from collections.abc import Collection, Mapping

from node_agent.files.columns import TARGET_HEADINGS, USUAL_FIELD, VALUES_OF_MODEL, plain
from node_agent.files.numbers import is_number
from node_agent.files.tables import Row, Table
from node_agent.files.text import blaming
from node_agent.files.units import UnitCheck, unit_named
from node_agent.names import listing

log = logging.getLogger("beliefmesh")

_UNITS = ("unit", "units", "unit_of_measurement")
_HEADINGS = {
    *("field", "measurement", "quantity", "metric", "variable", "parameter", "attribute"),
    *("property", "measure", *_UNITS),
}
"""A column with one of these headings names the quantity, whatever it holds."""
_SIDE_QUANTITIES = {
    *("battery", "voltage", "temperature", "temp", "humidity", "pressure", "illuminance"),
    *("snr", "lqi", "linkquality", "tx_power", "txpower", "uptime"),
}
_QUANTITIES = _SIDE_QUANTITIES.union(*VALUES_OF_MODEL.values())
"""A column with any other heading names the quantity if it holds one of these, and has no gap."""
_WORDS_MAX = 1_000

Series = tuple[str, ...]
"""A row's cells in the columns that tell quantities apart, in lower case."""


class Quantities:
    """The series that each sensor has in a table, of which `choose` keeps one."""

    def __init__(self, table: Table, node: int | None, times: Collection[int], field: str) -> None:
        """`field` is the user's choice: names between commas, the preferred one first."""
        self._table, self._node = table, node
        self._fields = [name.strip().casefold() for name in field.split(",") if name.strip()]
        values = table.columns_for("value")
        free = [
            column
            for column, each in enumerate(table.headings[:100])
            if each and column not in (node, *times, *values)
        ]
        # Under a heading such as `rssi`, the values are of one quantity, and only a unit matters.
        is_open = any(plain(table.headings[each])[0] not in _QUANTITIES for each in values)
        if not is_open:
            free = [each for each in free if values and plain(table.headings[each])[0] in _UNITS]
        self._columns = self._telling_columns(free) if free else []
        self._first_lines: dict[str, dict[Series, int]] = {}
        """For each sensor, the first line of each series. In a node's own log its name is empty."""
        for row in table.look_ahead() if self._columns else ():
            series = self._first_lines.setdefault(self._name_in(row), {})
            series.setdefault(self._series_of(row), row.line)
        self._chosen: dict[str, Series | None] = {}

    def choose(self, models: Mapping[str, str]) -> None:
        """Make the table pass over the other quantities of these sensors, given their models."""
        if self._node is None:
            models = {"": next(iter(models.values()))} if models else {}
        left_out: dict[str, None] = {}
        for name, model in models.items():
            if name in self._chosen or name not in self._first_lines:
                continue
            chosen = self._chosen[name] = self._choice_for(name, model)
            own = self._first_lines[name]
            left_out |= {self._shown(each, own): None for each in own if each != chosen}
            if chosen is not None:
                with blaming(f"{self._table.path}, line {own[chosen]}"):
                    for unit in filter(None, map(unit_named, chosen)):
                        UnitCheck(model).check(unit)
        if left_out:
            self._table.keep_only(self._is_chosen)
            log.warning(
                "%s: the rows of other quantities are left out: %s",
                *(self._table.path, listing(left_out)),
            )

    def _choice_for(self, name: str, model: str) -> Series | None:
        """Return the series to read, or None if the sensor has only one that is of no use."""
        own, usual = self._first_lines[name], VALUES_OF_MODEL.get(model, ())
        has_chosen = self._fields != [USUAL_FIELD]
        found = next(filter(None, (self._called(each, own) for each in self._fields)), [])
        # A measurement may be called rssi, and yet have a field for the battery.
        suitable = [
            each for each in _matching(own, usual) if not _matching([each], _SIDE_QUANTITIES)
        ]
        if not (found or has_chosen):
            found = suitable
        if len(found) == 1:
            return found[0]
        if len(own) > 1:
            names = [self._shown(each, own) for each in own]
            example = self._shown((found or list(own))[0], own)
            unmet = f", and not {listing(self._fields)}" if has_chosen and not found else ""
            whose = f"node {name!r}" if name else "the log"
            raise self._table.error(
                list(own.values())[1],
                f"{whose} has rows of several quantities, which must not be averaged: "
                f"{listing(names)}{unmet}; choose one, as with --field {example}",
            )
        (only,) = own
        if suitable:
            return only
        unwanted = _QUANTITIES if usual else _SIDE_QUANTITIES if has_chosen else ()
        is_passed_over_elsewhere = any(
            only in other and _matching(other, [*self._fields, *usual])
            for other in self._first_lines.values()
        )
        return None if _matching(own, unwanted) or is_passed_over_elsewhere else only

    def _called(self, name: str, own: Collection[Series]) -> list[Series]:
        exact = [each for each in own if self._shown(each, own) == name]
        return exact or _matching(own, [name])

    def _telling_columns(self, free: list[int]) -> list[int]:
        table = self._table
        words = {column: set[str]() for column in free}
        for row in table.look_ahead():
            for column, seen in words.items():
                if len(seen) < _WORDS_MAX:
                    seen.add(row.cells[column])
        telling = {
            column
            for column, seen in words.items()
            if (all(seen) and any(plain(word)[0] in _QUANTITIES for word in seen))
            or (plain(table.headings[column])[0] in _HEADINGS and not all(map(is_number, seen)))
        }
        if table.headings[1:3] == ["result", "table"]:
            telling |= self._influx_tags(free)
        return sorted(telling)

    def _influx_tags(self, free: list[int]) -> set[int]:
        """Find the columns by which InfluxDB has split one sensor's rows into several tables."""
        headings = self._table.headings
        tags = {
            column
            for column in free
            if headings[column] not in ("table", "_start", "_stop")
            and plain(headings[column])[0] not in TARGET_HEADINGS
        }
        first_of_table: dict[tuple[str, ...], Row] = {}
        first_of_sensor: dict[str, Row] = {}
        splitting = set[int]()
        for row in self._table.look_ahead():
            in_table = first_of_table.setdefault(tuple(row.cells[1:3]), row)
            of_sensor = first_of_sensor.setdefault(self._name_in(row), row)
            tags = {each for each in tags if row.cells[each] == in_table.cells[each]}
            splitting |= {each for each in tags if row.cells[each] != of_sensor.cells[each]}
        return tags & splitting

    def _is_chosen(self, row: Row) -> bool:
        series = self._series_of(row)
        return self._chosen.get(self._name_in(row), series) == series

    def _name_in(self, row: Row) -> str:
        if self._node is None or not row.cells[self._node]:
            return ""
        return self._table.name(row, self._node)

    def _series_of(self, row: Row) -> Series:
        return tuple(row.cells[column].casefold() for column in self._columns)

    @staticmethod
    def _shown(series: Series, among: Collection[Series]) -> str:
        """Name a series as `--field` takes it, by the cells that tell it from the others."""
        telling = [
            cell for place, cell in enumerate(series) if any(o[place] != cell for o in among)
        ]
        return "/".join(filter(None, telling or series)) or "(unnamed)"


def _matching(series: Collection[Series], names: Collection[str]) -> list[Series]:
    """Return the series that answer to a name: one of their cells, or several between slashes."""

    def answers(each: Series) -> bool:
        cells = {word for cell in each for word in (cell, plain(cell)[0])}
        return any(name in cells or cells.issuperset(name.split("/")) for name in names)

    return list(filter(answers, series))
