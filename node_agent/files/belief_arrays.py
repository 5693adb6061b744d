"""The arrays in which beliefs are stored, with a row for each epoch."""

import math
from collections.abc import Sequence
from pathlib import Path

from node_agent.files.growing_npy import GrowingNpy
from node_agent.fusion.spaces import Space
from node_agent.fusion.vectors import Vector

POSTERIOR_FILE, MEAN_FILE, COVARIANCE_FILE = "posterior.npy", "mean.npy", "covariance.npy"
ARRAY_FILES = POSTERIOR_FILE, MEAN_FILE, COVARIANCE_FILE


def shapes_for(space: Space) -> dict[str, tuple[int, ...]]:
    """Each file, and the shape of a row in it. End to end, an epoch's rows are its posterior."""
    return {f"{name}.npy": shape for name, shape in space.array_shapes.items()}


class BeliefArrays:
    def __init__(self, folder: Path, space: Space, keep_rows: int = 0) -> None:
        self.arrays = [
            GrowingNpy(folder / name, shape, keep_rows, may_be_zero=name == MEAN_FILE)
            for name, shape in shapes_for(space).items()
        ]

    @property
    def rows(self) -> int:
        return self.arrays[0].rows

    def extend(self, posteriors: Sequence[Vector | None]) -> None:
        """None gives a row of NaN."""
        start = 0
        for array in self.arrays:
            stop, width = start + math.prod(array.row_shape), array.row_shape[-1]
            array.extend(
                None if each is None else each[at : at + width]
                for each in posteriors
                for at in range(start, stop, width)
            )
            start = stop

    def close(self) -> None:
        for array in self.arrays:
            array.close()
