"""The arrays in which beliefs are stored, with a row for each epoch."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from node_agent.files.growing_npy import HEADER_BYTES, GrowingNpy, header_for, read_rows
from node_agent.files.writing import replacing, writing_to
from node_agent.fusion.spaces import Space
from node_agent.fusion.vectors import Rows, Vector

POSTERIOR_FILE, MEAN_FILE, COVARIANCE_FILE = "posterior.npy", "mean.npy", "covariance.npy"
ARRAY_FILES = POSTERIOR_FILE, MEAN_FILE, COVARIANCE_FILE


def shapes_for(space: Space) -> dict[str, tuple[int, ...]]:
    """Each file, and the shape of a row in it. End to end, an epoch's rows are its posterior."""
    return {f"{name}.npy": shape for name, shape in space.array_shapes.items()}


def read_beliefs(folder: Path, space: Space, rows: range) -> Rows:
    """Read the posteriors of some rows. One that does not exist holds NaN."""
    shapes = shapes_for(space).items()
    return np.hstack([read_rows(folder / name, math.prod(shape), rows) for name, shape in shapes])


@contextmanager
def replacing_beliefs(
    folder: Path, space: Space, rows: int
) -> Iterator[Callable[[int, Rows], None]]:
    """Give a function that writes posteriors from a row on. The rows may come in any order."""
    shapes = shapes_for(space)

    def write(first_row: int, posteriors: Rows) -> None:
        start = 0
        for name, shape in shapes.items():
            width = math.prod(shape)
            with writing_to(folder / name):
                files[name].seek(HEADER_BYTES + 8 * width * first_row)
                files[name].write(posteriors[:, start : start + width].astype("<f8").tobytes())
            start += width

    with ExitStack() as stack:
        files = {name: stack.enter_context(replacing(folder / name)).buffer for name in shapes}
        for name, shape in shapes.items():
            files[name].write(header_for((rows, *shape)))
        yield write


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
