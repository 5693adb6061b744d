"""A sensor whose readings under each label were learned by `beliefmesh calibrate`."""

import contextlib
from dataclasses import dataclass

import numpy as np

from node_agent.fusion.averages import Average, Commonest, Mean
from node_agent.fusion.sensors.models import log_density
from node_agent.fusion.spaces import FiniteSpace
from node_agent.fusion.spaces.base import Observation
from node_agent.fusion.vectors import Vector

LEARNED = "learned"


def state_named(text: str) -> str:
    """One spelling for each state: `True` is `true`, and `1.0` is `1`."""
    with contextlib.suppress(ValueError):
        return f"{float(text) + 0.0:.15g}"
    return text.strip().casefold()


@dataclass(frozen=True)
class LearnedSensor:
    """It reads numbers or states. Every vector has a value for each label."""

    space: FiniteSpace
    silence: Vector
    """The chance of an epoch with no reading."""
    means: Vector | None
    sigmas: Vector | None
    states: dict[str, Vector]
    """The chance of each state, given that there is a reading."""
    weight: float = 1.0
    """A factor on its log-likelihood. Sensors that repeat themselves would be too sure at 1."""
    dof: float | None = None
    hold_s: float = 0.0

    position = None

    @property
    def reads_states(self) -> bool:
        return self.means is None

    def average(self) -> Average:
        """A new average, for the readings of one epoch."""
        return Commonest() if self.reads_states else Mean()

    def observe(self, reading: float | str | None) -> Observation:
        if reading is None:
            return Observation(self.weight * np.log(self.silence))
        logs = np.log1p(-self.silence)
        if isinstance(reading, str):
            if reading in self.states:  # A state that was never seen rules nothing out.
                logs += np.log(self.states[reading])
            return Observation(self.weight * logs, True)
        assert self.means is not None and self.sigmas is not None
        sigmas_off = np.clip((reading - self.means) / self.sigmas, -1e100, 1e100)
        logs += log_density(sigmas_off, self.dof) - np.log(self.sigmas)
        return Observation(self.weight * logs, True, sigmas_off=lambda: sigmas_off)
