"""When each row of a table happened: by its `epoch`, or by its `time` and the period."""

import math
from array import array
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from node_agent.errors import InputError
from node_agent.files.columns import plain
from node_agent.files.tables import Row, Table
from node_agent.files.times import OWN_CLOCK_MAX_S, TimeReader, as_iso, is_clock_time
from node_agent.fusion.epochs import NANOSECONDS, epoch_at

WHEN = "epoch or time"
_DAY_NS = 86_400 * NANOSECONDS
_STRAY_GAP_NS = 30 * _DAY_NS
_SERIAL_DAYS = 36_526, 73_051  # the years 2000 to 2099, as a spreadsheet counts them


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
            if "date" in table.headings and is_clock_time(first) and ":" in first[:3]:
                self.columns.insert(0, table.headings.index("date"))
            self._unit = plain(table.headings[self.columns[-1]])[1]
            self._reader = TimeReader(self._cells, self._unit)

    @property
    def allows_repeats(self) -> bool:
        """Whether rows that share an epoch are averaged. With numbered epochs that is a slip."""
        return self.has_times or self._period_s is not None

    def moment(self, row: Row) -> int:
        if not self.has_times:
            return self._table.epoch(row, self.columns[0]) if self.columns else 0
        try:
            moment = self._reader.read(" ".join([row.cells[column] for column in self.columns]))
        except InputError as error:
            raise self._table.error(row.line, error) from None
        self._moments.append(moment)
        self._lines.append(row.line)
        return moment

    def check(self, by_node: Iterable[Sequence[int]]) -> None:
        """After the last row, and before `epoch`. `by_node` holds each node's moments."""
        if self._moments:
            self._refuse_strays()
            self._refuse_serial_days()
        if self.has_times and self._period_s is None:
            raise self._table.error(
                self._table.header.line,
                f"the column {self._table.header.cells[self.columns[-1]]!r} holds times, which "
                f"need a period; --period {_suitable_period(by_node):g} would suit them",
            )

    def epoch(self, moment: int, later_s: float = 0.0) -> int:
        period_s = self._period_s or 1.0
        if self.has_times:
            return epoch_at(moment + round(later_s * NANOSECONDS), period_s)
        return moment + epoch_at(round(later_s * NANOSECONDS), period_s) if later_s else moment

    def _cells(self) -> Iterator[str]:
        return self._table.cells(self.columns[0])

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


def _suitable_period(by_node: Iterable[Sequence[int]]) -> float:
    """A round number in which most nodes report about twice."""
    gaps = [np.diff(np.unique(moments)) for moments in by_node]
    usual = [float(np.median(each)) for each in gaps if each.size]
    wanted_s = max(1.5 * float(np.median(usual)) / NANOSECONDS, 0.001) if usual else 1.0
    decade = 10.0 ** math.floor(math.log10(wanted_s))
    return next(decade * step for step in (1, 2, 5, 10) if decade * step >= wanted_s)
