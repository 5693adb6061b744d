"""Clock times as logs hold them, read exactly as nanoseconds since 1970."""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cached_property

from node_agent.errors import InputError
from node_agent.fusion.epochs import NANOSECONDS

TIME_MAX_NS = 9 * 10**18
"""In the year 2255."""
OWN_CLOCK_MAX_S = 3 * 365 * 86_400
"""An earlier time is since some start, and not since 1970."""
UNITS_NS = {"s": NANOSECONDS, "ms": 10**6, "us": 10**3, "µs": 10**3, "μs": 10**3, "ns": 1}

_CHARS_MAX = 64
_UNIX_ZERO = datetime(1970, 1, 1, tzinfo=UTC)
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]{1,2})?")
_GROUPED = re.compile(r"[0-9]{1,3}(?:([ ,.'\u202f])[0-9]{3})(?:\1[0-9]{3})+([.,][0-9]+)?")
_ROUNDED_BY_A_SPREADSHEET = re.compile(r"[0-9][.,][0-9]{1,5}E\+(09|1[0-9])")
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|GMT)? ?(?P<zone>[-+]\d\d(?::?\d\d)?)?(?: UTC)?"
)
_DATE = r"(?P<a>\d{4}|\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<c>\d{4}|\d\d?)"
_TIME_OF_DAY = re.compile(_CLOCK, re.IGNORECASE | re.ASCII)
_WRITTEN_OUT = re.compile(rf"{_DATE}(?:(?:,? +|T|_){_CLOCK})?", re.IGNORECASE | re.ASCII)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAMED_MONTH = re.compile(
    rf"(?:(?P<before>\d\d?)[-. ]+)?(?P<month>{'|'.join(_MONTHS)})[a-z]{{0,6}}[-. ]+"
    r"(?(before)|(?P<after>\d\d?),? )(?P<year>\d{4})",
    re.IGNORECASE | re.ASCII,
)
_MIDNIGHT = re.compile(r"[T ]00?:00(:00([.,]0+)?)?$")
_NAMED_ZONE = re.compile(r"(Z|UTC|GMT) ?$", re.IGNORECASE)
_YEAR_FIRST = "write dates as 2025-03-04, with the year first and in full"
NAME_THE_UNIT = "head the column time_ns, time_us, time_ms or time_s to say what it counts"
_FORMS = "write it as 2025-03-04T12:00:00.5, in seconds, or as a Unix time"


def is_clock_time(cell: str) -> bool:
    """Whether it is a date or a time of day, and no mere number."""
    return bool(_WRITTEN_OUT.fullmatch(_with_numbered_month(cell)) or _TIME_OF_DAY.fullmatch(cell))


def on_day(day: str, time_of_day: str) -> str:
    """Join a date and a time of day. Workbooks and pandas give a date a time too, of midnight."""
    return f"{_MIDNIGHT.sub('', day)} {time_of_day}"


def as_iso(time_s: float) -> str:
    moment = _UNIX_ZERO + timedelta(seconds=time_s)
    text = moment.replace(tzinfo=None).isoformat(timespec="microseconds")
    return f"{text.rstrip('0').rstrip('.')}Z"


def is_on_calendar(time_s: float) -> bool:
    """Whether a time is a date. A numbered epoch times its period may lie beyond any date."""
    return OWN_CLOCK_MAX_S <= time_s <= TIME_MAX_NS / NANOSECONDS


def as_shown(time_s: float) -> str:
    """For people. A log that counts seconds from its own start is not from 1970."""
    return as_iso(time_s) if is_on_calendar(time_s) else f"{time_s:.12g} s"


