"""The table of belief spaces. To add one, write its class and add it to `Space`."""

from collections.abc import Iterable

from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.spaces.grid import Grid
from node_agent.fusion.spaces.labels import Hypotheses
from node_agent.fusion.spaces.linear import Gaussian

Space = Hypotheses | GaussianSpace
SpaceLike = int | Iterable[object] | Grid | Gaussian | Space


def space_of(given: SpaceLike) -> Space:
    """From a count, labels, a grid or a Gaussian."""
    if isinstance(given, Gaussian):
        return GaussianSpace.of(given)
    return given if isinstance(given, GaussianSpace) else Hypotheses.of(given)


def grid_of(space: Space | None) -> Grid | None:
    return space.grid if isinstance(space, Hypotheses) else None


def axes_of(space: Space) -> int:
    """How many coordinates a position in this space has; 0 if it holds no positions."""
    return space.axes if isinstance(space, GaussianSpace) else 2 * (space.grid is not None)
