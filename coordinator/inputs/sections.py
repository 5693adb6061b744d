"""The sections of a scenario: their keys, and the values that they come to."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from node_agent.errors import InputError
from node_agent.files.sensor_table import SensorFiles
from node_agent.files.text import blaming
from node_agent.fusion.motion import MOTIONS, ConstantVelocity, Motion
from node_agent.fusion.sensors.learned import LEARNED
from node_agent.fusion.sensors.models import STUDENT_DOF, check_parameters, find_model
from node_agent.fusion.spaces import Space, space_of
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.spaces.grid import Grid
from node_agent.fusion.spaces.linear import Gaussian
from node_agent.live.streams import Stream
from node_agent.names import suggestion

Place = Callable[[str], str]
"""From a key to its file and line."""
_NOISES = ("gaussian", "student")
_DOF_MAX = 1e6


class Numbers:
    """Stands for the type of a key that takes one number, or one for each coordinate."""


class NumberList:
    """Stands for the type of a key that takes a list of numbers, or just one."""


class Section(NamedTuple):
    types: Mapping[str, Any]
    required: tuple[str, ...] = ()


SECTIONS: Mapping[str, Section] = {
    "grid": Section({"x": tuple, "y": tuple, "z": float}, ("x", "y")),
    "gaussian": Section({"mean": Numbers, "sigma": Numbers, "z": float}, ("mean", "sigma")),
    "sensors": Section(
        {
            "model": str,
            "noise": str,
            "dof": float,
            "table": Path,
            "learned": Path,
            "map": Path,
            "columns": Mapping,
            "missing": NumberList,
        }
        | {"readings": Stream, "field": str, "truth": Path}  # which are options too
    ),
    "motion": Section(
        {key: Path if model.takes_table else float for key, model in MOTIONS.items()}
    ),
}


def space_from(
    labels: list[Any] | None,
    sections: Mapping[str, dict[str, Any]],
    motion: Motion | None,
    place: Place,
) -> Space | None:
    given = [key for key in ("grid", "gaussian") if key in sections]
    if labels is not None:
        given.append("hypotheses")
    if not given:
        return None
    with blaming(place(given[-1])):
        if len(given) > 1:
            raise InputError("a scenario has only one of hypotheses, [grid] and [gaussian]")
        if "gaussian" in sections:
            return _gaussian(isinstance(motion, ConstantVelocity), **sections["gaussian"])
        return space_of(Grid(**sections["grid"]) if labels is None else labels)


def _gaussian(
    has_velocity: bool, mean: list[float], sigma: list[float], z: float | None = None
) -> GaussianSpace:
    axes = len(mean)
    if axes < 2 or len(sigma) not in (1, axes) or not all(0 < each < 1e50 for each in sigma):
        raise InputError(
            "[gaussian] needs a mean of two or three coordinates, and a sigma above 0, or one "
            "for each"
        )
    check_parameters({"sigma": min(sigma)}, "[gaussian]")
    if axes == 3 and z is not None:
        raise InputError("with three coordinates the height is the third, so leave z out")
    variances = np.broadcast_to(np.square(sigma), axes)
    velocities = axes if has_velocity else 0
    prior = Gaussian(np.r_[mean, np.zeros(velocities)], np.r_[variances, np.ones(velocities)])
    return GaussianSpace.of(prior, axes, z or 0.0)


def space_moving_by(space: Space, motion: Motion | None) -> Space:
    """Return a scenario's space as it would be with this `[motion]`, which may add a velocity."""
    if not isinstance(space, GaussianSpace):
        return space
    return _gaussian(isinstance(motion, ConstantVelocity), **space.as_scenario()["gaussian"])


def sensors_from(section: dict[str, Any], space: Space | None, place: Place) -> SensorFiles | None:
    """None if the section holds only options, which is all that a coordinator needs of it."""
    if not section:
        return None
    model = section.get("model")
    noise = section.pop("noise", _NOISES[0]).lower()
    dof = section.pop("dof", None)
    is_learned = "learned" in section or (model or "").lower() == LEARNED
    with blaming(place("noise")):
        if noise not in _NOISES:
            raise InputError(
                f"noise must be {' or '.join(_NOISES)}, not {noise!r}{suggestion(noise, _NOISES)}"
            )
    with blaming(place("dof")):
        if dof is not None and (noise != "student" or not 0 < dof <= _DOF_MAX):
            raise InputError(
                f'dof is for noise = "student", and must be above 0 and at most {_DOF_MAX:g}'
            )
    with blaming(place("map")):
        if "map" in section and (is_learned or "table" not in section):
            raise InputError("a map is for sensors at known places, which a table must list")
    if is_learned:
        section["model"] = LEARNED
    elif model is not None:
        with blaming(place("sensors")):
            if space is None or not space.axes:
                raise InputError("this section needs a [grid] or a [gaussian]")
            if "table" not in section:
                raise InputError("[sensors] needs table")
        with blaming(place("model")):
            find_model(model)
    return SensorFiles(**section, dof=(dof or STUDENT_DOF) if noise == "student" else None)
