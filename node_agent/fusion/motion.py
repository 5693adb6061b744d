"""Motion models, each of which moves a belief on by some epochs.

A model is one immutable value, so it travels as it is between nodes, scenarios and run.json.
To add one, write its class and add it to `Motion` at the foot of this file.
`--verify` wants its own arithmetic for it, in coordinator/results/centre_motion.py.
"""

import math
import typing
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from node_agent.errors import InputError
from node_agent.fusion.spaces import FiniteSpace, Space
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.spaces.grid import GridSpace
from node_agent.fusion.spaces.kalman import made_definite
from node_agent.fusion.spaces.labels import Hypotheses
from node_agent.fusion.spaces.random_walk import gather, spread
from node_agent.fusion.vectors import Rows, Vector, as_prior, log_of, log_sum
from node_agent.limits import SCALE_MAX, TRANSITION_LABELS_MAX
from node_agent.names import suggestion


class MotionModel(ABC):
    key: ClassVar[str]
    """Names the model in a scenario's `[motion]`."""
    takes_table: ClassVar[bool] = False
    """Whether its setting is a table, and not one number."""
    tag: ClassVar[str]
    """Names the model on the wire."""

    def __init_subclass__(cls) -> None:
        cls.tag = cls.key

    @classmethod
    def of(cls, setting: Any) -> Self:
        """The model for the value that a scenario gives its key."""
        if isinstance(setting, bool) or not isinstance(setting, Real):
            raise InputError(f"the {cls.key} of [motion] must be a number, not {setting!r}")
        return cls(float(setting))  # type: ignore[call-arg]

    @property
    def setting(self) -> Any:
        """The value of its key, as plain numbers and dicts."""
        return getattr(self, self.key)

    @abstractmethod
    def fitted_to(self, space: Space) -> Self:
        """The model for this belief space. Raises `InputError` if it does not suit the space."""

    @abstractmethod
    def predict(self, space: Space, states: Rows, epochs: int, period_s: float) -> Rows:
        """A stack of states as they are `epochs` later. `states` is not written to."""

    def look_back(self, space: Space, logs: Rows) -> Rows:
        """For each hypothesis, the log of the mean of exp(`logs`) over where it goes in an epoch.

        This is the transpose of `predict`. Smoothing needs it of a model for labels or a grid.
        """
        raise TypeError(f"{self} does not move {space}")

    def matrices(self, dimensions: int, seconds: float) -> tuple[Rows, Rows]:
        """The matrix of one step, and its noise. Smoothing needs them of a model for a Gaussian."""
        raise TypeError(f"{self} does not move a Gaussian")

    def __str__(self) -> str:
        return f"{self.key} {self.setting:g}"


@dataclass(frozen=True)
class RandomWalk(MotionModel):
    """A Gaussian step along each axis, with a deviation of `sigma` metres an epoch."""

    key = "sigma"
    sigma: float

    def __post_init__(self) -> None:
        _check_scale(self.key, self.sigma)

    def fitted_to(self, space: Space) -> Self:
        if space.has_labels:
            raise InputError(
                "a random walk needs a [grid] or a [gaussian]; labels move by stay or transitions"
            )
        return self

    def predict(self, space: Space, states: Rows, epochs: int, period_s: float) -> Rows:
        if isinstance(space, GaussianSpace):
            means, covariances = space.split(states)
            drift = self.matrices(space.dimensions, period_s)[1] * epochs
            return space.joined(means, covariances + drift)
        assert isinstance(space, GridSpace)
        grid, sigma = space.grid, self.sigma * math.sqrt(epochs)
        pictures = states.reshape(-1, *grid.shape)
        moved = [spread(each, sigma / grid.x[2], sigma / grid.y[2]) for each in pictures]
        return np.reshape(moved, states.shape)

    def look_back(self, space: Space, logs: Rows) -> Rows:
        assert isinstance(space, GridSpace)
        sigmas = [self.sigma / size for size in space.cell_size]
        pictures = logs.reshape(-1, *space.grid.shape)
        return np.reshape([gather(each, *sigmas) for each in pictures], logs.shape)

    def matrices(self, dimensions: int, seconds: float) -> tuple[Rows, Rows]:
        return np.eye(dimensions), self.sigma**2 * np.eye(dimensions)


