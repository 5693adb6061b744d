"""The mesh's clock, which a process keeps as an offset from its own monotonic one.

No node ever reads its host's time of day, so that may be wrong, or be stepped, without harm.
"""

import math

from node_agent.fusion.epochs import epoch_by_clock


class MeshClock:
    def __init__(self) -> None:
        self.offset_s: float | None = None
        self._highest_s = math.inf
        self.period_s: float | None = None
        """Set only where epochs go by the clock."""

    @property
    def _known_s(self) -> float:
        return -math.inf if self.offset_s is None else self.offset_s

    def time_at(self, now_s: float) -> float | None:
        """In Unix seconds."""
        return None if self.offset_s is None else now_s + self.offset_s

    def epoch_at(self, now_s: float) -> int | None:
        """None unless epochs go by the clock, and the time is known."""
        if self.period_s is None or self.offset_s is None:
            return None
        return epoch_by_clock(now_s + self.offset_s, self.period_s)

    def next_epoch_at_s(self, now_s: float) -> float:
        """When, by the monotonic clock, the next epoch will surely have begun."""
        if self.period_s is None or self.offset_s is None:
            return math.inf
        # A microsecond is more than the rounding of a Unix time.
        return now_s + self.period_s - (now_s + self.offset_s) % self.period_s + 1e-6

    def set(self, time_s: float, asked_at_s: float, now_s: float) -> None:
        """It was `time_s` at some moment from asking until now. Move no more than that demands."""
        lowest, self._highest_s = time_s - now_s, time_s - asked_at_s
        # A clock that is far out starts afresh, on the slow side: orphans follow the fastest.
        is_far_ahead = self._known_s - self._highest_s > now_s - asked_at_s
        self.offset_s = lowest if is_far_ahead else max(lowest, min(self._known_s, self._highest_s))

    def catch_up(self, time_s: float, now_s: float, *, is_orphan: bool) -> None:
        """A neighbour's clock said `time_s` at some moment before now.

        While the coordinator answers, that counts only as far as its last answer allows.
        """
        lowest = time_s - now_s if is_orphan else min(time_s - now_s, self._highest_s)
        self.offset_s = max(lowest, self._known_s)
