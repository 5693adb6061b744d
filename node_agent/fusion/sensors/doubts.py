"""Noticing that a sensor reads things which its model knows nothing of."""

from collections import deque
from collections.abc import Callable

from node_agent.fusion.sensors.reading_rules import ReadingRules
from node_agent.names import listing

_UNSEEN_STATES_NAMED = 5
_ODD_SIGMAS = 5
_EPOCHS_JUDGED, _ODD_EPOCHS_MIN = 10, 8
"""The units are in doubt once 8 of 10 epochs in a row are odd, so a few outliers do not count."""


class Doubts:
    """This calls `warn` once for each doubt, with a text that can follow the sensor's name."""

    def __init__(self, rules: ReadingRules, warn: Callable[[str], None]) -> None:
        self._rules, self._warn = rules, warn
        self._unseen: set[str] = set()
        self._are_odd: deque[bool] = deque(maxlen=_EPOCHS_JUDGED)
        self._latest = 0.0
        self._has_doubted_units = False

    def note_state(self, state: str) -> None:
        known = self._rules.known_states
        if known is None or state in known or state in self._unseen:
            return
        if len(self._unseen) < _UNSEEN_STATES_NAMED:
            self._unseen.add(state)
            self._warn(
                f"read a state that was never learned, and which tells little: {state[:40]!r}; "
                f"it knows {listing(known)}"
            )

    def note_number(self, value: float) -> None:
        """Take note of an epoch's value."""
        if self._has_doubted_units:
            return
        self._latest = value
        self._are_odd.append(self._rules.sigmas_outside(value) > _ODD_SIGMAS)
        if self._are_odd[-1] and sum(self._are_odd) >= _ODD_EPOCHS_MIN:
            self._doubt_units()

    def note_end(self) -> None:
        """Judge a log that has ended before it had enough epochs for the usual rule."""
        if not self._has_doubted_units and len(self._are_odd) > 1 and all(self._are_odd):
            self._doubt_units()

    def _doubt_units(self) -> None:
        self._has_doubted_units = True
        self._warn(
            f"keeps reading values such as {self._latest:.6g}, far from all that its model "
            "expects. Are they in other units? If one stands for nothing heard, list it under "
            "`missing` in [sensors]"
        )
