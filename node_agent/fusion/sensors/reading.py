"""What one sensor has to say about one epoch."""

from typing import NamedTuple

from node_agent.fusion.presence import Hearing


class Reading(NamedTuple):
    """The sensor's messages of an epoch, taken together. A log and a live source both give this."""

    value: float | str | None = None
    """A number or a state. None means that the sensor was silent."""
    is_held: bool = False
    """Whether the value is from an earlier epoch, and stands because the sensor has a `hold`."""
    is_pause: bool = False
    """Whether it is silent, but for no longer than it has lately been between two readings."""
    is_cut_off: bool = False
    """Whether the sensor's live source is down."""
    junk: int = 0
    """How many of the epoch's values were left out of `value` as impossible."""

    def hearing(self, *, listens: bool) -> Hearing:
        """The marks for this reading. A sensor `listens` if it reads numbers and has no hold."""
        marks = Hearing.CUT_OFF if self.is_cut_off else Hearing.CONNECTED
        if listens:
            marks |= Hearing.LISTENS
        if self.is_pause:
            marks |= Hearing.PAUSES
        if self.value is not None:
            marks |= Hearing.ANY_VALUE
            if not (self.is_held or isinstance(self.value, str)):
                marks |= Hearing.NEW_NUMBER
        return marks
