"""An .npy file that gains rows, and can be loaded after a crash at any moment."""

import io
import math
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from node_agent.files.writing import writing_to
from node_agent.fusion.vectors import Rows, Vector

HEADER_BYTES = 128
_BUFFER_BYTES = 1 << 16


class GrowingNpy:
    def __init__(
        self,
        path: Path,
        row_shape: tuple[int, ...],
        keep_rows: int = 0,
        *,
        may_be_zero: bool = False,
    ) -> None:
        """Opens an empty array, or an earlier one with its first `keep_rows` rows.

        Those of them that a power cut took away become NaN, and `lost_rows` counts them.
        """
        self.path = path
        self.row_shape = row_shape
        self.row_bytes = 8 * math.prod(row_shape)
        with writing_to(path):
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            self._file = io.BufferedRandom(io.FileIO(descriptor, "r+"), _BUFFER_BYTES)
            self.rows = self._whole_rows(keep_rows, may_be_zero)
            self._write_header()
            self._file.truncate(self._file.seek(HEADER_BYTES + self.rows * self.row_bytes))
        self.lost_rows = keep_rows - self.rows
        self.extend(None for _ in range(self.lost_rows * math.prod(row_shape[:-1])))

    def append(self, *vectors: Vector | None) -> None:
        self.extend(vectors)

    def extend(self, vectors: Iterable[Vector | None]) -> None:
        """Whole rows, as their vectors along the last axis. None gives a vector of NaN."""
        with writing_to(self.path):
            for vector in vectors:
                values = np.full(self.row_shape[-1], np.nan) if vector is None else vector
                self._file.write(np.ascontiguousarray(values, "<f8").data)
            self._file.flush()
            self.rows = (self._file.tell() - HEADER_BYTES) // self.row_bytes
            self._write_header()  # after the data, so that the header never promises too much

    def close(self) -> None:
        self._file.raw.close()  # whatever is still buffered could not be written

    def _whole_rows(self, most: int, may_be_zero: bool) -> int:
        """A power cut can also leave the end of a file as zeros, from anywhere in a row."""
        descriptor, width = self._file.fileno(), 8 * self.row_shape[-1]
        stored = rows = min(
            most, max(os.fstat(descriptor).st_size - HEADER_BYTES, 0) // self.row_bytes
        )
        while rows:
            last = np.frombuffer(
                os.pread(descriptor, width, HEADER_BYTES + rows * self.row_bytes - width)
            )
            if last[-1] != 0 or abs(last.sum() - 1) < 1e-9:  # probabilities may well end in 0
                return rows
            rows -= 1
        return stored if may_be_zero else 0

    def _write_header(self) -> None:
        os.pwrite(self._file.fileno(), header_for((self.rows, *self.row_shape)), 0)


def read_rows(path: Path, width: int, rows: range) -> Rows:
    """Read some rows of such a file, each as a vector of `width` numbers."""
    offset = HEADER_BYTES + 8 * width * rows.start
    return np.fromfile(path, "<f8", width * len(rows), offset=offset).reshape(len(rows), width)


def header_for(shape: tuple[int, ...]) -> bytes:
    magic = npy_format.magic(1, 0)
    length = HEADER_BYTES - len(magic) - 2
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return magic + length.to_bytes(2, "little") + repr(fields).ljust(length - 1).encode() + b"\n"
