"""A log of readings: a row for each, or a column for each node."""

import itertools
import logging
import math
from array import array
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from node_agent.errors import InputError
from node_agent.files.columns import VALUES_OF_MODEL, Roles
from node_agent.files.numbers import is_missing
from node_agent.files.quantities import Quantities
from node_agent.files.sources import Readings
from node_agent.files.spare_columns import SpareColumns
from node_agent.files.tables import Row, Table, heading
from node_agent.files.text import blaming
from node_agent.files.timeline import WHEN, Timeline
from node_agent.files.units import UnitCheck, split_unit
from node_agent.files.wanted import Wanted
from node_agent.fusion.sensors.digest import Digest, Digester
from node_agent.fusion.sensors.learned import LEARNED
from node_agent.fusion.sensors.reading_rules import ReadingRules
from node_agent.fusion.sensors.states import UNAVAILABLE, state_named
from node_agent.limits import NAME_CHARS_MAX, STATES_MAX
from node_agent.names import clean_name, listing, suggestion

log = logging.getLogger("beliefmesh")


@dataclass(frozen=True)
class Expected:
    """How one sensor's values are to be taken."""

    model: str
    rules: ReadingRules

    @property
    def reads_states(self) -> bool:
        return self.rules.reads_states


@dataclass
class RawLog:
    """One sensor's rows, in the file's order. A state is its place in `states`."""

    column: int
    states: dict[str, int] | None
    moments: "array[int]" = field(default_factory=lambda: array("q"))
    values: "array[float]" = field(default_factory=lambda: array("d"))
    lines: "array[int]" = field(default_factory=lambda: array("q"))
    unavailable: set[int] = field(default_factory=set)
    """The places of the rows in which the sensor says that it has no value any more."""
    is_from_wide_table: bool = False
    files: list[tuple[int, Path]] = field(default_factory=list)
    """Each file that the rows come from, with the first row that it gave."""

    def path_of(self, row: int) -> Path:
        return next(path for first, path in reversed(self.files) if first <= row)

    def parts(self) -> Iterator[tuple[Path, slice]]:
        """Give each file with its rows."""
        stops = [first for first, _ in self.files[1:]] + [len(self.moments)]
        for (first, path), stop in zip(self.files, stops, strict=True):
            yield path, slice(first, stop)

    def take(self, other: "RawLog", rows: list[int]) -> None:
        """Add these rows of the same sensor's log in another file."""
        if rows:
            self.files.append((len(self.moments), other.path_of(0)))
        self.is_from_wide_table |= other.is_from_wide_table
        places = enumerate(rows, len(self.moments))
        self.unavailable.update(place for place, row in places if row in other.unavailable)
        self.moments.extend(other.moments[row] for row in rows)
        self.values.extend(other.values[row] for row in rows)
        self.lines.extend(other.lines[row] for row in rows)


