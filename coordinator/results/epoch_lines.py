"""Reads and writes epochs.jsonl. An epoch is on record once its whole line is in that file."""

import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import cast

from coordinator.results.folder import write_all
from node_agent.epochs.entries import Entry, as_line
from node_agent.errors import InputError
from node_agent.files.text import blaming
from node_agent.files.writing import writing_to


class EpochLines:
    def __init__(self, path: Path | None) -> None:
        """Open the file at `path`, or a temporary file if there is no path."""
        self._path = path or Path(tempfile.gettempdir())
        with writing_to(self._path):
            self._file = (
                path.open("a+b", buffering=0)
                if path
                else tempfile.TemporaryFile("a+b", buffering=0)
            )

    def append(self, entries: Sequence[Entry]) -> None:
        write_all(self._file, "\n".join([*map(as_line, entries), ""]).encode(), self._path)

    def __iter__(self) -> Iterator[bytes]:
        """Yield the whole lines, without their ends. Several readers may do so at once."""
        offset, rest = 0, b""
        while chunk := os.pread(self._file.fileno(), 1 << 18, offset):
            offset += len(chunk)
            *lines, rest = (rest + chunk).split(b"\n")
            yield from lines

    def recover(self) -> Iterator[Entry]:
        """Yield the entries that outlived a crash, and cut off what follows the last of them."""
        whole, is_damaged = 0, False
        with blaming(f"cannot resume from {self._path}"):
            for line in self:
                try:
                    entry = dict(json.loads(line))
                except (ValueError, TypeError):
                    is_damaged = True
                    continue
                if is_damaged or not {"epoch", "status", "top"} <= entry.keys():
                    raise InputError("it is damaged")
                whole += len(line) + 1
                yield cast(Entry, entry)
            self._file.truncate(whole)

    def close(self) -> None:
        self._file.close()
