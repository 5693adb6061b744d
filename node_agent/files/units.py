"""Readings that carry their unit, as Grafana's `-70 dBm` does. No unit is ever converted."""

import re

from node_agent.errors import InputError
from node_agent.files.numbers import is_number
from node_agent.files.tables import Row, Table
from node_agent.files.text import blaming

_SPELLINGS = {
    "dBm": ("db",),
    "m": ("metre", "metres", "meter", "meters"),
    "°": ("deg", "degree", "degrees"),
    "lx": ("lux",),
}
_OTHERS = "mm cm dm km in ft yd mi rad % °C °F ppm Pa hPa V mV W mW ns µs ms s Hz"
_UNITS = {unit.casefold(): unit for unit in (*_SPELLINGS, *_OTHERS.split())} | {
    spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings
}
_UNIT_OF_MODEL = {"rss": "dBm", "range": "m", "bearing": "°"}
_NUMBER_AND_WORD = re.compile(r"(.{0,60}[0-9])\s*([^\s0-9]{1,8})")


def unit_named(word: str) -> str | None:
    """Return the usual spelling of a unit, or None if the word is no unit that we know."""
    return _UNITS.get(word.casefold())


def split_unit(cell: str) -> tuple[str, str | None]:
    """Split `-70 dBm` into its number and its unit. Any other cell stays whole."""
    match = None if cell[-1:].isdigit() else _NUMBER_AND_WORD.fullmatch(cell)
    if match and (unit := unit_named(match[2])) and is_number(match[1]):
        return match[1], unit
    return cell, None


class UnitCheck:
    """Holds one sensor's readings to its model's unit or, if that has none, to their first."""

    def __init__(self, model: str) -> None:
        self._unit = _UNIT_OF_MODEL.get(model)
        self._source = f"the model {model} takes" if self._unit else "this sensor began in"

    def check(self, unit: str) -> None:
        self._unit = self._unit or unit
        if unit != self._unit:
            raise InputError(
                f"the reading is in {unit}, but {self._source} {self._unit}, and units are not "
                f"converted; give plain numbers in {self._unit}"
            )

    def number(self, table: Table, row: Row, column: int) -> float:
        """Read a cell as a number. It may have a unit, if that passes the check."""
        number, unit = split_unit(row.cells[column])
        if unit is not None:
            with blaming(f"{table.path}, line {row.line}"):
                self.check(unit)
            row = Row(row.line, [*row.cells[:column], number])
        return table.number(row, column)
