"""The three ways in which evidence reaches a node's loop: on file, call by call, or live."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from node_agent.fusion.averages import Average
from node_agent.fusion.spaces.base import Observation
from node_agent.limits import LIVE_MESSAGES_MAX, MIB
from node_agent.protocol.clock import MeshClock

_LIVE_EPOCHS_KEPT = 4096
_LIVE_BYTES_KEPT = 16 * MIB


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


@dataclass(slots=True)
class _Arrivals:
    """The values that came within one epoch."""

    average: Average
    count: int = 0
    last: Any = None
    held_until: int = 0


class LiveFeed:
    """Values count for the epoch in which they arrive, by the mesh's clock. Any thread may add."""

    def __init__(
        self,
        average: Callable[[], Average],
        observe: Callable[[Any], Observation],
        hold_s: float = 0.0,
        value_bytes: int = 8,
    ) -> None:
        """`observe` makes evidence of an epoch's average, or of None."""
        self.clock = MeshClock()
        """The agent replaces this with its machine's clock."""
        self._average, self._observe, self._hold_s = average, observe, hold_s
        self._most = min(max(_LIVE_BYTES_KEPT // value_bytes, 4), _LIVE_EPOCHS_KEPT)
        self._lock = threading.Lock()
        self._epochs: dict[int, _Arrivals] = {}
        """The epochs that had any value, in rising order."""
        self._open_from = self._kept_from = 0
        self._early: tuple[Any, float] | None = None
        """The last value from before the time was known, which may have to stand for long."""

    def add(self, value: Any, now_s: float) -> bool:
        """Take a value in. Returns False, and drops it, if the epoch has had its limit."""
        with self._lock:
            self._place_early_value()
            return self._place(value, now_s)

    def has(self, epoch: int) -> bool:
        return True

    def observation(self, epoch: int, *, is_repeat: bool) -> Observation | None:
        with self._lock:
            self._place_early_value()
            self._open_from = max(self._open_from, epoch + 1)
            if epoch < self._kept_from:
                return None
            if own := self._epochs.get(epoch):
                value = own.average.value()
            else:
                earlier = next((self._epochs[e] for e in reversed(self._epochs) if e < epoch), None)
                value = earlier.last if earlier and epoch <= earlier.held_until else None
        return self._observe(value)

    def _place_early_value(self) -> None:
        if self._early is not None:
            early, self._early = self._early, None
            self._place(*early)

    def _place(self, value: Any, now_s: float) -> bool:
        if (epoch := self.clock.epoch_at(now_s)) is None:
            self._early = value, now_s
            return True
        # The clock may have been nudged back, and an epoch's evidence must never change once given.
        epoch = max(epoch, self._open_from, next(reversed(self._epochs), 0))
        if (own := self._epochs.get(epoch)) is None:
            own = self._epochs[epoch] = _Arrivals(self._average())
            if len(self._epochs) > self._most:
                del self._epochs[next(iter(self._epochs))]
                self._kept_from = next(iter(self._epochs))
        if own.count >= LIVE_MESSAGES_MAX:
            return False
        own.average.add(value)
        own.count += 1
        if self._hold_s:
            own.last, own.held_until = value, self.clock.epoch_at(now_s + self._hold_s) or 0
        return True