class TimeReader:
    """Reads one column. All of its `cells` are looked at only if a day could be a month."""

    def __init__(self, cells: Callable[[], Iterable[str]], unit: str | None = None) -> None:
        self._cells = cells
        self._unit_ns = UNITS_NS.get("s" if unit in ("sec", "seconds") else unit or "")
        self.has_local_times = False
        """Whether any time so far was written out with no zone."""
        self.guessed_units_ns: set[int] = set()
        """These are the units that were told from the size of a number, as no heading gave one."""
        self.doubt: str | None = None
        """This says how the first date was read that could have been read in another way."""

    def read(self, cell: str) -> int:
        text = cell.removeprefix("'").replace("−", "-")
        if not text:
            raise InputError("the time is missing")
        try:
            if len(text) > _CHARS_MAX:
                raise ValueError
            if grouped := _GROUPED.fullmatch(text):
                text = text.replace(grouped[1], "")
            time_ns = self._number(text) if _NUMBER.fullmatch(text) else self._date(text)
        except InputError:
            raise
        except (ValueError, OverflowError):
            raise InputError(f"{cell[:40]!r} cannot be read as a time; {_FORMS}") from None
        if not 0 <= time_ns <= TIME_MAX_NS:
            hint = f"; {NAME_THE_UNIT}" if text.isdigit() and not self._unit_ns else ""
            raise InputError(
                f"the time {cell!r} is not between 0, which is 1970, and the year 2255{hint}"
            )
        return time_ns

    def _number(self, text: str) -> int:
        if _ROUNDED_BY_A_SPREADSHEET.fullmatch(text):
            raise InputError(
                f"a spreadsheet has rounded the time to {text}; save it with all its digits"
            )
        numerator, denominator = Decimal(text.replace(",", ".")).as_integer_ratio()
        unit_ns = self._unit_ns or NANOSECONDS
        # No Unix time in seconds is this large, and none in a smaller unit since 1973 is smaller.
        while not self._unit_ns and unit_ns > 1 and numerator * unit_ns >= 10**20 * denominator:
            unit_ns //= 1000
        if not self._unit_ns:
            self.guessed_units_ns.add(unit_ns)
        return numerator * unit_ns // denominator

    def _date(self, written: str) -> int:
        text = written
        if _TIME_OF_DAY.fullmatch(text):
            raise InputError(f"the time {text!r} has no date; add one, or a column `date`")
        if match := _WRITTEN_OUT.fullmatch(_with_numbered_month(text).replace("\u202f", " ")):
            text = f"{self._day(match)}T{_clock(match)}"
        moment = datetime.fromisoformat(text)
        if moment.tzinfo is None and not _NAMED_ZONE.search(written):
            self.has_local_times = True
        since = moment.replace(tzinfo=moment.tzinfo or UTC) - _UNIX_ZERO
        return since // timedelta(microseconds=1) * 1000

    def _day(self, match: re.Match[str]) -> str:
        a, b, c = map(int, match.group("a", "b", "c"))
        if len(match["a"]) == 4:
            return f"{a:04}-{b:02}-{c:02}"
        if len(match["c"]) < 4 and self._is_short_year_first(match):
            return f"{2000 + a}-{b:02}-{c:02}"
        year = c if len(match["c"]) == 4 else 2000 + c
        day, month = (
            (a, b) if match["mark"] == "." or a == b or self._is_day_first(match) else (b, a)
        )
        return f"{year:04}-{month:02}-{day:02}"

    @cached_property
    def _local_dates(self) -> set[tuple[str, ...]]:
        """The three numbers of each date in the column that does not begin with a full year."""
        dates = filter(None, map(_WRITTEN_OUT.match, self._cells()))
        return {date.group("a", "b", "c") for date in dates if len(date["a"]) < 4}

    @cached_property
    def _orders(self) -> set[bool]:
        """For the dates that show it, whether the day comes before the month."""
        pairs = {(int(a), int(b)) for a, b, _ in self._local_dates}
        return {a > b for a, b in pairs if max(a, b) > 12}

    @cached_property
    def _short_year_comes_first(self) -> bool | None:
        """Whether dates such as 25-03-14 begin with the year. It is None if no row shows that."""
        dates = [date for date in self._local_dates if len(date[2]) < 4]
        if not all(len(a) == 2 and int(b) <= 12 and 1 <= int(c) <= 31 for a, b, c in dates):
            return False
        if not all(len(c) == 2 and 1 <= int(a) <= 31 for a, _, c in dates):
            return True
        # Within one log the days change, and the year hardly does.
        firsts, lasts = ({date[end] for date in dates} for end in (0, 2))
        return None if len(firsts) == len(lasts) else len(firsts) < len(lasts)

    def _is_short_year_first(self, match: re.Match[str]) -> bool:
        """With dots or slashes the year usually comes last, but with hyphens either is common."""
        if self._short_year_comes_first is not None or match["a"] == match["c"]:
            return bool(self._short_year_comes_first)
        if match["mark"] == "-" or self.doubt is None:
            either = f"in {match[0]!r} the year could be 20{match['a']} or 20{match['c']}"
            if match["mark"] == "-":
                raise InputError(f"{either}; {_YEAR_FIRST}")
            self.doubt = f"{either}, and is read as 20{match['c']}; to be sure, {_YEAR_FIRST}"
        return False

    def _is_day_first(self, match: re.Match[str]) -> bool:
        if len(self._orders) != 1:
            raise InputError(
                f"in {match[0]!r} the day and the month could be either way round; {_YEAR_FIRST}"
            )
        return True in self._orders


def _clock(match: re.Match[str]) -> str:
    hour = int(match["hour"] or 0)
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour %= 12
        if match["half"].upper() == "PM":
            hour += 12
    rest = f"{match['minute'] or '00'}:{match['second'] or '00'}{match['fraction'] or ''}"
    return f"{hour:02}:{rest}{match['zone'] or ''}"


def _with_numbered_month(text: str) -> str:
    """`4 Mar 2025` and `March 4, 2025` as `2025-3-4`."""
    if not (date := _NAMED_MONTH.match(text)):
        return text
    month = 1 + _MONTHS.index(date["month"].lower())
    return f"{date['year']}-{month}-{date['before'] or date['after']}{text[date.end() :]}"
