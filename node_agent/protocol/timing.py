"""The protocol's waits. Most of them follow from the one timeout that users set."""

TIMEOUT_S = 5.0
JOIN_TIMEOUT_S = 60.0
REPORT_DELAY_S = 0.25
"""A report may wait this long, so that later ones can share its message."""
LIVE_REPORT_DELAY_S = 0.02
# A longer timeout quietens a crowded machine, but a lost message must still be asked for soon.
_BEAT_MAX_S = 5.0


class Timing:
    def __init__(self, timeout_s: float = TIMEOUT_S) -> None:
        self.set_timeout(timeout_s)

    def set_timeout(self, timeout_s: float) -> None:
        self.timeout_s = timeout_s
        self.beat_s = min(timeout_s / 5, _BEAT_MAX_S)
        """The usual time between two signs of life."""
        self.probe_s = self.beat_s / 8
        """The time between two signs of life once an answer is overdue.

        It is short so that many tries fit into a timeout, and a few lost messages do not make a
        living node look dead.
        """
        self.ask_after_s = self.beat_s / 4
        """How long a round's message may be late before it is asked for."""
        self.patience_s = 3 * timeout_s
        """How long a part with no data waits for a silent coordinator to come back.

        A leaving node waits one timeout longer than this for its dismissal.
        """
        self.outage_s = 2 * timeout_s + 2
        """How long a fault can hold a mesh up. A live mesh makes up the epochs of that time."""

    def is_overdue(self, silence_s: float) -> bool:
        return silence_s > 1.25 * self.beat_s

    def pause_in(self, late_s: float) -> float:
        """Return how long this process was held up, given that a tick came `late_s` too late.

        A small delay is ordinary and counts as 0. In a longer one the process could not hear the
        others, so that time must not count as their silence.
        """
        return late_s if late_s > self.beat_s / 2 else 0.0


class Alarm:
    """The time at which a node wants its next tick."""

    def __init__(self, at_s: float) -> None:
        self.at_s = at_s

    def set(self, at_s: float) -> None:
        self.at_s = at_s

    def bring_forward(self, at_s: float) -> None:
        """Make sure that the next tick comes no later than this."""
        if at_s < self.at_s:
            self.at_s = at_s