class ReadingsFile:
    """One file of a log. If it has values but names no node, it is the own log of `owner`."""

    def __init__(
        self, path: Path, roles: Roles, period_s: float | None, wanted: Wanted, owner: str | None
    ) -> None:
        self._wanted, self._period_s = wanted, period_s
        self.has_several_targets = False
        names = {heading(name) for name in wanted.names}

        def lacks_only_nodes(headings: list[str]) -> bool:
            is_own = owner is not None and roles.columns("value", headings)
            is_wide = not (names.isdisjoint(headings) or roles.columns("node", headings))
            return bool(roles.has_when(headings) and (is_own or is_wide))

        required = [WHEN, "node", "value"]
        self.table = Table.read(path, required, wanted.names, roles, or_else=lacks_only_nodes)
        self.table.allow_unnamed_columns()
        self.timeline = Timeline(self.table, period_s)
        self._node = self.table.column("node") if self.table.has("node") else None
        self._wide = self._columns_of_nodes() if self._node is None else {}
        self.owner = owner if self._node is None and not self._wide else None
        """The node whose own log this is, if it is one."""
        if self.owner is not None:
            with blaming(f"{path} has no column of nodes, so it is taken for one node's log"):
                is_wanted = wanted.admits(self.owner)
            if is_wanted:
                self._wide = {self.owner: self.table.column("value")}
        self._quantities = Quantities(self.table, self._node, self.timeline.columns, roles.field)

    @property
    def is_wide(self) -> bool:
        return self._node is None

    def cells(self, model: str) -> Iterator[tuple[str, str]]:
        """A look ahead at each name and value, the latter without its unit."""
        self._quantities.choose(dict.fromkeys(self._wide or self._wanted.names, model))
        return ((name, split_unit(cell)[0]) for name, cell in self._cells(model))

    def _cells(self, model: str) -> Iterator[tuple[str, str]]:
        for name, column in self._wide.items():
            yield from zip(itertools.repeat(name), self.table.cells(column))
        if self._node is not None:
            values = self.table.cells(self.table.column("value", VALUES_OF_MODEL.get(model, ())))
            yield from (
                (clean_name(name), value)
                for name, value in zip(self.table.cells(self._node), values, strict=True)
                if name
            )

    def read(
        self,
        sensors: Mapping[str, Expected],
        listed_in: Path | None,
        states: dict[str, dict[str, int]],
    ) -> dict[str, RawLog]:
        """`states` gathers each sensor's states, so that all files of a log number them alike."""
        table = self.table
        logs = {
            name: RawLog(
                self._value_column(name, each),
                states.setdefault(name, {}) if each.reads_states else None,
                is_from_wide_table=self.is_wide and self.owner is None,
                files=[(0, table.path)],
            )
            for name, each in sensors.items()
            if self._node is not None or name in self._wide
        }
        self._quantities.choose({name: sensors[name].model for name in logs})
        units = {name: UnitCheck(sensors[name].model) for name in logs}
        moments = array("q")
        for row in table.data():
            moment = self.timeline.moment(row)
            moments.append(moment)
            for name in self._wide if self._node is None else [table.name(row, self._node)]:
                if (own := logs.get(name)) is not None:
                    own.moments.append(moment)
                    own.values.append(self._value(row, own, units[name]))
                    own.lines.append(row.line)
                    continue
                with blaming(f"{table.path}, line {row.line}"):
                    if self._wanted.admits(name):
                        raise InputError(
                            f"node {name!r} is not in {listed_in}{suggestion(name, sensors)}"
                        )
        self.timeline.check([own.moments for own in logs.values()] or [moments])
        used = [*self._wide.values(), *(own.column for own in logs.values())]
        spare = SpareColumns(table, self._node, used)
        self.has_several_targets = spare.warn_of_several_targets()
        if any(each.model != LEARNED for each in sensors.values()):
            spare.warn_of_moving_sensors()
        return logs

    def by_epoch(self, name: str, raw: RawLog, expected: Expected) -> Readings:
        """An epoch with nothing but missing values still counts as an epoch of the run."""
        return Readings.of(self._digests(name, raw, expected.rules), tuple(raw.states or ()))

    def _digests(self, name: str, raw: RawLog, rules: ReadingRules) -> Iterator[Digest]:
        timeline, said = self.timeline, self.said(raw, rules)
        where = listing([path for _, path in raw.files], 4)
        digester = Digester(rules, lambda doubt: log.warning("%s: node %r %s", where, name, doubt))
        order = np.argsort(raw.moments, kind="stable").tolist()
        for epoch, group in itertools.groupby(order, lambda row: timeline.epoch(raw.moments[row])):
            rows = list(group)
            if len(rows) > 1 and not timeline.allows_repeats:
                cause = f"node {name!r} has a second row in epoch {epoch}"
                raise InputError(f"{raw.path_of(rows[1])}, line {raw.lines[rows[1]]}: {cause}")
            for row in rows:
                end = timeline.epoch(raw.moments[row], rules.hold_s) if rules.hold_s else epoch
                digester.add(said[row], end)
            yield digester.close(epoch, self._period_s or 1.0)
        digester.doubts.note_end()

    def said(self, raw: RawLog, rules: ReadingRules) -> list[float | str]:
        """Return what each of a sensor's rows says, as a live message would say it.

        A wide table needs something in every cell, so a placeholder there is a gap and not junk.
        """
        said: list[float | str] = list(raw.values)
        if raw.states is not None:
            states = list(raw.states)
            said = [math.nan if math.isnan(place) else states[int(place)] for place in raw.values]
        elif raw.is_from_wide_table:
            said = [math.nan if value in rules.missing else value for value in raw.values]
        for row in raw.unavailable:
            said[row] = UNAVAILABLE
        return said

    def _columns_of_nodes(self) -> dict[str, int]:
        table, names = self.table, self._wanted.names
        free = [
            c for c, each in enumerate(table.headings) if each and c not in self.timeline.columns
        ]
        spellings = {heading(name): name for name in names} | {name: name for name in names}
        found: dict[str, int] = {}
        for column in free:
            typed = table.name(table.header, column)
            if (name := spellings.get(typed) or spellings.get(heading(typed))) in found:
                raise table.error(table.header.line, f"the column {typed!r} is repeated")
            if name is not None:
                found[name] = column
        others = [table.header.cells[column] for column in free if column not in found.values()]
        if found and others and self._wanted.others_are_errors:
            log.warning(
                "%s: these columns name no node, and are left out: %s", table.path, listing(others)
            )
        return found

    def _value_column(self, name: str, expected: Expected) -> int:
        if self._node is None:
            return self._wide[name]
        return self.table.column("value", VALUES_OF_MODEL.get(expected.model, ()))

    def _value(self, row: Row, own: RawLog, units: UnitCheck) -> float:
        cell = row.cells[own.column]
        if is_missing(cell):
            if cell and state_named(cell) == UNAVAILABLE:
                own.unavailable.add(len(own.values))
            return math.nan
        if own.states is None:
            return units.number(self.table, row, own.column)
        place = own.states.setdefault(state_named(cell), len(own.states))
        if place >= STATES_MAX or len(cell) > NAME_CHARS_MAX:
            limit = f"{STATES_MAX:,} states, of up to {NAME_CHARS_MAX:,} characters"
            raise self.table.error(row.line, f"a sensor is over the limit of {limit}")
        return place
