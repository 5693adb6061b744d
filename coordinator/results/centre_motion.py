"""The fusion centre's own arithmetic for each motion model. It shares none with the nodes."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from node_agent.fusion.spaces import FiniteSpace

Array = NDArray[Any]
_SAFE_FROM_UNDERFLOW = 1e-250
_VALUES_AT_ONCE = 1 << 21


def log_total(logs: Array) -> Array:
    """log Σ exp along the last axis."""
    peak = np.nan_to_num(logs.max(axis=-1, keepdims=True), neginf=0.0)
    return np.asarray(np.log(np.exp(logs - peak).sum(axis=-1)) + peak[..., 0])


def _carried(logs: Array, log_chances: Callable[[Array], Array]) -> Array:
    """Each row of logs after one step. `log_chances(targets)` is targets x sources.

    A plain product will do for most cells. Those that come out tiny are summed again in logs.
    """
    size, peaks = logs.shape[1], np.nan_to_num(logs.max(axis=1, keepdims=True), neginf=0.0)
    weights, moved = np.exp(logs - peaks), np.empty_like(logs)
    for targets in np.array_split(np.arange(size), size * size // _VALUES_AT_ONCE + 1):
        chances = log_chances(targets)
        plain = weights @ np.exp(chances).T
        moved[:, targets] = np.log(plain) + peaks
        for row in np.flatnonzero((tiny := plain < _SAFE_FROM_UNDERFLOW).any(axis=1)):
            moved[row, targets[tiny[row]]] = log_total(logs[row] + chances[tiny[row]])
    return moved


def _walk_on_grid(logs: Array, space: FiniteSpace, sigma: float) -> Array:
    assert space.grid is not None
    picture = logs.reshape(space.grid.shape)
    for step in (space.grid.x[2], space.grid.y[2]) if sigma else ():
        cells = np.arange(picture.shape[1])
        by_distance = -0.5 * (cells * step / sigma) ** 2
        one_side = np.exp(by_distance).cumsum()
        picture = picture - np.log(one_side + one_side[::-1] - 1)
        picture = _carried(picture, lambda to, d=by_distance, c=cells: d[abs(to[:, None] - c)]).T  # type: ignore[misc]
    return picture.ravel()


def _stay(logs: Array, space: FiniteSpace, stay: float) -> Array:
    if logs.size == 1:
        return logs
    best = logs.argmax()
    weights = np.exp(logs - logs[best])
    others = np.log(weights.sum() - weights) + logs[best]
    others[best] = log_total(np.delete(logs, best))
    return np.asarray(
        np.logaddexp(logs + np.log(stay), others + np.log((1 - stay) / (logs.size - 1)))
    )


def _transitions(
    logs: Array, space: FiniteSpace, table: Mapping[str, Mapping[str, float]]
) -> Array:
    places = [space.index(label) for label in table]
    weights = np.zeros((space.count, space.count))
    weights[np.ix_(places, places)] = [list(row.values()) for row in table.values()]
    chances = np.log(weights) - log_total(np.log(weights))[:, None]
    return np.asarray(_carried(logs[None], lambda targets: chances.T[targets])[0])


def _drift(size: int, sigma: float, period_s: float) -> tuple[Array, Array]:
    return np.eye(size), sigma**2 * np.eye(size)


def _constant_velocity(size: int, acceleration: float, t: float) -> tuple[Array, Array]:
    step, noise = np.eye(size), np.zeros((size, size))
    for position, velocity in enumerate(range(size // 2, size)):
        step[position, velocity] = t
        noise[position, position], noise[velocity, velocity] = t**3 / 3, t
        noise[position, velocity] = noise[velocity, position] = t**2 / 2
    return step, acceleration**2 * noise


ON_LOGS: Mapping[str, Callable[[Array, FiniteSpace, Any], Array]] = {
    "sigma": _walk_on_grid,
    "stay": _stay,
    "transitions": _transitions,
}
"""By a model's key: from logs and its setting to the logs an epoch later."""
ON_GAUSSIANS: Mapping[str, Callable[[int, Any, float], tuple[Array, Array]]] = {
    "sigma": _drift,
    "acceleration": _constant_velocity,
}
"""From the dimensions, its setting and the period to a Kalman filter's F and Q."""
