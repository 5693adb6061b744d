"""Lines in on standard input and out on standard output, at whatever pace the other side has.

Both use the bare descriptors, since Python cannot exit while a thread waits in `sys.stdin`.
"""

import logging
import os
import select
import sys
import threading
from collections import deque
from collections.abc import Iterator
from typing import Self

from node_agent.limits import LIVE_MESSAGE_BYTES_MAX, MIB
from node_agent.protocol.drops import DropLog

log = logging.getLogger("beliefmesh")

_UNREAD_BYTES_MAX = 1 * MIB
_LAST_LINES_S = 2.0


def read_lines() -> Iterator[bytes]:
    """Those that are not blank. One that is too long is cut just past the limit."""
    rest = b""
    while chunk := _read_some():
        first, *others = chunk.replace(b"\r", b"\n").split(b"\n")
        *lines, rest = (rest + first)[: LIVE_MESSAGE_BYTES_MAX + 1], *others
        yield from filter(bytes.strip, lines)
    if rest.strip():
        yield rest


def _read_some() -> bytes:
    try:
        select.select([0], [], [])  # the parent may have made it non-blocking
        return os.read(0, 1 << 16)
    except OSError:
        return b""


class LinePrinter:
    """A reader that lags holds a recording up, and misses lines of a live run."""

    def __init__(self) -> None:
        self._lines: deque[bytes] = deque()
        self._bytes = 0
        self._news = threading.Condition()
        self._may_drop = False
        self._drops = DropLog()
        self._has_reader = True
        threading.Thread(target=self._write, name="beliefmesh-output", daemon=True).start()

    def print(self, text: str, *, may_drop: bool) -> None:
        line, self._may_drop = f"{text}\n".encode(sys.stdout.encoding, "backslashreplace"), may_drop
        with self._news:
            self._news.wait_for(
                lambda: may_drop or self._bytes < _UNREAD_BYTES_MAX or not self._has_reader
            )
            if not self._has_reader:
                return
            self._lines.append(line)
            self._bytes += len(line)
            while may_drop and self._bytes > _UNREAD_BYTES_MAX and len(self._lines) > 1:
                self._bytes -= len(self._lines.popleft())
                if warning := self._drops.note(
                    "standard output is read too slowly", first=1, what="line"
                ):
                    log.warning("%s", warning)
            self._news.notify_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        is_hurried = isinstance(error, SystemExit | KeyboardInterrupt)
        with self._news:
            wait_s = _LAST_LINES_S if self._may_drop or is_hurried else None
            self._news.wait_for(lambda: not (self._bytes and self._has_reader), wait_s)

    def _write(self) -> None:
        while self._has_reader:
            with self._news:
                self._news.wait_for(lambda: self._lines)
                line = self._lines.popleft()
            try:
                rest = memoryview(line)
                while rest:
                    select.select([], [1], [])
                    rest = rest[os.write(1, rest) :]
            except OSError:
                log.warning("standard output was closed, so epochs are no longer printed")
                self._has_reader = False
            with self._news:
                self._bytes -= len(line)
                self._news.notify_all()
