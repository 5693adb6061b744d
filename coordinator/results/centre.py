"""The fusion centre that `--verify` compares with: all the data in one place, in long doubles.

It asks the sensor models what a reading means, and shares no other arithmetic with the nodes. For
a Gaussian belief it linearizes the models by itself.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from coordinator.results import centre_kalman
from coordinator.results.centre_labels import learned_logs, says_nothing
from coordinator.results.centre_motion import ON_GAUSSIANS, ON_LOGS, Array, log_total
from coordinator.results.centre_sensors import linear_reading
from coordinator.supervision.request import AgreedRun
from node_agent.epochs.entries import Entry
from node_agent.files.sources import SensorLog, Source
from node_agent.fusion.sensors.learned import LearnedSensor
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.spaces import FiniteSpace
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.vectors import Vector

_SMALLEST_TRUSTED = 1e-290
_ANYWHERE_M, _ANY_SPEED_M_S = 1e4, 5.0
"""The deviations of the prior from which a track begins afresh."""


class FusionCentre(ABC):
    """A *state* is a belief in the centre's own form, or None where nothing is left possible."""

    first_prior: Any

    def __init__(self, sources: Mapping[str, Source], agreed: AgreedRun) -> None:
        self._sources, self._agreed = sources, agreed
        self._setting = agreed.run.motion and agreed.run.motion.setting

    def evidence(self, epoch: int, excluded: Collection[str]) -> Iterator[tuple[str, Any]]:
        """Of the nodes that have some."""
        left_out = set(excluded)
        for name, source in self._sources.items():
            if name not in left_out and (found := source.observation(epoch).evidence) is not None:
                yield name, found

    def stands_still(self, entry: Entry) -> bool:
        """Whether the belief goes into this epoch as it was, without the motion model."""
        return False

    @abstractmethod
    def update(self, prior: Any, entry: Entry) -> Any:
        """The state after an epoch. Its entry says who took part, and how it was linearized."""

    @abstractmethod
    def predict(self, state: Any) -> Any:
        """Only when tracking."""

    @abstractmethod
    def state_of(self, belief: Vector, filled_from: Any = None) -> Any:
        """A node's belief as a state. `filled_from` has what a posterior is too coarse to hold."""

    @abstractmethod
    def distance(self, belief: Vector, state: Any) -> float:
        """Total variation."""


class _OverHypotheses(FusionCentre):
    """A state is normalized logs."""

    def __init__(
        self,
        sources: Mapping[str, Source],
        agreed: AgreedRun,
        space: FiniteSpace,
        prior: Vector | None,
    ) -> None:
        super().__init__(sources, agreed)
        self._space = space
        self._orders = {name: own.hypotheses.order_for(space) for name, own in sources.items()}
        self._learned = {
            name: (own.sensor, own.readings)
            for name, own in sources.items()
            if isinstance(own, SensorLog) and isinstance(own.sensor, LearnedSensor)
        }
        self._summed: tuple[object, Array] | None = None
        with np.errstate(divide="ignore"):
            self.first_prior = np.log(
                np.ones(space.count) if prior is None else prior, dtype=np.longdouble
            )

    def evidence(self, epoch: int, excluded: Collection[str]) -> Iterator[tuple[str, Vector]]:
        if self._says_nothing(epoch, excluded):
            return
        is_softened = self._agreed.run.has_sensors
        for name, source in self._sources.items():
            if name in excluded:
                continue
            if name in self._learned:
                sensor, readings = self._learned[name]
                logs = learned_logs(sensor, readings.reading_in(epoch), is_softened=is_softened)
            else:
                logs = source.observation(epoch).evidence
            if logs is not None:
                yield name, self._in_order(name, logs)

    def stands_still(self, entry: Entry) -> bool:
        is_present = entry.get("presence") == "present"
        return is_present and self._says_nothing(entry["epoch"], entry["excluded"])

    def _says_nothing(self, epoch: int, excluded: Collection[str]) -> bool:
        if not (self._learned and self._agreed.run.has_sensors):
            return False
        return says_nothing(
            [
                (sensor, readings.reading_in(epoch), self._in_order(name, 1 - sensor.silence))
                for name, (sensor, readings) in self._learned.items()
                if name not in excluded
            ]
        )

    def _in_order(self, name: str, vector: Array) -> Array:
        return vector if (order := self._orders[name]) is None else vector[order]

    def update(self, prior: Array, entry: Entry) -> Array | None:
        epoch, excluded = entry["epoch"], entry["excluded"]
        if self._summed is None or self._summed[0] != (epoch, excluded):
            total: Array = np.zeros(self._space.count, np.longdouble)
            for _, logs in self.evidence(epoch, excluded):
                total += logs.astype(np.longdouble) - np.nan_to_num(logs.max(), neginf=0.0)
            self._summed = (epoch, excluded), total
        logs = prior + self._summed[1]
        return None if logs.max() == -np.inf else (logs := logs - logs.max()) - log_total(logs)

    def predict(self, state: Array) -> Array:
        assert self._agreed.run.motion is not None
        logs = np.maximum(state, -1e305, where=state > -np.inf, out=state.copy()).astype(np.float64)
        return ON_LOGS[self._agreed.run.motion.key](logs, self._space, self._setting)

    def state_of(self, belief: Vector, filled_from: Array | None = None) -> Array:
        logs = np.log(belief, dtype=np.longdouble)
        if filled_from is None:
            return logs
        return np.where(
            belief < _SMALLEST_TRUSTED, np.minimum(filled_from, np.log(_SMALLEST_TRUSTED)), logs
        )

    def distance(self, belief: Vector, state: Array) -> float:
        return float(np.abs(belief - np.exp(state)).sum() / 2)


