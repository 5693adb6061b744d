"""The three ways in which evidence reaches a node's loop: on file, call by call, or live."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Any, Protocol

from node_agent.fusion.averages import Average
from node_agent.fusion.sensors.digest import Digest, Digester, reading_in
from node_agent.fusion.sensors.reading import Reading
from node_agent.fusion.sensors.reading_rules import ReadingRules
from node_agent.fusion.spaces.base import Observation
from node_agent.limits import LIVE_MESSAGES_MAX, MIB
from node_agent.protocol.clock import MeshClock

_LIVE_EPOCHS_KEPT = 4096
_LIVE_BYTES_KEPT = 16 * MIB
_OUTAGES_KEPT = 256


class Feed(Protocol):
    """Where a node's evidence comes from."""

    def has(self, epoch: int) -> bool:
        """Whether a new epoch can begin."""

    def observation(self, epoch: int, *, is_repeat: bool) -> Observation | None:
        """An epoch's evidence, or None if that is no longer to be had.

        It may be asked for more than once. A repeat is an epoch that this node has finished, and
        that it goes through again for the sake of nodes that were cut off from it.
        """


class RecordedFeed:
    """A file has every epoch at hand, however often it is asked. A relay's has no `read`."""

    def __init__(self, read: Callable[[int], Observation] | None) -> None:
        self._read = read

    def has(self, epoch: int) -> bool:
        return True

    def observation(self, epoch: int, *, is_repeat: bool) -> Observation:
        return self._read(epoch) if self._read else Observation()


class CallFeed:
    """It holds the evidence of the call that is under way. That of earlier calls is gone."""

    def __init__(self) -> None:
        self.pending: Observation | None = None

    def has(self, epoch: int) -> bool:
        return self.pending is not None

    def observation(self, epoch: int, *, is_repeat: bool) -> Observation | None:
        return None if is_repeat else self.pending


class Gatherer(Protocol):
    """What makes one result of the values that arrive within an epoch."""

    def add(self, value: Any, held_until: int) -> None: ...

    def close(self, epoch: int, period_s: float) -> Any:
        """Return the result for the values that were added since the last call."""


class LiveFeed:
    """Values count for the epoch in which they arrive, by the mesh's clock. Any thread may add."""

    def __init__(
        self,
        gatherer: Gatherer,
        observe: Callable[[int, Any, bool], Observation],
        hold_s: float = 0.0,
        value_bytes: int = 8,
    ) -> None:
        """`observe` makes the evidence of an epoch.

        It gets the epoch, the gatherer's latest result up to then or None, and whether the source
        was cut off in that epoch.
        """
        self.clock = MeshClock()
        """The agent replaces this with its machine's clock."""
        self._gatherer, self._observe, self._hold_s = gatherer, observe, hold_s
        self._most = min(max(_LIVE_BYTES_KEPT // value_bytes, 4), _LIVE_EPOCHS_KEPT)
        self._lock = threading.Lock()
        self._results: dict[int, Any] = {}
        """The results of the closed epochs that had any value, in rising order."""
        self._gathering: int | None = None
        """The epoch whose values the gatherer holds, if there is one."""
        self._count = 0
        """How many values that epoch has had."""
        self._open_from = self._kept_from = 0
        self._early: tuple[Any, float] | None = None
        """The last value from before the time was known, which may have to stand for long."""
        self._outages: deque[tuple[int, int]] = deque(maxlen=_OUTAGES_KEPT)
        """The first and the last epoch of each time that the source was cut off and came back."""
        self._cut_off_from: int | None = None

    def add(self, value: Any, now_s: float) -> bool:
        """Take a value in. Returns False, and drops it, if the epoch has had its limit."""
        with self._lock:
            self._place_early_value()
            return self._place(value, now_s)

    def set_connected(self, is_connected: bool, now_s: float) -> None:
        """Say whether values can arrive. An epoch is cut off if they could not for part of it."""
        with self._lock:
            epoch = max(self.clock.epoch_at(now_s) or 0, self._open_from)
            if not is_connected and self._cut_off_from is None:
                self._cut_off_from = epoch
            elif is_connected and self._cut_off_from is not None:
                self._outages.append((self._cut_off_from, epoch))
                self._cut_off_from = None

    def has(self, epoch: int) -> bool:
        return True

    def observation(self, epoch: int, *, is_repeat: bool) -> Observation | None:
        with self._lock:
            self._place_early_value()
            self._open_from = max(self._open_from, epoch + 1)
            self._close_before(epoch + 1)
            if epoch < self._kept_from:
                return None
            latest = next((self._results[e] for e in reversed(self._results) if e <= epoch), None)
            is_cut_off = self._was_cut_off(epoch)
        return self._observe(epoch, latest, is_cut_off)

    def _was_cut_off(self, epoch: int) -> bool:
        if self._cut_off_from is not None and self._cut_off_from <= epoch:
            return True
        return any(first <= epoch <= last for first, last in self._outages)

    def _place_early_value(self) -> None:
        if self._early is not None:
            early, self._early = self._early, None
            self._place(*early)

    def _place(self, value: Any, now_s: float) -> bool:
        if (epoch := self.clock.epoch_at(now_s)) is None:
            self._early = value, now_s
            return True
        # The clock may have been nudged back, and an epoch's evidence must never change once given.
        epoch = max(epoch, self._open_from, self._gathering or 0)
        self._close_before(epoch)
        if self._count >= LIVE_MESSAGES_MAX:
            return False
        self._gatherer.add(value, self.clock.epoch_at(now_s + self._hold_s) or 0)
        self._gathering, self._count = epoch, self._count + 1
        return True

    def _close_before(self, epoch: int) -> None:
        if self._gathering is None or self._gathering >= epoch:
            return
        closed, self._gathering, self._count = self._gathering, None, 0
        self._results[closed] = self._gatherer.close(closed, self.clock.period_s or 1.0)
        if len(self._results) > self._most:
            del self._results[next(iter(self._results))]
            self._kept_from = next(iter(self._results))


class _Averager:
    """This gathers evidence, which is averaged as it is and never held."""

    def __init__(self, new_average: Callable[[], Average]) -> None:
        self._new_average, self._average = new_average, new_average()

    def add(self, value: Any, held_until: int) -> None:
        self._average.add(value)

    def close(self, epoch: int, period_s: float) -> tuple[int, Any]:
        closed, self._average = self._average, self._new_average()
        return epoch, closed.value()


def feed_of_averages(new_average: Callable[[], Average], value_bytes: int) -> LiveFeed:
    def observe(epoch: int, latest: tuple[int, Any] | None, is_cut_off: bool) -> Observation:
        if latest is None or latest[0] != epoch:
            return Observation(None, False)
        return Observation(latest[1], latest[1] is not None)

    return LiveFeed(_Averager(new_average), observe, value_bytes=value_bytes)


def feed_of_readings(
    rules: ReadingRules, observe: Callable[[Reading], Observation], warn: Callable[[str], None]
) -> LiveFeed:
    def observe_digest(epoch: int, latest: Digest | None, is_cut_off: bool) -> Observation:
        return observe(reading_in(epoch, latest, is_cut_off=is_cut_off))

    return LiveFeed(Digester(rules, warn), observe_digest, rules.hold_s)
