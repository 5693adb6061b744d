"""One step of a Gaussian random walk over a grid, in logs."""

import numpy as np

from node_agent.fusion.vectors import Vector, log_sum


def spread(logs: Vector, sigma_x: float, sigma_y: float) -> Vector:
    """The logs of an ny x nx picture after a step along x and then y. Sigmas are in cells.

    The walk is cut at the grid's edge, and the weights that leave each cell are rescaled to 1.
    """
    return _spread_rows(_spread_rows(logs, sigma_x).T, sigma_y).T


def _spread_rows(logs: Vector, sigma: float) -> Vector:
    if sigma == 0:
        return logs
    cells = np.arange(logs.shape[1])
    kernel = -0.5 * ((cells[:, None] - cells) / sigma) ** 2
    kernel -= log_sum(kernel, axis=1)[:, None]
    return np.array([log_sum(row[:, None] + kernel, axis=0) for row in logs])
