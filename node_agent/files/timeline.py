"""When each row of a table happened: by its `epoch`, or by its `time` and the period."""

import logging
import math
from array import array
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from node_agent.errors import InputError
from node_agent.files.clock_changes import HOUR_NS, doubled_hour, step_back
from node_agent.files.columns import plain
from node_agent.files.tables import Row, Table
from node_agent.files.times import (
    NAME_THE_UNIT,
    OWN_CLOCK_MAX_S,
    TimeReader,
    as_iso,
    is_clock_time,
    on_day,
)
from node_agent.fusion.epochs import NANOSECONDS, epoch_at
from node_agent.limits import EPOCHS_MAX

log = logging.getLogger("beliefmesh")

WHEN = "epoch or time"
_DAY_NS = 86_400 * NANOSECONDS
_STRAY_GAP_NS = 30 * _DAY_NS
_SERIAL_DAYS = 36_526, 73_051  # the years 2000 to 2099, as a spreadsheet counts them
_YEAR_2000_NS, _YEAR_2100_NS = 946_684_800 * NANOSECONDS, 4_102_444_800 * NANOSECONDS
_GIVE_ZONES = "export the times in UTC or with their zones, as in 2025-10-26T02:30+01:00"


class Timeline:
    """A *moment* is a row's time in nanoseconds or, in a table of numbered epochs, its epoch."""

    def __init__(
        self, table: Table, period_s: float | None, *, by_time: bool | None = None
    ) -> None:
        """With a period, a time goes before an epoch, unless `by_time` says otherwise."""
        self._table = table
        self._period_s = period_s
        if by_time is None:
            by_time = table.has("time") and not (period_s is None and table.has("epoch"))
        self.has_times = by_time
        role = "time" if by_time else "epoch"
        self.columns = [table.column(role)] if table.has(role) else []
        self._moments, self._lines = array("q"), array("q")
        if by_time:
            first = next(table.cells(self.columns[0]), "")
            if is_clock_time(first) and ":" in first[:3]:
                self.columns[:0] = self._date_columns()[:1]
            self._unit = plain(table.headings[self.columns[-1]])[1]
            self._reader = TimeReader(self._cells, self._unit)

    @property
    def allows_repeats(self) -> bool:
        """Whether rows that share an epoch are averaged. With numbered epochs that is a slip."""
        return self.has_times or self._period_s is not None

    @property
    def has_zones(self) -> bool | None:
        """Whether the times read so far had zones, as Unix times do by their nature.

        It is None if they are no clock times, but epochs or seconds since some start.
        """
        if not self._moments or self._moments[0] < OWN_CLOCK_MAX_S * NANOSECONDS:
            return None
        return self._unit == "utc" or not self._reader.has_local_times

    def moment(self, row: Row) -> int:
        if not self.has_times:
            return self._table.epoch(row, self.columns[0]) if self.columns else 0
        cell = row.cells[self.columns[-1]]
        if len(self.columns) > 1:
            cell = on_day(row.cells[self.columns[0]], cell)
        try:
            moment = self._reader.read(cell)
        except InputError as error:
            raise self._table.error(row.line, error) from None
        self._moments.append(moment)
        self._lines.append(row.line)
        return moment

    def check(self, by_node: Iterable[Sequence[int]], *, may_lie_apart: bool = False) -> None:
        """After the last row, and before `epoch`. `by_node` holds each node's moments.

        Rows `may_lie_apart` if something else shows that a few far from the rest are no strays.
        """
        tracks = list(by_node)
        if self._moments:
            self._refuse_doubtful_unit(tracks)
            if not may_lie_apart:
                self._refuse_strays()
            self._refuse_serial_days()
            if self.has_zones is False:
                self._check_for_clock_change(tracks)
            if self._reader.doubt:
                log.warning("%s: %s", self._table.path, self._reader.doubt)
        if self.has_times and self._period_s is None:
            raise self._table.error(
                self._table.header.line,
                f"the column {self._table.header.cells[self.columns[-1]]!r} holds times, which "
                f"need a period; --period {_suitable_period(tracks):g} would suit them",
            )

    def epoch(self, moment: int, later_s: float = 0.0) -> int:
        period_s = self._period_s or 1.0
        if self.has_times:
            return epoch_at(moment + round(later_s * NANOSECONDS), period_s)
        return moment + epoch_at(round(later_s * NANOSECONDS), period_s) if later_s else moment

    def _cells(self) -> Iterator[str]:
        return self._table.cells(self.columns[0])

    def _date_columns(self) -> list[int]:
        """Those that may give the day, where the time's own column has only the time of day."""
        words = [plain(each)[0] for each in self._table.headings[:1000]]
        return [
            column
            for name in ("date", "day")
            for column, word in enumerate(words)
            if word == name and column not in self.columns
        ]

    def _refuse_doubtful_unit(self, tracks: list[Sequence[int]]) -> None:
        """Nanoseconds since some start, as rosbag writes them, can pass for a Unix time.

        They give themselves away by an unlikely year, or by rows that lie hours apart.
        """
        if not (units_ns := self._reader.guessed_units_ns):
            return
        moments = np.frombuffer(self._moments, np.int64)
        first, last = int(moments.min()), int(moments.max())
        # Judging by the middle row leaves a few rows of a wrong clock to `_refuse_strays`.
        middle, gap_s = np.median(moments), _usual_gap_s(tracks) or 0.0
        is_too_early = min(units_ns) < NANOSECONDS and middle < _YEAR_2000_NS
        is_too_long = (last - first) / NANOSECONDS > EPOCHS_MAX * (self._period_s or math.inf)
        if is_too_early or middle > _YEAR_2100_NS or (is_too_long and gap_s > 7200):
            since, until = (as_iso(each / NANOSECONDS)[:10] for each in (first, last))
            raise self._table.error(
                self._lines[0],
                f"as Unix times, these would run from {since} to {until}, so they may count from "
                f"some start, as rosbag's nanoseconds do; {NAME_THE_UNIT}",
            )

    def _check_for_clock_change(self, tracks: list[Sequence[int]]) -> None:
        moments = np.frombuffer(self._moments, np.int64)
        if step := next(filter(None, map(step_back, tracks)), None):
            before, after = _as_local(max(step)), _as_local(min(step))
            raise self._table.error(
                self._line_of_step(*step),
                f"the time goes back from {before} to {after}, as local time does when the clocks "
                "go back at the end of daylight saving time. With no zone, two hours would be "
                f"averaged into one; {_GIVE_ZONES}, or split the file here",
            )
        if (start := doubled_hour(moments)) is not None:
            line = self._lines[int(np.argmax(moments // HOUR_NS == start // HOUR_NS))]
            log.warning(
                "%s, line %d: the hour from %s has twice the usual rows. If the clocks went back "
                "then, at the end of daylight saving time, two hours are averaged into one; %s",
                *(self._table.path, line, _as_local(start), _GIVE_ZONES),
            )

    def _line_of_step(self, upper: int, lower: int) -> int:
        """Return the line of the first row at the moment `lower` below one at `upper`."""
        moments = np.frombuffer(self._moments, np.int64)
        start = int(np.argmax(moments == upper))
        return self._lines[start + int(np.argmax(moments[start:] == lower))]

    def _refuse_serial_days(self) -> None:
        """Taken for seconds, a spreadsheet's days would put hours of rows into one epoch."""
        times = np.unique(np.frombuffer(self._moments, np.int64)) / NANOSECONDS
        could_be_days = _SERIAL_DAYS[0] <= times[0] < times[-1] < _SERIAL_DAYS[1]
        usual_gap_s = np.median(np.diff(times)) if could_be_days else math.inf
        if self._unit is None and usual_gap_s < (self._period_s or 1) / 1000:
            raise self._table.error(
                self._lines[0],
                "the times look like a spreadsheet's count of days; save them as dates or, if "
                "they are seconds, head the column time_s",
            )

    def _refuse_strays(self) -> None:
        """A few rows far from all the rest, or any from a clock that had not yet been set."""
        moments = np.frombuffer(self._moments, np.int64)
        order = moments.argsort(kind="stable")
        gaps = np.diff(moments[order], prepend=moments[order[0]])
        cut = int(gaps.argmax())
        gap, before, after = int(gaps[cut]), order[:cut], order[cut:]
        if gap < max(_STRAY_GAP_NS, 10 * (int(np.ptp(moments)) - gap)):
            return
        was_not_set = moments[before[-1]] < OWN_CLOCK_MAX_S * NANOSECONDS < gap
        strays, rest = (before, after) if was_not_set or cut <= len(after) else (after, before)
        if was_not_set or len(strays) <= max(3, len(rest) // 100) < len(rest):
            stray, usual = (as_iso(moments[rows.min()] / NANOSECONDS) for rows in (strays, rest))
            more = f", as are those of {len(strays) - 1:,} more rows" if len(strays) > 1 else ""
            raise self._table.error(
                self._lines[strays.min()],
                f"the time {stray} is far from the others, such as {usual}{more}; "
                "was a clock not set? Correct the row, or delete it",
            )


def _as_local(moment: int) -> str:
    return as_iso(moment / NANOSECONDS).replace("T", " ").removesuffix("Z")


def _usual_gap_s(by_node: Iterable[Sequence[int]]) -> float | None:
    """Return the usual time between two rows of a node, or None if no node has two."""
    gaps = [np.diff(np.unique(moments)) for moments in by_node]
    usual = [float(np.median(each)) for each in gaps if each.size]
    return float(np.median(usual)) / NANOSECONDS if usual else None


def _suitable_period(by_node: Iterable[Sequence[int]]) -> float:
    """A round number in which most nodes report about twice."""
    gap_s = _usual_gap_s(by_node)
    wanted_s = 1.0 if gap_s is None else max(1.5 * gap_s, 0.001)
    decade = 10.0 ** math.floor(math.log10(wanted_s))
    return next(decade * step for step in (1, 2, 5, 10) if decade * step >= wanted_s)
