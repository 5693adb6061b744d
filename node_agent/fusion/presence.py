"""Presence: whether a belief says anything about the world. docs/presence.md has the rules.

Each node says what its own sensor has heard by setting marks, of which the mesh takes the union.
All nodes then apply the same rules to the same marks, and so they come to the same presence.
"""

from dataclasses import dataclass, replace
from enum import IntFlag, auto
from typing import Literal, Self

Presence = Literal["present", "away", "unknown"]
AWAY_AFTER_S, AWAY_AFTER_PERIODS = 30.0, 3
"""Unless the user says otherwise, a target is away after the longer of these two silences."""
_MISFIT_WINDOW = 7
"""Presence is unknown while most of this many epochs misfit, so that outliers do not count."""


def means_away(true_label: str) -> bool:
    """Say whether a truth file's label is a word for an absence. Home Assistant's is `not_home`."""
    return true_label.casefold() in ("away", "not_home")


class Hearing(IntFlag):
    """What a sensor says of one epoch. In a union of these, a flag means that some sensor does."""

    NEW_NUMBER = auto()
    """It has read a number in this very epoch."""
    ANY_VALUE = auto()
    """It has a number or a state, which may be held over from an earlier epoch."""
    LISTENS = auto()
    """It reads numbers and has no hold, so it speaks for as long as it hears the target."""
    PAUSES = auto()
    """It is silent, but for no longer than it usually is between two readings."""
    CONNECTED = auto()
    """Its readings can reach its node."""
    CUT_OFF = auto()
    """Its live source is down, so its silence means nothing."""

    @property
    def has_heard_target(self) -> bool:
        """States and held values count only in a mesh that has nothing better to go by.

        Otherwise a motion sensor that says `off` for a day would keep the target present.
        """
        if Hearing.NEW_NUMBER in self:
            return True
        return Hearing.ANY_VALUE in self and Hearing.LISTENS not in self


@dataclass(frozen=True, slots=True)
class Watch:
    """What presence has to remember of the epochs so far."""

    silent_from: int
    """The epoch after the last in which the target was heard, or else the run's first."""
    was_heard: bool = False
    misfits: tuple[bool, ...] = ()
    """For each of the latest epochs that could be judged, whether no hypothesis explained it."""
    is_in_doubt: bool = False
    """Whether a Gaussian's last search has left open where the target is."""
    strained: int = 0
    """For how many epochs in a row a Gaussian's track has been in doubt or far from a reading."""
    strain_excused: int = 0
    """The track is challenged once `strained` is above this. A failed challenge raises it."""

    @property
    def has_misfit(self) -> bool:
        return 2 * sum(self.misfits) > len(self.misfits)

    def after(self, epoch: int, hearing: Hearing, away_epochs: int) -> Self:
        """The watch one epoch on."""
        if hearing.has_heard_target:
            return replace(self, silent_from=epoch + 1, was_heard=True)
        return replace(self, misfits=()) if self._is_away(epoch, away_epochs) else self

    def with_fit(self, is_misfit: bool, window: int = _MISFIT_WINDOW) -> Self:
        """The watch once it has taken note of whether an epoch's readings were explained."""
        return replace(self, misfits=(*self.misfits, is_misfit)[-window:])

    def _is_away(self, epoch: int, away_epochs: int) -> bool:
        return epoch + 1 - self.silent_from >= away_epochs

    def presence(self, epoch: int, hearing: Hearing, away_epochs: int) -> Presence:
        """The presence in the epoch that this watch has just been moved on to."""
        if self._is_away(epoch, away_epochs):
            # A sensor that is cut off might be hearing the target right now.
            return "unknown" if Hearing.CUT_OFF in hearing else "away"
        is_deaf = Hearing.CUT_OFF in hearing and Hearing.CONNECTED not in hearing
        if not self.was_heard or (is_deaf and not hearing.has_heard_target):
            return "unknown"
        return "unknown" if self.has_misfit or self.is_in_doubt else "present"
