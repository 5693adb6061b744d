"""Finds out, before a run starts, whether the sensors' places can decide where a target is.

It asks the models what they would read at some trial places, so it suits a user's model too.
"""

import math
from collections.abc import Collection

import numpy as np

from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.spaces import Space
from node_agent.fusion.spaces.grid import GridSpace
from node_agent.fusion.vectors import Mask, Rows, Vector

_SENSORS_TRIED_MAX = 200
_SAME_CHI_SQUARE = 1.0
"""Two places whose expected readings differ by less than this cannot be told apart."""
_MIRROR_SHARE_MAX = 0.05
"""A mirror image must also differ by less than this share of what a move as far along the line
or plane would. Otherwise the sensors are merely noisy, and the belief's radius will say so."""
_FLAT_SLOPE_SHARE = 1e-6


def doubt_about_geometry(sensors: Collection[PlacedSensor], space: Space) -> str | None:
    """A warning if no reading of these sensors could fix a position, and otherwise None."""
    if not sensors or len(sensors) > _SENSORS_TRIED_MAX:
        return None
    site = _Site(list(sensors), space)
    if (blind := site.blind_direction()) is not None:
        is_height = space.axes == 3 and abs(blind[2]) > 0.99
        what = "the target's height" if is_height else "a position"
        return (
            f"these sensors cannot decide {what}: along some direction none of their readings "
            "changes, so only the prior and the motion say where the target is; add a sensor "
            "elsewhere, or of another kind"
        )
    if not site.has_mirror_images():
        return None
    if space.axes == 2:
        return (
            "the sensors stand in a line, so the target's mirror image across it fits as well as "
            "the target; move a sensor off that line, or keep the grid or the first guess to one "
            "side of it"
        )
    return (
        "the sensors lie in one plane, so the target's mirror image across it fits as well as the "
        "target, and near that plane its distance from it is not measured; move a sensor out of "
        "the plane, or give a mean of two coordinates and the target's height as z"
    )


class _Site:
    """The sensors, with the line or plane that comes nearest to holding them all."""

    def __init__(self, sensors: list[PlacedSensor], space: Space) -> None:
        self._space = space
        self._models = [sensor.model_without_grid() for sensor in sensors]
        self._places = np.array([[own.parameters[axis] for axis in "xyz"] for own in sensors])
        self._sigmas = np.array([own.parameters["sigma"] for own in sensors])
        places = self._places[:, : space.axes]
        self._centre = places.mean(axis=0)
        variances, directions = np.linalg.eigh((places - self._centre).T @ (places - self._centre))
        self._across, self._along = directions[:, 0], directions[:, -1]
        self._spread = max(math.sqrt(variances[-1] / len(sensors)), 1.0)

    def blind_direction(self) -> Vector | None:
        """A direction in which no reading changes, if there is one at every trial place."""
        step = 1e-3 * self._spread
        for place in self._trials():
            moves = step * np.eye(place.size)
            slopes = self._sigmas_apart(place + moves, place - moves).T
            if not np.isfinite(slopes).all():
                return None
            _, sizes, directions = np.linalg.svd(slopes)
            if sizes.size == place.size and sizes[-1] > _FLAT_SLOPE_SHARE * sizes[0]:
                return None
        return np.asarray(directions[-1])

    def has_mirror_images(self) -> bool:
        places = self._trials()
        heights = (places - self._centre) @ self._across
        mirrored = places - 2 * np.outer(heights, self._across)
        shifted = places + 2 * np.outer(heights, self._along)
        to_mirror = np.square(self._sigmas_apart(places, mirrored)).sum(axis=1)
        to_shifted = np.square(self._sigmas_apart(places, shifted)).sum(axis=1)
        are_alike = to_mirror < np.minimum(_SAME_CHI_SQUARE, _MIRROR_SHARE_MAX * to_shifted)
        are_possible = self._are_in_space(places) & self._are_in_space(mirrored)
        return bool(are_possible.any() and are_alike[are_possible].all())

    def _trials(self) -> Rows:
        """Some places beside the line or plane. The odd figures keep them off any symmetry."""
        offsets = [
            along * self._along + across * self._across
            for along in (-0.53, 0.17, 0.81)
            for across in (0.31, 0.73)
        ]
        sideways = np.cross(self._along, self._across) if self._space.axes == 3 else 0.0
        return np.asarray(self._centre + self._spread * (np.array(offsets) + 0.23 * sideways))

    def _are_in_space(self, places: Rows) -> Mask:
        if not isinstance(self._space, GridSpace):
            return np.ones(len(places), bool)
        grid = self._space.grid
        lowest, highest = [grid.x[0], grid.y[0]], [grid.x[1], grid.y[1]]
        return np.asarray(((places >= lowest) & (places <= highest)).all(axis=1))

    def _sigmas_apart(self, firsts: Rows, seconds: Rows) -> Rows:
        """For each pair of places, how many sigmas apart each sensor's expected readings are."""
        both = np.full((2 * len(firsts), 3), self._space.height)
        both[:, : self._space.axes] = np.vstack([firsts, seconds])
        apart = np.empty((len(firsts), len(self._models)))
        for column, (model, place) in enumerate(zip(self._models, self._places, strict=True)):
            first, second = np.split(np.asarray(model.expected(*(both - place).T)), 2)
            apart[:, column] = [model.residual(a, b) for a, b in zip(first, second, strict=True)]
        return np.asarray(apart / self._sigmas)
