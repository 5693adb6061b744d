"""The pieces of what people read: names, times, lengths of time and percentages.

They are plain text. Names and clock times have types of their own, so that a page can set a name
apart from the words round it, and can show a time in its reader's zone.
"""

import itertools
import re
from collections.abc import Collection
from datetime import datetime
from typing import Literal, Self

from node_agent.files.times import as_iso, as_shown, is_on_calendar

TimeForm = Literal["full", "clock", "minute", "day"]
_PART_OF_ISO = {"clock": slice(11, -1), "minute": slice(11, 16), "day": slice(5, 10)}
_FULL_TIME = re.compile(r"(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?) UTC")
_UNITS_S = (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1))


class Name(str):
    """A piece of a phrase that a user chose, such as the name of a node or of a hypothesis."""


class Time(str):
    """A piece of a phrase that is a clock time. Its text is in UTC."""

    iso: str
    form: TimeForm

    @classmethod
    def of(cls, time_s: float, form: TimeForm) -> Self:
        iso = as_iso(time_s)
        is_full = form == "full"
        time = cls(f"{iso[:10]} {iso[11:-1]} UTC" if is_full else iso[_PART_OF_ISO[form]])
        time.iso, time.form = iso, form
        return time


Phrase = list[str]
"""These pieces make up one text when they are put end to end."""


def time_in_words(time_s: float, form: TimeForm = "full") -> str:
    """Give a clock time, or else the seconds of a log that counts from its own start."""
    return Time.of(time_s, form) if is_on_calendar(time_s) else as_shown(time_s)


def with_times(text: str) -> Phrase:
    """Find the clock times in a message that was kept as plain text."""
    phrase: Phrase = []
    for place, piece in enumerate(_FULL_TIME.split(text)):
        is_time = place % 2 == 1
        if is_time:
            phrase.append(Time.of(datetime.fromisoformat(f"{piece}Z").timestamp(), "full"))
        else:
            phrase.append(piece)
    return phrase


def duration(seconds: float) -> str:
    """Give a length of time in its two largest units.

    >>> duration(0.5), duration(62), duration(7200), duration(90_100)
    ('0.5 s', '1 min 2 s', '2 h', '1 d 1 h')
    """
    if seconds < 59.5:
        return f"{seconds:.3g} s"
    whole = round(seconds)
    (unit, size), (lesser, lesser_size) = next(
        pair for pair in itertools.pairwise(_UNITS_S) if whole >= pair[0][1]
    )
    rest = whole % size // lesser_size
    return f"{whole // size} {unit} {rest} {lesser}" if rest else f"{whole // size} {unit}"


def probability(value: float) -> str:
    """Give a percentage that never claims certainty, since even a float's 0 or 1 may be rounded."""
    if value < 0.001:
        return "<0.1%"
    return ">99.9%" if value > 0.999 else f"{value:.1%}"


def share(value: float) -> str:
    """Give a share of some counted things as a percentage. It may well be all of them, or none."""
    return f"{value:.0%}" if value in (0, 1) else probability(value)


def coordinates(x: float, y: float) -> str:
    return f"({x:.10g}, {y:.10g})"


def some_names(names: Collection[str], most: int) -> Phrase:
    """List the first `most` names, and say how many more there are."""
    phrase: Phrase = []
    for name in itertools.islice(names, most):
        if phrase:
            phrase.append(", ")
        phrase.append(Name(name))
    if len(names) > most:
        phrase.append(f" and {len(names) - most:,} more")
    return phrase


def capitalized(text: str) -> str:
    """Raise the first letter. Unlike `str.capitalize`, this leaves the others as they are."""
    return text[:1].upper() + text[1:] if text[:1].islower() else text
