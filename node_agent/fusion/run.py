"""What a run is. Every node and the coordinator hold this same value."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from node_agent.errors import InputError
from node_agent.fusion.epochs import start_of
from node_agent.fusion.motion import Motion
from node_agent.fusion.presence import AWAY_AFTER_PERIODS, AWAY_AFTER_S
from node_agent.fusion.spaces import Space
from node_agent.fusion.vectors import Rows, Vector
from node_agent.limits import PERIOD_MAX_S


@dataclass(frozen=True, eq=False)
class RunOutline:
    """As much of a run as one party knows. A relay, for one, may not even know the space."""

    space: Space | None
    prior: Vector | None = None
    """The belief before any evidence, as weights. None stands for the space's own."""
    motion: Motion | None = None
    """With a motion model the run tracks: each epoch's prior is the last belief, moved on."""
    period_s: float | None = None
    is_live: bool = False
    """Whether epochs go by the clock."""
    has_sensors: bool = False
    """Whether the evidence is sensors' readings. Only then does the run have a presence."""
    away_after_s: float | None = None
    """After this long a silence the target is away. None stands for the usual time."""
    is_smoothed: bool = False
    """Whether the record will be smoothed, for which the nodes report their beliefs' tails."""

    @property
    def width(self) -> int | None:
        """How many numbers the mesh adds up for one epoch, if the space is known."""
        if self.space is None:
            return None
        return self.space.width + (self.space.check_width if self.has_sensors else 0)

    def with_space(self, fallback: Space | None) -> "Run":
        """The whole run. `fallback` is its space if this outline has none."""
        space = self.space or fallback
        if space is None:
            raise InputError("the run has no hypotheses")
        return Run(space, **self._all_but_space())

    def without_space(self) -> "RunOutline":
        """For a party that has the space already, since its labels can take many megabytes."""
        return RunOutline(None, **self._all_but_space())

    def _all_but_space(self) -> dict[str, Any]:
        return {
            each.name: getattr(self, each.name) for each in fields(self) if each.name != "space"
        }

    def check_may_be_smoothed(self) -> None:
        if self.is_smoothed and self.is_live:
            raise InputError("--smooth needs a recording, with an end, and this run is live")

    def time_of(self, epoch: int) -> float | None:
        """The epoch's start in Unix seconds, if the run has a period."""
        return None if self.period_s is None else start_of(epoch, self.period_s)


@dataclass(frozen=True, eq=False)
class Run(RunOutline):
    """A run whose space is known, so that it can be fused."""

    space: Space

    @property
    def width(self) -> int:
        return super().width or 0

    @property
    def takes_passes(self) -> bool:
        """Whether an epoch may take several sums, because its readings have to be linearized."""
        return self.has_sensors and self.space.terms_need_prior

    @cached_property
    def away_epochs(self) -> int:
        """How many epochs without a hearing make the target away. Each is 1 s without a period."""
        period_s = self.period_s or 1.0
        away_after_s = self.away_after_s or max(AWAY_AFTER_S, AWAY_AFTER_PERIODS * period_s)
        # 0.9 / 0.3 is just over 3 in floating point, and the user means 3.
        return max(1, math.ceil(away_after_s / period_s - 1e-9))

    @cached_property
    def first_prior(self) -> Rows | None:
        """`prior` as a stack of one state."""
        return None if self.prior is None else self.space.state_of(self.prior)[None]

    @cached_property
    def fitted_motion(self) -> Motion | None:
        """The motion model, with any labels of its own put in the space's order."""
        return None if self.motion is None else self.motion.fitted_to(self.space)

    def check(self, own: RunOutline | None = None) -> None:
        """Raise `InputError` unless the parts suit each other, and a node's `own` space."""
        if own is not None and own.space is not None:
            own.space.order_for(self.space)
        if self.prior is not None and not self.space.is_posterior(self.prior):
            raise InputError("the prior does not suit the hypotheses")
        self.check_may_be_smoothed()
        if self.period_s is None and self.is_live:
            raise InputError("a live run needs a period")
        if self.period_s is not None and not 0 < self.period_s < math.inf:
            raise InputError("the period is impossible")
        if self.away_after_s is not None and not 0 < self.away_after_s <= PERIOD_MAX_S:
            raise InputError("the time after which the target is away is impossible")
        if self.motion is not None:
            try:
                self.motion.fitted_to(self.space)
            except InputError as error:
                raise InputError(f"tracking is impossible: {error}") from None
