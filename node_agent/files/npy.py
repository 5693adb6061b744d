"""Rows of an .npy file, read without loading or mapping the rest."""

import math
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from node_agent.errors import InputError
from node_agent.files.text import blaming, regular_file_size
from node_agent.fusion.vectors import Vector


class NpyRows:
    """An array of K, or of epochs x K, real numbers. Pickled objects are never loaded."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with blaming(path):
            size = regular_file_size(path)
            with path.open("rb") as file:
                try:
                    old = npy_format.read_magic(file) == (1, 0)
                    read = (
                        npy_format.read_array_header_1_0
                        if old
                        else npy_format.read_array_header_2_0
                    )
                    shape, self._by_column, self._dtype = read(file)
                except Exception:  # the header's parser raises errors of many types
                    raise InputError("this is not an .npy file, or its header is damaged") from None
                self._start = file.tell()
            if self._dtype.kind not in "fiub":
                raise InputError(f"it must hold real numbers, not {self._dtype}")
            if len(shape) not in (1, 2) or min(shape) < 1:
                raise InputError(f"its shape must be (K,) or (epochs, K), not {shape}")
            self.spare_bytes = size - self._start - math.prod(shape) * self._dtype.itemsize
            if self.spare_bytes < 0:
                raise InputError(f"the file is too short for its shape {shape}")
        self.epochs, self.count = shape if len(shape) == 2 else (1, shape[0])

    def read(self, first: int, most: int) -> Vector:
        """Up to `most` rows, from row `first`."""
        if self._by_column:
            mapped = np.load(self._path, mmap_mode="r").reshape(self.epochs, self.count)
            return np.array(mapped[first : first + most], dtype=np.float64, order="C")
        rows = np.empty((min(most, self.epochs - first), self.count), self._dtype)
        with self._path.open("rb") as file:
            file.seek(self._start + first * self.count * self._dtype.itemsize)
            if file.readinto(rows.data) < rows.nbytes:
                raise InputError(f"{self._path}: the file was cut short while in use")
        return rows.astype(np.float64, copy=False)
