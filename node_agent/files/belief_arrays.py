"""The arrays in which beliefs are stored, with a row for each epoch."""

from collections.abc import Sequence
from pathlib import Path

from node_agent.files.growing_npy import GrowingNpy
from node_agent.fusion.spaces import Space
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.vectors import Vector

POSTERIOR_FILE, MEAN_FILE, COVARIANCE_FILE = "posterior.npy", "mean.npy", "covariance.npy"
ARRAY_FILES = POSTERIOR_FILE, MEAN_FILE, COVARIANCE_FILE


def shapes_for(space: Space) -> dict[str, tuple[int, ...]]:
    """Each file, and the shape of a row in it. End to end, an epoch's rows are its posterior."""
    if isinstance(space, GaussianSpace):
        size = space.dimensions
        return {MEAN_FILE: (size,), COVARIANCE_FILE: (size, size)}
    return {POSTERIOR_FILE: (space.count,)}


class BeliefArrays:
    def __init__(self, folder: Path, space: Space, keep_rows: int = 0) -> None:
        self._space = space
        self.arrays = [
            GrowingNpy(folder / name, shape, keep_rows, may_be_zero=name == MEAN_FILE)
            for name, shape in shapes_for(space).items()
        ]

    @property
    def rows(self) -> int:
        return self.arrays[0].rows

    def extend(self, posteriors: Sequence[Vector | None]) -> None:
        """None gives a row of NaN."""
        if not isinstance(self._space, GaussianSpace):
            self.arrays[0].extend(posteriors)
            return
        missing = None, [None] * self._space.dimensions
        parts = [missing if each is None else self._space.split(each) for each in posteriors]
        self.arrays[0].extend(mean for mean, _ in parts)
        self.arrays[1].extend(row for _, covariance in parts for row in covariance)

    def close(self) -> None:
        for array in self.arrays:
            array.close()
