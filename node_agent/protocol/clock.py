"""The mesh's clock, which a process keeps as an offset from its own monotonic one.

No node ever reads its host's time of day, so that may be wrong, or be stepped, without harm.
"""

import math

from node_agent.fusion.epochs import epoch_by_clock


class MeshClock:
    def __init__(self) -> None:
        self.offset_s: float | None = None
        """The mesh's time minus the monotonic time, once the former is known."""
        self._highest_s = math.inf
        """The largest offset that agrees with the coordinator's last answer."""
        self.period_s: float | None = None
        """The length of an epoch. It is set only in a live run, where epochs go by the clock."""

    def count_epochs(self, period_s: float | None) -> None:
        """Let epochs go by the clock from now on."""
        self.period_s = period_s

    @property
    def _known_s(self) -> float:
        """The offset, or a value below every offset while it is unknown."""
        return -math.inf if self.offset_s is None else self.offset_s

    def time_at(self, now_s: float) -> float | None:
        """Return the mesh's time in Unix seconds, if it is known."""
        return None if self.offset_s is None else now_s + self.offset_s

    def epoch_at(self, now_s: float) -> int | None:
        """Return the epoch that is under way, or None unless the run is live and the time known."""
        if self.period_s is None or self.offset_s is None:
            return None
        return epoch_by_clock(now_s + self.offset_s, self.period_s)

    def next_epoch_at_s(self, now_s: float) -> float:
        """Return the monotonic time at which the next epoch will surely have begun."""
        if self.period_s is None or self.offset_s is None:
            return math.inf
        # The added microsecond keeps the rounding of a Unix time from waking us too early.
        return now_s + self.period_s - (now_s + self.offset_s) % self.period_s + 1e-6

    def set(self, time_s: float, asked_at_s: float, now_s: float) -> None:
        """Take in the coordinator's answer to a question that we sent at `asked_at_s`.

        Its clock read `time_s` at some moment between the question and now, which gives a range
        for the offset. The offset moves no further than is needed to bring it into that range.
        """
        lowest, self._highest_s = time_s - now_s, time_s - asked_at_s
        # A clock that was far ahead goes to the slow end of the range. Orphans follow the fastest
        # clock among them, so an error on the fast side would spread.
        is_far_ahead = self._known_s - self._highest_s > now_s - asked_at_s
        self.offset_s = lowest if is_far_ahead else max(lowest, min(self._known_s, self._highest_s))

    def catch_up(self, time_s: float, now_s: float, *, is_orphan: bool) -> None:
        """Move forward if we are behind a neighbour, whose clock read `time_s` a moment ago.

        This keeps orphans together. While the coordinator answers, the clock moves only as far
        as its last answer allows.
        """
        lowest = time_s - now_s if is_orphan else min(time_s - now_s, self._highest_s)
        self.offset_s = max(lowest, self._known_s)
