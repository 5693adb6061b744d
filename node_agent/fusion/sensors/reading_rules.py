"""What has to be known of a sensor in order to turn its raw values into readings."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from node_agent.fusion.averages import Residual


def _explains_anything(value: float) -> float:
    return 0.0


def _always(value: float) -> bool:
    return True


@dataclass(frozen=True)
class ReadingRules:
    """Each kind of sensor gives these. `calibrate` makes its own, as it has no sensor yet."""

    reads_states: bool = False
    hold_s: float = 0.0
    """For how long the sensor's last value stands."""
    missing: Collection[float] = ()
    """The numbers that stand for "not heard"."""
    known_states: Collection[str] | None = None
    """The states that were learned, or None if any state is welcome."""
    residual: Residual | None = None
    """The model's own way to subtract readings, or None if they subtract as numbers do."""
    junk_sigma: float | None = None
    """The sigma by which junk is told from noise. Under Gaussian noise nothing is junk."""
    sigmas_outside: Callable[[float], float] = _explains_anything
    """How many sigmas a number lies outside all that the sensor could be expected to read."""
    is_well_in_range: Callable[[float], bool] = _always
    """Whether a number says that the target is near enough for the sensor to go on hearing it."""
