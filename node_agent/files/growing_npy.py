"""An .npy file that gains a row at a time, and can be loaded after a crash at any moment."""

import math
import os
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from node_agent.fusion.vectors import Vector

_HEADER_BYTES = 128


class GrowingNpy:
    def __init__(self, path: Path, row_shape: tuple[int, ...], keep_rows: int = 0) -> None:
        """Opens an empty array, or an earlier one cut to its first `keep_rows` rows."""
        self._file = path.open("r+b" if keep_rows else "wb")
        self._row_shape = row_shape
        self.rows = keep_rows
        self._write_header()
        self._file.truncate(_HEADER_BYTES + 8 * keep_rows * math.prod(row_shape))
        self._file.seek(0, os.SEEK_END)

    def append(self, *vectors: Vector | None) -> None:
        """One row, as its vectors along the last axis. None gives a vector of NaN."""
        for vector in vectors:
            values = np.full(self._row_shape[-1], np.nan) if vector is None else vector
            self._file.write(np.ascontiguousarray(values, "<f8").data)
        self._file.flush()
        self.rows += 1
        self._write_header()  # after the data, so that the header never promises too much

    def close(self) -> None:
        self._file.close()

    def _write_header(self) -> None:
        magic = npy_format.magic(1, 0)
        length = _HEADER_BYTES - len(magic) - 2
        fields = {"descr": "<f8", "fortran_order": False, "shape": (self.rows, *self._row_shape)}
        text = repr(fields).ljust(length - 1).encode() + b"\n"
        os.pwrite(self._file.fileno(), magic + length.to_bytes(2, "little") + text, 0)
