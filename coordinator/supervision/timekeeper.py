"""The mesh's clock, at the coordinator."""

import math


class Timekeeper:
    """It runs on from the time of day at the start.

    After a resumption that may be wrong, while the nodes have kept good time. So until its first
    plan a resumed coordinator takes the time from them, and tells it to nobody.
    """

    def __init__(self, time_s: float, now_s: float, *, is_resumed: bool) -> None:
        self._own_offset_s = time_s - now_s
        self._nodes_offset_s: float | None = None
        self.is_settled = not is_resumed

    def hear(self, time_s: float, now_s: float) -> None:
        """A node's clock said `time_s` at some moment before now."""
        if not self.is_settled:
            known_s = -math.inf if self._nodes_offset_s is None else self._nodes_offset_s
            self._nodes_offset_s = max(known_s, time_s - now_s)

    def time_at(self, now_s: float) -> float:
        """In Unix seconds."""
        offset_s = self._own_offset_s if self._nodes_offset_s is None else self._nodes_offset_s
        return now_s + offset_s
