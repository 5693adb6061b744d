"""Sensor models: what a sensor would read if the target were at each hypothesis."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from node_agent.errors import InputError
from node_agent.fusion.sensors.site_map import Local
from node_agent.fusion.spaces.grid import Grid
from node_agent.fusion.spaces.linear import Gaussian
from node_agent.fusion.vectors import Vector, as_vector
from node_agent.kinds import as_number, wrong_kind
from node_agent.limits import SCALE_MAX, SCALE_MIN
from node_agent.names import listing, suggestion

STUDENT_DOF = 4.0


class SensorModel(ABC):
    """A reading is `expected` plus noise of scale `sigma`.

    For a model of your own, subclass this, list its columns of the sensor table in `columns`,
    and name it in the scenario as `model = "module:Class"`.

    Args:
        grid: The positions at which the target may be.
        **parameters: The sensor's row: x, y, z, sigma and the model's `columns`. With `dof`, the
            noise is Student's with that many degrees of freedom, and otherwise Gaussian.

    Example:
        >>> sensor = Range(Grid((0, 4, 1), (0, 0, 1)), x=0, y=0, z=0, bias=0, sigma=1)
        >>> sensor.log_likelihood(1.0).tolist()
        [-0.5, -0.0, -0.5, -2.0, -4.5]
    """

    columns: ClassVar[tuple[str, ...]] = ()
    assumed: ClassVar[Mapping[str, float]] = {}
    """What stands in for a column that the sensor table leaves out."""
    _site_values: Local | None = None
    """What the sensor's map says of every cell, if it has one."""

    def __init__(self, grid: Grid, /, **parameters: float) -> None:
        if not isinstance(grid, Grid):
            hint = "; a Gaussian belief takes Linear readings" if isinstance(grid, Gaussian) else ""
            wrong = wrong_kind(f"the first argument of {type(self).__name__}", "a Grid", grid)
            raise InputError(f"{wrong}{hint}")
        self.parameters: Mapping[str, float] = parameters
        self._check_own_parameters()
        x, y = grid.positions()
        dz = np.full(grid.count, grid.z - parameters["z"])
        expected = self.expected(x - parameters["x"], y - parameters["y"], dz)
        self._expected = as_vector(expected, grid.count, f"{type(self).__name__}.expected()")

    def _check_own_parameters(self) -> None:
        """Check those that every model takes. Any others are a subclass's own affair."""
        owner, given = type(self).__name__, self.parameters
        needed = ["x", "y", "z", *self.columns]
        if type(self).log_likelihood is SensorModel.log_likelihood:
            needed.append("sigma")
        if missing := [key for key in needed if key not in given]:
            hint = suggestion(missing[0], given.keys() - needed)
            hint = hint.replace("did you mean", "is it misspelt as")
            raise InputError(f"{owner} needs {listing(needed)}, and lacks {listing(missing)}{hint}")
        numbers = {key: as_number(given[key], f"the {key} of {owner}") for key in needed}
        check_parameters(numbers, owner)
        dof = None if "dof" in self.columns else given.get("dof")
        if dof is not None and not 0 < as_number(dof, f"the dof of {owner}") <= SCALE_MAX:
            raise InputError(f"the dof of {owner} must be above 0 and finite, not {dof}")

    def _follow_map(self, at_cells: Local) -> None:
        """From now on, `sigmas_off` takes a map's offsets and sigmas into account."""
        self._site_values = at_cells

    @abstractmethod
    def expected(self, dx: Vector, dy: Vector, dz: Vector) -> Vector:
        """The noiseless reading for a target at each offset from the sensor."""

    def residual(self, reading: float, expected: Vector) -> Vector:
        """How far a reading is from each expected one."""
        return reading - expected

    def sigmas_off(self, reading: float) -> Vector:
        """The residual at every cell, in units of sigma."""
        reading = as_number(reading, "a reading")
        with np.errstate(over="ignore"):
            residuals = self.residual(reading, self._expected)
            if self._site_values is None:
                return residuals / self.parameters["sigma"]
            return (residuals - self._site_values.offsets) / self._site_values.sigmas

    def log_likelihood(self, reading: float) -> Vector:
        """A reading's log-likelihood at every cell. Its constant is left out, as that cancels."""
        dof = None if "dof" in self.columns else self.parameters.get("dof")
        return log_density(self.sigmas_off(reading), dof)


