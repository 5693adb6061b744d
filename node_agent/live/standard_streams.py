"""Reading lines from standard input and writing them to standard output, at the other side's pace.

Both use the bare file descriptors. A thread that waits in `sys.stdin` or `sys.stdout` holds that
object's lock, and Python cannot then exit cleanly.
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
    """Yield each line of standard input that is not blank, until the input ends.

    A line that is too long is cut to one byte over the limit. It then takes bounded memory, and
    whoever parses it still sees that it was too long.
    """
    rest = b""
    while chunk := _read_some():
        first, *others = chunk.replace(b"\r", b"\n").split(b"\n")
        continued = (rest + first)[: LIVE_MESSAGE_BYTES_MAX + 1]
        # The last piece has no line break yet, so it waits for the next chunk.
        *lines, rest = [continued, *others]
        yield from filter(bytes.strip, lines)
    if rest.strip():
        yield rest


def _read_some() -> bytes:
    """Wait for some input and return it. The result is empty at the end, or after an error."""
    try:
        select.select([0], [], [])  # The parent process may have made the input non-blocking.
        return os.read(0, 1 << 16)
    except OSError:
        return b""


class LinePrinter:
    """This queues lines for standard output, and writes them on a thread of its own."""

    def __init__(self) -> None:
        self._lines: deque[bytes] = deque()
        self._bytes = 0
        """The size of the lines that are queued or being written."""
        self._news = threading.Condition()
        self._may_drop = False
        self._drops = DropLog()
        self._has_reader = True
        threading.Thread(target=self._write, name="beliefmesh-output", daemon=True).start()

    def print(self, text: str, *, may_drop: bool) -> None:
        """Queue a line.

        If the queue is full, this waits for the reader, so that a recording loses no line. With
        `may_drop` it drops the oldest lines instead, because a live run cannot wait.
        """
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
        """Wait until the queue is written, but only briefly in a live run or after a signal."""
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
