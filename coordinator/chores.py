"""What a coordinator sees to between messages: signals, a time limit, and its standard input."""

import contextlib
import logging
import math
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from types import FrameType

from coordinator.settings import Settings
from coordinator.supervision.supervisor import Supervisor
from node_agent.errors import InputError
from node_agent.limits import NAME_CHARS_MAX
from node_agent.live.messages import node_in, parsed
from node_agent.live.standard_streams import read_lines
from node_agent.names import suggestion
from node_agent.protocol.drops import DropLog

log = logging.getLogger("beliefmesh")

_LINES_WAITING_MAX = 100


@contextlib.contextmanager
def handling(handler: Callable[[int, FrameType | None], object], *numbers: int) -> Iterator[None]:
    """Handle these signals within the block, and then restore the earlier handlers.

    Outside the main thread this does nothing, because Python lets only that thread set a handler.
    """
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, restored in earlier.items():
            signal.signal(number, restored)


class Stopper:
    """This chore stops a live run in an orderly way, after `--duration` or on a signal."""

    def __init__(self, supervisor: Supervisor, settings: Settings) -> None:
        self._supervisor = supervisor
        self._duration_s = settings.duration or math.inf
        self._at_s = time.monotonic() + settings.join_timeout + self._duration_s
        """When to stop. This is brought forward when the run starts, since the duration begins."""
        self.was_signalled = False

    def on_signal(self, number: int, frame: FrameType | None) -> None:
        """Ask for an orderly stop. Exit at once on a second signal, or if the run is not live."""
        if self.was_signalled or not self._supervisor.is_live:
            raise SystemExit(128 + number)
        self.was_signalled = True

    def __call__(self, supervisor: Supervisor) -> None:
        now_s = time.monotonic()
        if supervisor.active is not None:
            self._at_s = min(self._at_s, now_s + self._duration_s)
        if supervisor.is_live and (self.was_signalled or now_s >= self._at_s):
            supervisor.stop(now_s)


class LineRouter:
    """This chore passes each line of standard input on to the node that the line names.

    It reads only once the run has started, and no faster than lines can be passed on. With
    `ends_run`, it stops the run when the input ends.
    """

    def __init__(self, names: Collection[str], wake: Callable[[], None], *, ends_run: bool) -> None:
        self._names, self._wake, self._ends_run = names, wake, ends_run
        self._lines: deque[tuple[str, bytes]] = deque()
        self._room = threading.Semaphore(_LINES_WAITING_MAX)
        self._drops = DropLog()
        self._reader: threading.Thread | None = None

    def __call__(self, supervisor: Supervisor) -> None:
        if self._reader is None:
            if supervisor.active is not None and all(
                m.epoch >= 0 for m in supervisor.roster if m.has_plan
            ):
                self._reader = threading.Thread(
                    target=self._read, name="beliefmesh-input", daemon=True
                )
                self._reader.start()
            return
        has_ended = not (self._reader.is_alive() or self._lines)
        for _ in range(len(self._lines)):
            supervisor.pass_on(*self._lines.popleft())
            self._room.release()
        if has_ended and self._ends_run:
            supervisor.stop(time.monotonic())

    def _read(self) -> None:
        for line in read_lines():
            try:
                addressed = self._addressed(line)
            except InputError as error:
                if text := self._drops.note(error, first=3, what="line"):
                    log.warning("standard input: %s", text)
                continue
            self._room.acquire()
            self._lines.append(addressed)
            self._wake()

    def _addressed(self, line: bytes) -> tuple[str, bytes]:
        """Return the name of the node that a line is for, and the message to give it."""
        message = parsed(line)
        if isinstance(message, str):
            # A name may itself hold a comma.
            commas = (
                place for place, mark in enumerate(message[: 2 * NAME_CHARS_MAX]) if mark == ","
            )
            if (
                cut := next((c for c in commas if message[:c].strip() in self._names), None)
            ) is not None:
                return message[:cut].strip(), message[cut + 1 :].encode()
        name = (
            message.partition(",")[0]
            if isinstance(message, str) and "," in message
            else node_in(message)
        )
        if name is None:
            raise InputError("it is neither NAME,VALUE nor an object with `node`")
        if name not in self._names:
            raise InputError(
                f"no node {name[:40]!r} has a sensor{suggestion(name[:40], self._names)}"
            )
        return name, line
