"""A sensor at a known place, whose readings say where the target is."""

import math
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from node_agent.fusion.sensors.models import MODELS, SensorModel, find_model
from node_agent.fusion.sensors.reading import Reading
from node_agent.fusion.sensors.reading_rules import ReadingRules
from node_agent.fusion.sensors.site_map import Local, SiteMap
from node_agent.fusion.spaces import Space
from node_agent.fusion.spaces.base import Observation
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.spaces.grid import Grid, GridSpace
from node_agent.fusion.spaces.nonlinear import Nonlinear, Tangent
from node_agent.fusion.vectors import Mask, Rows, Vector, as_vector

_STENCIL = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
_RELATIVE_STEP = 1e-4
_SIGMAS_MAX = 1e50


@dataclass(frozen=True)
class PlacedSensor:
    """A row of the sensor table. It is plain data, so that a launcher can hand it over."""

    space: Space
    model: str
    parameters: dict[str, float]
    dof: float | None = None
    """The degrees of freedom of Student's noise. None stands for Gaussian noise."""
    hold_s: float = 0.0
    """For how long its last value stands."""
    missing: tuple[float, ...] = ()
    """The numbers that stand for "not heard"."""
    weight: float = 1.0
    """A factor on its log-likelihood. Errors that repeat themselves would be too sure at 1."""
    site_map: SiteMap | None = None

    reads_states = False

    @property
    def position(self) -> tuple[float, float]:
        return self.parameters["x"], self.parameters["y"]

    @cached_property
    def fitted(self) -> SensorModel:
        """The model, which on a grid knows what it expects at every cell."""
        if not isinstance(self.space, GridSpace):
            return self.model_without_grid()
        model = self._model_on(self.space.grid)
        if self._map_on_grid is not None:
            model._follow_map(self._map_on_grid)
        return model

    @cached_property
    def _map_on_grid(self) -> Local | None:
        if self.site_map is None or not isinstance(self.space, GridSpace):
            return None
        return self.site_map.on_grid(self.space.grid, self.parameters["sigma"])

    @cached_property
    def _log_of_widths(self) -> Vector | float:
        """The noise's constant cancels only if sigma is the same at every cell."""
        if self._map_on_grid is None:
            return 0.0
        return np.log(self._map_on_grid.sigmas / self.parameters["sigma"])

    def model_without_grid(self) -> SensorModel:
        """The model, for asking about a few points at a time. Its grid is one token cell."""
        x, y = self.position
        return self._model_on(Grid((x + 1, x + 1, 1), (y, y, 1)))

    def _model_on(self, grid: Grid) -> SensorModel:
        noise = {} if self.dof is None else {"dof": self.dof}
        return find_model(self.model)(grid, **noise | self.parameters)

    def need_a_look(self, readings: Vector) -> Mask:
        """Which of these readings may be far from all that the model expects in the space."""
        if not isinstance(self.space, GridSpace):
            return np.zeros(readings.size, bool)  # A Gaussian's target may be anywhere.
        if self.model not in MODELS:
            return np.isfinite(readings)
        lowest, highest = self._expected_range
        are_outside: Mask = (readings < lowest) | (readings > highest)
        return are_outside & np.isfinite(readings)

    def reading_rules(self) -> ReadingRules:
        subtracts_plainly = type(self.fitted).residual is SensorModel.residual
        return ReadingRules(
            hold_s=self.hold_s,
            missing=self.missing,
            residual=None if subtracts_plainly else self.fitted.residual,
            junk_sigma=None if self.dof is None else self.parameters["sigma"],
            sigmas_outside=self._sigmas_outside,
        )

    @cached_property
    def _expected_range(self) -> tuple[float, float]:
        """The lowest and the highest reading that the model expects anywhere in the space."""
        if isinstance(self.space, GridSpace):
            expected = self.fitted._expected
            if self._map_on_grid is not None:
                expected = expected + self._map_on_grid.offsets
            return float(expected.min()), float(expected.max())
        offsets = np.zeros(1) if self.site_map is None else self.site_map.offset
        if self.model == "range":
            return self.parameters["bias"] + float(offsets.min(initial=0)), math.inf
        if self.model == "rss" and self.parameters["exponent"] > 0:
            return -math.inf, self.parameters["p0"] + float(offsets.max(initial=0))
        return -math.inf, math.inf

    def _sigmas_outside(self, value: float) -> float:
        lowest, highest = self._expected_range
        if lowest <= value <= highest:
            return 0.0
        if isinstance(self.space, GridSpace):
            return float(np.abs(self.fitted.sigmas_off(value)).min())
        return max(lowest - value, value - highest) / self.parameters["sigma"]

    def observe(self, reading: Reading) -> Observation:
        seen = Observation(hearing=reading.hearing(listens=not self.hold_s), junk=reading.junk)
        if reading.value is None:
            return seen
        value, seen.is_heard, seen.weight = float(reading.value), True, self.weight
        if isinstance(self.space, GaussianSpace):
            seen.evidence = Nonlinear(
                partial(self._tangent_at, value),
                partial(self._residuals_at, value),
                self._place[: self.space.axes],
                self.dof,
                self.weight,
            )
        else:
            logs = np.asarray(self.fitted.log_likelihood(value), np.float64)
            if self.site_map is not None or self.weight != 1:
                logs = self.weight * (logs - self._log_of_widths)
            seen.evidence = logs
            seen.sigmas_off = cache(partial(self.fitted.sigmas_off, value))
        return seen

    @cached_property
    def _place(self) -> Vector:
        return np.array([self.parameters[axis] for axis in "xyz"])

    def _offsets(self, positions: Rows) -> Rows:
        """From the sensor to each position. One with two coordinates is at the space's height."""
        targets = np.full((len(positions), 3), self.space.height)
        targets[:, : positions.shape[1]] = positions
        targets -= self._place
        return targets

    def _expected(self, offsets: Rows) -> Vector:
        expected = self.fitted.expected(*offsets.T)
        return as_vector(expected, len(offsets), f"{self.model}'s expected()")

    def _residuals_at(self, reading: float, positions: Rows) -> Vector:
        residuals = self.fitted.residual(reading, self._expected(self._offsets(positions)))
        if self.site_map is None:
            return residuals
        return residuals - self.site_map.at(positions, self.parameters["sigma"]).offsets

    def _tangent_at(self, reading: float, position: Vector) -> Tangent:
        """The slopes come from central differences, so that a user's model needs no derivative."""
        (offset,) = self._offsets(position[None])
        step = _RELATIVE_STEP * max(math.hypot(*offset), 1e-3)
        expected = self._expected(offset + step * _STENCIL)
        # The differences are taken as residuals, so that a bearing has no jump at 180 degrees.
        falls = self.fitted.residual(float(expected[0]), expected)
        slopes = (falls[4:] - falls[1:4])[: position.size] / (2 * step)
        residual, sigma = self.fitted.residual(reading, expected)[0], self.parameters["sigma"]
        if self.site_map is not None:
            here = self.site_map.at(position[None], sigma)
            residual, sigma = residual - here.offsets.item(), here.sigmas.item()
            slopes = slopes + self.site_map.slopes_at(position)
        most = _SIGMAS_MAX * sigma
        return Tangent(float(np.clip(residual, -most, most)), slopes, sigma)
