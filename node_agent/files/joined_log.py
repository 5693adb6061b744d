"""One log of readings, which may be kept in several files."""

import itertools
import logging
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from node_agent.errors import InputError
from node_agent.files.columns import Roles
from node_agent.files.compressed import unpacked_name
from node_agent.files.folders import Paths, files_in, is_one_file, open_each
from node_agent.files.readings import Expected, RawLog, ReadingsFile
from node_agent.files.sources import Readings
from node_agent.files.walks import (
    OVERLAP_ADVICE,
    Extent,
    counts_from_own_start,
    do_overlap,
    extent_of,
    restart_in,
)
from node_agent.files.wanted import Wanted
from node_agent.fusion.sensors.reading_rules import ReadingRules
from node_agent.names import clean_name, counted, file_stem

log = logging.getLogger("beliefmesh")


class JoinedLog:
    """Reads files of any layouts as one. `listed` names the sensors, wanted or not."""

    def __init__(
        self,
        given: Paths,
        roles: Roles,
        period_s: float | None,
        wanted: Wanted,
        listed: Collection[str] = (),
    ) -> None:
        self.given = given
        self.extents: list[Extent] = []
        """Each file that has rows of the wanted nodes gets one as it is read."""
        self._files = _open(given, roles, period_s, wanted, listed)
        first = self._files[0]
        self.timeline = first.timeline
        """All files turn moments into epochs as this does."""
        for file in self._files:
            if file.timeline.has_times != first.timeline.has_times:
                timed, numbered = (file, first) if file.timeline.has_times else (first, file)
                raise InputError(
                    f"{timed.table.path} has times and {numbered.table.path} has numbered epochs, "
                    "so they cannot be one log"
                )

    @property
    def is_wide(self) -> bool:
        return any(file.is_wide for file in self._files)

    def cells(self, model: str) -> Iterator[tuple[str, str]]:
        """Look ahead at each name and value."""
        return itertools.chain.from_iterable(file.cells(model) for file in self._files)

    def read(self, sensors: Mapping[str, Expected], listed_in: Path | None) -> dict[str, RawLog]:
        joined: dict[str, RawLog] = {}
        states: dict[str, dict[str, int]] = {}
        for file in self._files:
            path, repeats = file.table.path, 0
            logs = file.read(sensors, listed_in, states)
            if moments := [own.moments for own in logs.values() if own.moments]:
                ends = min(map(min, moments)), max(map(max, moments))
                self.extents.append(extent_of(file.table, file.timeline, *ends))
            if file.timeline.allows_repeats and not file.has_several_targets:
                _warn_of_restart(file, logs.values())
            for name, own in logs.items():
                if name not in joined or not joined[name].moments:
                    joined[name] = own
                elif own.moments:
                    rows = self._new_rows(name, joined[name], own)
                    repeats += len(own.moments) - len(rows)
                    joined[name].take(own, rows)
            if repeats:
                log.warning(
                    "%s: left out %s that another file has too", path, counted(repeats, "reading")
                )
        return joined

    def by_epoch(self, name: str, raw: RawLog, expected: Expected) -> Readings:
        return self._files[0].by_epoch(name, raw, expected)

    def said(self, raw: RawLog, rules: ReadingRules) -> list[float | str]:
        return self._files[0].said(raw, rules)

    def _new_rows(self, name: str, earlier: RawLog, later: RawLog) -> list[int]:
        """Return the later rows that are no copies, such as exports that overlap would have."""
        old, new = (np.frombuffer(each.moments, np.int64) for each in (earlier, later))
        shared = np.flatnonzero((old >= new.min()) & (old <= new.max())).tolist()
        # Values are compared as text, since a NaN is not equal to itself.
        seen = {(earlier.moments[row], earlier.values[row].hex()) for row in shared}
        pairs = enumerate(zip(later.moments, later.values, strict=True))
        rows = [row for row, (moment, value) in pairs if (moment, value.hex()) not in seen]
        if rows and counts_from_own_start(self.timeline, int(new.max())):
            ends = new[rows].min(), new[rows].max()
            for path, part in earlier.parts():
                if do_overlap(ends, (old[part].min(), old[part].max())):
                    raise InputError(
                        f"{path} and {later.path_of(0)} overlap, with different readings of node "
                        f"{name!r}; {OVERLAP_ADVICE}"
                    )
        return rows


def stem_of(path: Path) -> str:
    return clean_name(unpacked_name(path).stem)


def is_meant_as_log(roles: Roles, headings: list[str]) -> bool:
    """Whether a header has two of a log's three roles, and so is no table of sensors or truth."""
    found = [
        roles.has_when(headings),
        roles.columns("node", headings),
        roles.columns("value", headings),
    ]
    return sum(map(bool, found)) >= 2


def _open(
    given: Paths, roles: Roles, period_s: float | None, wanted: Wanted, listed: Collection[str]
) -> list[ReadingsFile]:
    names = [*listed, *wanted.names]
    name_of_stem = {file_stem(name).casefold(): name for name in names}
    name_of_stem |= {file_stem(name): name for name in names} | {name: name for name in names}
    files = files_in(given)
    named_for = {
        path: name_of_stem.get(stem_of(path)) or name_of_stem.get(stem_of(path).casefold())
        for path in files
    }
    only_name = next(iter(wanted.names)) if len(wanted.names) == 1 else None
    if is_one_file(given) and (only_name or not any(named_for.values())):
        return [ReadingsFile(path, roles, period_s, wanted, only_name) for path in files]
    if any(named_for.values()):
        only_name = None  # Files are named for their nodes here, so the others are not this one's.

    def open_one(path: Path) -> ReadingsFile:
        owner = named_for[path] or only_name or stem_of(path)
        return ReadingsFile(path, roles, period_s, wanted, owner)

    if not wanted.others_are_errors:  # A lone node cannot tell another's wide table from a fault.
        files = {path: not path.exists() for path in files}
    opened = open_each(files, open_one, lambda headings: is_meant_as_log(roles, headings))
    for file in opened:
        if file.owner and file.owner not in names:
            log.warning("passed over %s, which is named for another node", file.table.path)
    return opened


def _warn_of_restart(file: ReadingsFile, logs: Iterable[RawLog]) -> None:
    """The rows may only be out of order, as when two loggers' are joined, so this is no error."""
    lines = (restart_in(file.timeline, own.moments, own.lines) for own in logs)
    if (line := next(filter(None, lines), None)) is not None:
        log.warning(
            "%s, line %d: the time starts again, and rows that share an epoch are averaged; %s",
            *(file.table.path, line, OVERLAP_ADVICE),
        )
