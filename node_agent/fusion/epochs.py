"""Epochs, the numbered steps of a run, in each of which the nodes fuse once."""

import math
from fractions import Fraction
from functools import lru_cache

from node_agent.errors import InputError
from node_agent.limits import PERIOD_MAX_S, PERIOD_MIN_S

NANOSECONDS = 10**9
"""How many there are in a second."""
Span = tuple[int, int]
"""The first epoch, and the one after the last."""
NO_EPOCHS: Span = (0, 0)
"""The span of nothing at all."""


def joint_span(spans: list[Span | None]) -> Span | None:
    """The epochs of a run: from the first that any node has to the last."""
    known = [span for span in spans if span is not None]
    return (min(first for first, _ in known), max(stop for _, stop in known)) if known else None


def epoch_at(time_ns: int, period_s: float) -> int:
    """Epoch e holds the times from e · period up to the next. Exact: 0.3 / 0.1 is epoch 3."""
    period = _as_typed(period_s)
    return time_ns * period.denominator // (period.numerator * NANOSECONDS)


def epoch_by_clock(time_s: float, period_s: float) -> int:
    """Return the live epoch that the mesh's clock is in when it reads `time_s`.

    A clock's reading is a float, so this rounds as floats do. A time that was written in a file is
    exact, and belongs in `epoch_at`.
    """
    return math.floor(time_s / period_s)


def check_period(period_s: float) -> None:
    if not PERIOD_MIN_S <= period_s <= PERIOD_MAX_S:
        raise InputError(
            f"--period must be from {PERIOD_MIN_S:g} to {PERIOD_MAX_S:g} seconds, not {period_s}"
        )


def start_of(epoch: int, period_s: float) -> float:
    """When an epoch begins, in Unix seconds."""
    period = _as_typed(period_s)
    return epoch * period.numerator / period.denominator


@lru_cache(maxsize=8)
def _as_typed(period_s: float) -> Fraction:
    """The period as the user typed it: 0.1 is a tenth, and not the float nearest to a tenth."""
    return Fraction(str(period_s))