def check_parameters(parameters: Mapping[str, float], owner: str) -> None:
    """Refuse values that are not finite, or whose squares float64 could not work with."""
    for key, value in parameters.items():
        if key == "sigma" and not SCALE_MIN <= value <= SCALE_MAX:
            raise InputError(
                f"the sigma of {owner} must be above 0, from {SCALE_MIN:g} to {SCALE_MAX:g}, "
                f"not {value:g}"
            )
        if not abs(value) <= SCALE_MAX:
            raise InputError(f"the {key} of {owner} must be within ±{SCALE_MAX:g}, not {value:g}")


def log_density(sigmas_off: Vector, dof: float | None) -> Vector:
    """The log-density of Student's noise, or without `dof` of Gaussian noise, less its constant."""
    with np.errstate(over="ignore"):
        if dof is None:
            return -0.5 * sigmas_off**2
        return -(dof + 1) / 2 * np.log1p(np.minimum(sigmas_off**2 / dof, 1e300))


def distance(dx: Vector, dy: Vector, dz: Vector) -> Vector:
    return np.sqrt(dx**2 + dy**2 + dz**2)


class SignalStrength(SensorModel):
    """p0 - 10 · exponent · log10(max(d, 1)). The floor of 1 m keeps it finite at the sensor.

    Example:
        >>> grid = Grid((0, 100, 10), (0, 0, 1))
        >>> radio = SignalStrength(grid, x=0, y=0, z=0, p0=-59, exponent=2, sigma=4)
        >>> grid.position(radio.log_likelihood(-79).argmax())  # 20 dB weaker than at 1 m
        (10.0, 0.0)
    """

    columns = ("p0", "exponent")
    assumed: ClassVar[Mapping[str, float]] = {"p0": -59.0, "exponent": 2.0, "sigma": 4.0}

    def expected(self, dx: Vector, dy: Vector, dz: Vector) -> Vector:
        decades: Vector = np.log10(np.maximum(distance(dx, dy, dz), 1.0))
        return self.parameters["p0"] - 10 * self.parameters["exponent"] * decades


class Range(SensorModel):
    """d + bias, in metres.

    Example:
        >>> grid = Grid((0, 5, 1), (0, 0, 1))
        >>> anchor = Range(grid, x=0, y=4, z=0, bias=0.2, sigma=0.15)
        >>> grid.position(anchor.log_likelihood(5.2).argmax())
        (3.0, 0.0)
    """

    columns = ("bias",)
    assumed: ClassVar[Mapping[str, float]] = {"bias": 0.0, "sigma": 0.15}

    def expected(self, dx: Vector, dy: Vector, dz: Vector) -> Vector:
        return distance(dx, dy, dz) + self.parameters["bias"]


class Bearing(SensorModel):
    """The angle to the target in degrees, anticlockwise from the sensor's `heading`, or from +x.

    Example:
        >>> grid = Grid((0, 5, 1), (2, 2, 1))
        >>> array = Bearing(grid, x=0, y=0, z=0, sigma=5)
        >>> grid.position(array.log_likelihood(45).argmax())
        (2.0, 2.0)
    """

    def expected(self, dx: Vector, dy: Vector, dz: Vector) -> Vector:
        heading = as_number(self.parameters.get("heading", 0.0), "the heading of a bearing sensor")
        return np.degrees(np.arctan2(dy, dx)) - heading

    def residual(self, reading: float, expected: Vector) -> Vector:
        return (reading - expected + 180) % 360 - 180


MODELS: Mapping[str, type[SensorModel]] = {
    "rss": SignalStrength,
    "range": Range,
    "bearing": Bearing,
}


def find_model(name: str) -> type[SensorModel]:
    """A built-in model, or the class that `module:Class` names."""
    if name.lower() in MODELS:
        return MODELS[name.lower()]
    module, _, attribute = name.partition(":")
    if not attribute:
        raise InputError(
            f"unknown sensor model {name!r}: use {', '.join(MODELS)}, learned or module:Class"
            f"{suggestion(name, [*MODELS, 'learned'])}"
        )
    try:
        model = getattr(importlib.import_module(module), attribute)
    except Exception as error:  # The module is the user's own code, and may raise anything.
        hint = "; is it on PYTHONPATH?" if isinstance(error, ModuleNotFoundError) else ""
        raise InputError(f"cannot load the model {name!r}: {error}{hint}") from None
    if not (isinstance(model, type) and issubclass(model, SensorModel)):
        raise InputError(f"the model {name!r} is not a subclass of beliefmesh.SensorModel")
    if isinstance(model.columns, str):
        raise InputError(f"the columns of {name!r} must be a tuple: ({model.columns!r},)")
    return model
