"""Finds the tables that an option names: a file, a folder, or several of either."""

import logging
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from node_agent.errors import InputError
from node_agent.files.compressed import unpacked_name
from node_agent.files.tables import Sheet
from node_agent.files.text import blaming
from node_agent.names import listing

log = logging.getLogger("beliefmesh")

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".txt", ".log", ".dat")
Opened = TypeVar("Opened")


@dataclass(frozen=True)
class SeveralPaths:
    """Files or folders that were given for one option, and are read as one."""

    paths: tuple[Path, ...]

    def __str__(self) -> str:
        return listing(self.paths, 4)


Paths = Path | SeveralPaths


def as_paths(paths: list[Path]) -> Paths:
    return paths[0] if len(paths) == 1 else SeveralPaths(tuple(paths))


def paths_in(given: Paths | None) -> tuple[Path, ...]:
    if given is None:
        return ()
    return given.paths if isinstance(given, SeveralPaths) else (given,)


def is_one_file(given: Paths) -> bool:
    return isinstance(given, Path) and not _is_folder(given)


def files_in(given: Paths) -> dict[Path, bool]:
    """Return each file once, with whether it was named by itself and not only by its folder."""
    first_names: dict[str, Path] = {}
    files: dict[Path, bool] = {}
    for path in paths_in(given):
        is_named = not _is_folder(path)
        for file in [path] if is_named else _tables_in(path):
            if (earlier := first_names.get(real := os.path.realpath(file))) is not None:
                log.warning("%s is given twice, and is read once", earlier)
                files[earlier] |= is_named
            else:
                first_names[real], files[file] = file, is_named
    return files


def open_each(
    files: dict[Path, bool],
    open_one: Callable[[Path], Opened],
    is_meant: Callable[[list[str]], bool],
) -> list[Opened]:
    """Open the files. Those that must open are marked True, and others may be passed over.

    A folder may also hold tables of other kinds. But a file with a header that passes `is_meant`
    is of the right kind, so its faults are errors.
    """
    opened, refusals = [], []
    for path, must_open in files.items():
        try:
            opened.append(open_one(path))
        except InputError as error:
            if must_open or Sheet(path).find_table(is_meant):
                raise
            refusals.append(error)
    if refusals and not opened:
        raise refusals[0]
    for refusal in refusals:
        log.warning("passed over %s", refusal)
    return opened


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112 (unlike Path.is_dir, it never raises)


def _tables_in(folder: Path) -> Iterator[Path]:
    with blaming(folder):
        paths = sorted(folder.iterdir())
    if others := [path.name for path in paths if not _is_table(path)]:
        log.warning(
            "%s: passed over what is hidden, a folder or not named as a table: %s",
            *(folder, listing(others)),
        )
    if len(others) == len(paths):
        raise InputError(f"{folder}: the folder has no table ({', '.join(_TABLE_SUFFIXES)})")
    return filter(_is_table, paths)


def _is_table(path: Path) -> bool:
    """Excel keeps a file `~$NAME.xlsx` beside a workbook that is open."""
    is_hidden = path.name.startswith((".", "~$"))
    has_suffix = unpacked_name(path).suffix.lower() in _TABLE_SUFFIXES
    return has_suffix and not is_hidden and not _is_folder(path)
