"""The mesh's clock, as the coordinator keeps it. Live epochs begin and end by this clock."""

import math


class Timekeeper:
    """The clock starts at the host's time of day, and runs on by the monotonic clock (`now_s`).

    A resumed coordinator's time of day may be wrong, while the nodes have kept the mesh's time.
    So until it makes its first plans it takes the time from them, and tells the time to nobody.
    """

    def __init__(self, time_s: float, now_s: float, *, is_resumed: bool) -> None:
        self._began_at_s = now_s
        self._own_offset_s = time_s - now_s
        self._nodes_offset_s: float | None = None
        self.is_resuming = is_resumed
        """Whether this coordinator was resumed, and has not yet made a plan."""

    def hear(self, time_s: float, now_s: float) -> None:
        """Take the time from a node's hello, while resuming.

        A hello is always a little old when it arrives, so the one that puts the clock furthest
        ahead is nearest to the truth.
        """
        known_s = -math.inf if self._nodes_offset_s is None else self._nodes_offset_s
        self._nodes_offset_s = max(known_s, time_s - now_s)

    def stop_resuming(self) -> None:
        """Stop resuming. From now on the nodes take the time from the coordinator."""
        self.is_resuming = False

    def time_at(self, now_s: float) -> float:
        """Return the mesh's time, in Unix seconds."""
        offset_s = self._own_offset_s if self._nodes_offset_s is None else self._nodes_offset_s
        return now_s + offset_s

    def elapsed_s(self, now_s: float) -> float:
        """Return how long this coordinator has been running."""
        return now_s - self._began_at_s