@dataclass(frozen=True)
class ConstantVelocity(MotionModel):
    """For a Gaussian of positions and then velocities, which drift by `acceleration` · √seconds."""

    key = "acceleration"
    acceleration: float

    def __post_init__(self) -> None:
        _check_scale(self.key, self.acceleration)

    def fitted_to(self, space: Space) -> Self:
        if not isinstance(space, GaussianSpace) or space.dimensions != 2 * (
            space.axes or space.dimensions // 2
        ):
            raise InputError("an acceleration needs a [gaussian], of positions and then velocities")
        return self

    def predict(self, space: Space, states: Rows, epochs: int, period_s: float) -> Rows:
        assert isinstance(space, GaussianSpace)
        means, covariances = space.split(states)
        step, noise = self.matrices(space.dimensions, epochs * period_s)
        return space.joined(means @ step.T, made_definite(step @ covariances @ step.T + noise))

    def matrices(self, dimensions: int, seconds: float) -> tuple[Rows, Rows]:
        step, unit_noise = _constant_velocity_matrices(dimensions // 2, seconds)
        return step.copy(), self.acceleration**2 * unit_noise


@lru_cache(maxsize=16)
def _constant_velocity_matrices(axes: int, t: float) -> tuple[Rows, Rows]:
    """The step, and the noise for an acceleration of 1. Most epochs need the same two."""
    step = np.kron([[1, t], [0, 1]], np.eye(axes))
    noise = np.kron([[t**3 / 3, t**2 / 2], [t**2 / 2, t]], np.eye(axes))
    return np.asarray(step), np.asarray(noise)


@dataclass(frozen=True)
class Stay(MotionModel):
    """A label holds for another epoch with the chance `stay`. The others share the rest equally."""

    key = "stay"
    stay: float

    def __post_init__(self) -> None:
        if not 0 <= self.stay <= 1:
            raise InputError(f"the stay of [motion] is a chance from 0 to 1, not {self.stay:g}")

    def fitted_to(self, space: Space) -> Self:
        _labels_of(space)
        return self

    def predict(self, space: Space, states: Rows, epochs: int, period_s: float) -> Rows:
        count = space.width
        if count == 1 or self.stay == 1:
            return states
        stay = self.stay
        if epochs > 1:
            stay = 1 / count + (1 - 1 / count) * ((count * stay - 1) / (count - 1)) ** epochs
        # A label's others are those before it and those after it. Subtracting the label from the
        # total would lose them wherever it is far likelier than they are.
        others = np.full(states.shape, -np.inf)
        others[:, 1:] = np.logaddexp.accumulate(states[:, :-1], axis=1)
        after = np.logaddexp.accumulate(states[:, :0:-1], axis=1)[:, ::-1]
        others[:, :-1] = np.logaddexp(others[:, :-1], after)
        kept, moved = log_of(np.clip([stay, (1 - stay) / (count - 1)], 0, 1))
        predicted: Rows = np.logaddexp(states + kept, others + moved)
        return predicted

    def look_back(self, space: Space, logs: Rows) -> Rows:
        """The chances are symmetric, so this is the same as a step forward."""
        return self.predict(space, logs, 1, 1.0)


@dataclass(frozen=True)
class Transitions(MotionModel):
    """From each label, a weight for every label that it may turn into in an epoch."""

    key = "transitions"
    takes_table = True
    labels: FiniteSpace
    weights: bytes
    """K x K float64, with a row for each label that is left. Bytes let two models be compared."""

    def __post_init__(self) -> None:
        count = self.labels.count
        _check_size(count)
        if len(self.weights) != 8 * count**2:
            raise InputError("the transitions do not match their labels")
        for label, row in zip(self.labels.labels, self._matrix, strict=True):
            as_prior(row, count, f"the row of transitions from {label!r}", self.labels.label)

    @classmethod
    def of(cls, setting: Any) -> Self:
        """The model for a DataFrame or for `{from: {to: weight}}`. A missing weight is 0."""
        rows = setting.to_dict("index") if hasattr(setting, "columns") else setting
        if not (isinstance(rows, Mapping) and all(isinstance(r, Mapping) for r in rows.values())):
            raise InputError("transitions must be {from: {to: weight}}, or a pandas DataFrame")
        labels = Hypotheses.of(rows)
        _check_size(labels.count)
        matrix = np.zeros((labels.count, labels.count), "<f8")
        for weights, (label, row) in zip(matrix, rows.items(), strict=True):
            try:
                weights[[labels.index(to) for to in row]] = list(row.values())
            except (TypeError, ValueError) as error:
                raise InputError(f"in the transitions from {label!r}: {error}") from None
        return cls(labels, matrix.tobytes())

    @property
    def setting(self) -> dict[str, dict[str, float]]:
        labels = self.labels.labels
        rows = (dict(zip(labels, row, strict=True)) for row in self._matrix.tolist())
        return dict(zip(labels, rows, strict=True))

    def fitted_to(self, space: Space) -> Self:
        space = _labels_of(space)
        try:
            order = self.labels.order_for(space)
        except InputError as error:
            raise InputError(f"the table of transitions has other labels: {error}") from None
        matrix = self._matrix if order is None else self._matrix[np.ix_(order, order)]
        return type(self)(space, matrix.tobytes())

    def predict(self, space: Space, states: Rows, epochs: int, period_s: float) -> Rows:
        step = self._chances if epochs == 1 else np.linalg.matrix_power(self._chances, epochs)
        return log_sum(states[:, :, None] + log_of(step), axis=1)

    def look_back(self, space: Space, logs: Rows) -> Rows:
        return log_sum(logs[:, None, :] + log_of(self._chances), axis=2)

    def __str__(self) -> str:
        return f"transitions between {self.labels.count:,} labels"

    @property
    def _matrix(self) -> Vector:
        return np.frombuffer(self.weights, "<f8").reshape(self.labels.count, -1)

    @cached_property
    def _chances(self) -> Vector:
        scaled = self._matrix / self._matrix.max(axis=1, keepdims=True)
        return np.asarray(scaled / scaled.sum(axis=1, keepdims=True))


def _labels_of(space: Space) -> FiniteSpace:
    return space.as_finite(
        "a Gaussian moves by sigma or acceleration; stay and transitions are for labels"
    )


def _check_scale(key: str, value: float) -> None:
    if not 0 <= value <= SCALE_MAX:
        raise InputError(
            f"the {key} of [motion] cannot be negative, and must be finite and at most "
            f"{SCALE_MAX:g}, not {value:g}"
        )


def _check_size(count: int) -> None:
    if count > TRANSITION_LABELS_MAX:
        raise InputError(
            f"transitions between {count:,} labels are over the limit of "
            f"{TRANSITION_LABELS_MAX:,}; use stay"
        )


Motion = RandomWalk | ConstantVelocity | Stay | Transitions
MOTIONS: Mapping[str, type[Motion]] = {model.key: model for model in typing.get_args(Motion)}


def motion_from(given: object) -> Motion | None:
    """The model of a `[motion]` section, such as `{"stay": 0.9}`. A bare number is a `sigma`."""
    if given is None or isinstance(given, Motion):
        return given
    if not isinstance(given, Mapping):
        return RandomWalk.of(given)
    if len(given) != 1 or not given.keys() <= MOTIONS.keys():
        hint = suggestion(str(next(iter(given))), MOTIONS) if len(given) == 1 else ""
        raise InputError(f"[motion] needs exactly one of {', '.join(MOTIONS)}{hint}")
    ((key, setting),) = given.items()
    return MOTIONS[key].of(setting)