class _KalmanFilter(FusionCentre):
    """A state is a mean and a covariance.

    The bound is for the likelihoods as they were last linearized. So the centre does not search
    for the target again, but linearizes by itself at the position that the entry names.
    """

    def __init__(
        self, sources: Mapping[str, Source], agreed: AgreedRun, space: GaussianSpace
    ) -> None:
        super().__init__(sources, agreed)
        self._space = space
        self.first_prior = self.state_of(space.state_of(None))

    def update(self, prior: tuple[Array, Array], entry: Entry) -> tuple[Array, Array]:
        axes, (mean, covariance) = self._space.axes, prior
        if entry.get("unsettled") or not np.isfinite(covariance).all():
            return prior
        if entry.get("found_anew"):
            mean = self.first_prior[0]
            deviations = [_ANYWHERE_M] * axes + [_ANY_SPEED_M_S] * (mean.size - axes)
            covariance = np.diag(np.square(deviations, dtype=np.longdouble))
        if "linearized_at" in entry:
            position, spread = np.array(entry["linearized_at"]), None
        else:
            position, spread = mean[:axes].astype(float), covariance[:axes, :axes].astype(float)
        # An entry without `sums` is from a release that took no passes.
        readings = [
            linear_reading(sensor, value, position, spread, counts_miss="sums" in entry)
            for sensor, value in self._readings(entry["epoch"], entry["excluded"])
        ]
        return centre_kalman.updated(mean, covariance, readings)

    def _readings(
        self, epoch: int, excluded: Collection[str]
    ) -> Iterator[tuple[PlacedSensor, float]]:
        """Each sensor that counts in this epoch and has heard something, with its raw value."""
        for name, source in self._sources.items():
            if name in excluded or source.span is None:
                continue
            assert isinstance(source, SensorLog) and isinstance(source.sensor, PlacedSensor)
            if (value := source.readings.at(epoch)) is not None:
                yield source.sensor, float(value)

    def predict(self, state: tuple[Array, Array]) -> tuple[Array, Array]:
        assert self._agreed.run.motion is not None
        matrices = ON_GAUSSIANS[self._agreed.run.motion.key]
        step, noise = matrices(
            self._space.dimensions, self._setting, self._agreed.run.period_s or 1.0
        )
        return step @ state[0], step @ state[1] @ step.T + noise

    def state_of(self, belief: Vector, filled_from: Any = None) -> tuple[Array, Array]:
        return self._space.split(belief.astype(np.longdouble))

    def distance(self, belief: Vector, state: tuple[Array, Array]) -> float:
        return centre_kalman.distance(*self._space.split(belief), *state)


def centre_for(
    sources: Mapping[str, Source], agreed: AgreedRun, prior: Vector | None
) -> FusionCentre:
    if isinstance(space := agreed.run.space, GaussianSpace):
        return _KalmanFilter(sources, agreed, space)
    return _OverHypotheses(sources, agreed, space, prior)
