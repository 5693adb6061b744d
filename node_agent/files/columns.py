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
_LAST_RESORT: Mapping[str, Sequence[str]] = {"hypothesis": ("location", "place", "area")}
"""These stand for a role only where no usual heading does."""
VALUES_OF_MODEL = {
    "rss": ("rssi", "rss"),
    "range": ("range", "distance"),
    "bearing": ("bearing", "angle"),
}
TARGET_HEADINGS = ("tag", "beacon", "target", "transmitter")
"""A column with one of these headings says which target a reading is of."""
USUAL_FIELD = "value"
"""This is the quantity that is read from a message or a log, unless `--field` names another."""

# Not cm or mm: a column in those must not pass for metres.
_SUFFIX = re.compile(rf"_({'|'.join(UNITS_NS)}|sec|seconds|utc|iso|m|dbm|db|deg|id|name)$")
_TRUE = re.compile(r"^(true|actual|real|gt|(ground_?)?truth)_?|_(true|actual|real|gt|truth)$")
_NOT_A_WORD = re.compile(r"[\W_]+")


def plain(heading: str) -> tuple[str, str | None]:
    """`Time (ms)` as `time` and its unit, `ms`."""
    words = _NOT_A_WORD.sub("_", heading.casefold()).strip("_")
    suffix = _SUFFIX.search(words)
    return (words[: suffix.start()], suffix[1]) if suffix else (words, None)


def _marked_as_true(role: str, headings: Sequence[str]) -> list[int]:
    """Return the role's columns with headings such as `true_room`, `x_gt` or `ground truth`."""
    if role not in ("hypothesis", "x", "y", "z"):
        return []
    names = {role, *USUAL.get(role, ()), *_LAST_RESORT.get(role, ())}
    if role == "hypothesis":
        names |= {"", "class", "state"}
    bare = (_TRUE.subn("", plain(each)[0]) for each in headings[:1000])
    return [column for column, (word, marks) in enumerate(bare) if marks and word in names]


class Roles:
    """`chosen` is a scenario's `columns`: a heading for each role that has an unusual one."""

    def __init__(
        self,
        chosen: Mapping[str, str] | None = None,
        field: str = USUAL_FIELD,
        *,
        is_for_truth: bool = False,
    ) -> None:
        self.field = field
        self._is_for_truth = is_for_truth
        self._chosen = {
            role: typed.strip().lstrip("#").casefold() for role, typed in (chosen or {}).items()
        }

    def columns(
        self, role: str, headings: Sequence[str], preferred: Iterable[str] = ()
    ) -> list[int]:
        """Those that have the best claim to the role. `preferred` headings go first."""
        is_chosen = self._chosen.get(role) in headings
        if self._is_for_truth and not is_chosen and (found := _marked_as_true(role, headings)):
            return found
        for exact in self._chosen.get(role), role:
            if exact in headings:
                return [column for column, each in enumerate(headings) if each == exact]
        # Past its first columns, a table of likelihoods may have millions.
        words = [plain(each)[0] for each in headings[:1000]]
        usual = USUAL.get(role, ())
        but_date = [name for name in usual if name != "date"]
        for names in [role], list(preferred), but_date, usual, _LAST_RESORT.get(role, ()):
            if found := [column for column, word in enumerate(words) if word in names]:
                return found
        return []

    def has_when(self, headings: Sequence[str]) -> bool:
        return bool(self.columns("time", headings) or self.columns("epoch", headings))

    def for_truth(self) -> "Roles":
        """Return the roles in a truth file, where `true_room` goes before a mere `room`."""
        return Roles(self._chosen, self.field, is_for_truth=True)

    def name_for(self, role: str) -> str:
        return self._chosen.get(role, role)
