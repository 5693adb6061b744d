"""A sensor whose readings under each label were learned by `beliefmesh calibrate`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from node_agent.fusion.sensors.models import log_density
from node_agent.fusion.sensors.reading import Reading
from node_agent.fusion.sensors.reading_rules import ReadingRules
from node_agent.fusion.spaces import FiniteSpace
from node_agent.fusion.spaces.base import Observation
from node_agent.fusion.vectors import Vector

LEARNED = "learned"
_UNSEEN_SILENCE = 0.1
"""The chance of a silence whose cause no calibration walk shows, such as a pulled plug."""
_SILENCE_WELL_IN_RANGE = 0.2
_UNSEEN_STATE = 0.4
"""The chance that a state has nothing to do with the target, as when a visitor trips a sensor."""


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
    missing: tuple[float, ...] = ()
    """The numbers that stand for "not heard"."""

    position = None

    @property
    def reads_states(self) -> bool:
        return self.means is None

    def reading_rules(self) -> ReadingRules:
        if self.sigmas is None:
            return ReadingRules(reads_states=True, hold_s=self.hold_s, known_states=[*self.states])
        return ReadingRules(
            hold_s=self.hold_s,
            missing=self.missing,
            junk_sigma=None if self.dof is None else self._widest_sigma(self.sigmas),
            sigmas_outside=self._sigmas_outside,
            is_well_in_range=self._is_well_in_range,
        )

    def _widest_sigma(self, sigmas: Vector) -> float:
        """The sigma by which junk is told from noise.

        Labels under which the sensor hardly hears are left out, as their sigmas are guesses. Nor
        may one label with a very wide sigma let junk in under all the others.
        """
        chances = 1 - self.silence
        learned = sigmas[chances >= chances.max() / 2]
        return float(min(learned.max(), 2 * np.median(learned)))

    def _is_well_in_range(self, value: float) -> bool:
        """Whether the sensor is seldom silent under the labels that this value points to."""
        logs = self._log_of_number(self._sigmas_off(value)) + np.log1p(-self.silence)
        return bool(self.space.posterior_of(logs) @ self.silence < _SILENCE_WELL_IN_RANGE)

    def _sigmas_off(self, value: float) -> Vector:
        assert self.means is not None and self.sigmas is not None
        with np.errstate(over="ignore"):
            return np.clip((value - self.means) / self.sigmas, -1e100, 1e100)

    def _log_of_number(self, sigmas_off: Vector) -> Vector:
        assert self.sigmas is not None
        return log_density(sigmas_off, self.dof) - np.log(self.sigmas)

    def _sigmas_outside(self, value: float) -> float:
        assert self.means is not None and self.sigmas is not None
        if self.means.min() <= value <= self.means.max():
            return 0.0
        return float(np.abs(self._sigmas_off(value)).min())

    def observe(self, reading: Reading) -> Observation:
        listens = not (self.reads_states or self.hold_s)
        seen = Observation(
            is_heard=reading.value is not None,
            hearing=reading.hearing(listens=listens),
            chances_of_hearing=1 - self.silence if listens else None,
            junk=reading.junk,
        )
        if reading.value is None:
            if not (reading.is_pause or reading.is_cut_off):
                seen.evidence = self.weight * self._log_of_silence
            return seen
        if isinstance(reading.value, str):
            logs = self._log_of_state(reading.value)
        else:
            sigmas_off = self._sigmas_off(reading.value)
            logs = self._log_of_number(sigmas_off)
            seen.sigmas_off = lambda: sigmas_off
        seen.evidence = self.weight * (logs + np.log1p(-self.silence))
        return seen

    @cached_property
    def _log_of_silence(self) -> Vector:
        return np.log(_UNSEEN_SILENCE + (1 - _UNSEEN_SILENCE) * self.silence)

    def _log_of_state(self, state: str) -> Vector:
        if state not in self.states:  # A state that was never seen rules nothing out.
            return np.zeros(self.space.count)
        return np.log((1 - _UNSEEN_STATE) * self.states[state] + _UNSEEN_STATE / len(self.states))
