"""Every wait in the protocol, as a share of the one timeout that users set."""

from dataclasses import dataclass

TIMEOUT_S = 5.0
JOIN_TIMEOUT_S = 60.0
REPORT_DELAY_S = 0.025
"""How long a report may wait for others to share its message."""


@dataclass(slots=True)
class Timing:
    timeout_s: float = TIMEOUT_S

    @property
    def beat_s(self) -> float:
        """Between signs of life."""
        return min(self.timeout_s / 5, 1.0)

    @property
    def probe_s(self) -> float:
        """Between signs of life once an answer is overdue, so that loss does not pass for death."""
        return self.beat_s / 8

    @property
    def ask_after_s(self) -> float:
        """How long a round's message may be late before it is asked for."""
        return self.beat_s / 4

    @property
    def patience_s(self) -> float:
        """How long a node that is stuck waits for a silent coordinator to come back."""
        return 3 * self.timeout_s

    def is_overdue(self, silence_s: float) -> bool:
        return silence_s > 1.25 * self.beat_s

    def pause_in(self, late_s: float) -> float:
        """How long this process was itself held up, which must not count against the others."""
        return late_s if late_s > self.beat_s / 2 else 0.0
