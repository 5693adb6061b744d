"""Which column of a table holds what, by the headings that people and programs give them."""

import re
from collections.abc import Iterable, Mapping, Sequence

from node_agent.files.times import UNITS_NS

USUAL: Mapping[str, Sequence[str]] = {
    "epoch": (),
    "time": (
        "timestamp",
        "time_stamp",
        "datetime",
        "date_time",
        "ts",
        "t",
        "stamp",
        "unix_time",
        "last_changed",
        "date",
    ),
    "node": ("sensor", "receiver", "gateway", "anchor", "entity"),
    "value": ("reading", "rssi", "rss", "range", "distance", "bearing", "angle", "state"),
    "hypothesis": ("label", "room", "zone"),
    "x": (),
    "y": (),
}
"""For each role, the headings that stand for it, beside its own name."""
VALUES_OF_MODEL = {
    "rss": ("rssi", "rss"),
    "range": ("range", "distance"),
    "bearing": ("bearing", "angle"),
}
USUAL_FIELD = "value"
"""This is the quantity that is read from a message or a log, unless `--field` names another."""

# Not cm or mm: a column in those must not pass for metres.
_SUFFIX = re.compile(rf"_({'|'.join(UNITS_NS)}|sec|seconds|utc|iso|m|dbm|db|deg|id|name)$")
_NOT_A_WORD = re.compile(r"[\W_]+")


def plain(heading: str) -> tuple[str, str | None]:
    """`Time (ms)` as `time` and its unit, `ms`."""
    words = _NOT_A_WORD.sub("_", heading.casefold()).strip("_")
    suffix = _SUFFIX.search(words)
    return (words[: suffix.start()], suffix[1]) if suffix else (words, None)


class Roles:
    """`chosen` is a scenario's `columns`: a heading for each role that has an unusual one."""

    def __init__(self, chosen: Mapping[str, str] | None = None, field: str = USUAL_FIELD) -> None:
        self.field = field
        self._chosen = {
            role: typed.strip().lstrip("#").casefold() for role, typed in (chosen or {}).items()
        }

    def columns(
        self, role: str, headings: Sequence[str], preferred: Iterable[str] = ()
    ) -> list[int]:
        """Those that have the best claim to the role. `preferred` headings go first."""
        for exact in self._chosen.get(role), role:
            if exact in headings:
                return [column for column, each in enumerate(headings) if each == exact]
        # Past its first columns, a table of likelihoods may have millions.
        words = [plain(each)[0] for each in headings[:1000]]
        usual = USUAL.get(role, ())
        for names in [role], list(preferred), [name for name in usual if name != "date"], usual:
            if found := [column for column, word in enumerate(words) if word in names]:
                return found
        return []

    def name_for(self, role: str) -> str:
        return self._chosen.get(role, role)
