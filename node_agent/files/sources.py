"""One node's recorded evidence. Each kind is plain data, so that a launcher can hand it over."""

import bisect
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from node_agent.files.npy import NpyRows
from node_agent.fusion.epochs import Span
from node_agent.fusion.grid import Grid
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.fusion.sensors import SensorModel, find_model
from node_agent.fusion.vectors import Vector, log_of


@dataclass(frozen=True)
class _Sparse:
    """Evidence for some epochs only."""

    hypotheses: Hypotheses
    epochs: Vector
    """In rising order. float64 holds every allowed epoch number exactly."""

    @property
    def span(self) -> Span | None:
        return (int(self.epochs[0]), int(self.epochs[-1]) + 1) if self.epochs.size else None

    @cached_property
    def _numbers(self) -> memoryview:
        return np.array(self.epochs).data

    def _row(self, epoch: int) -> int | None:
        row = bisect.bisect_left(self._numbers, epoch)
        return row if row < self.epochs.size and self._numbers[row] == epoch else None


@dataclass(frozen=True)
class Recording(_Sparse):
    """Log-likelihoods held in memory. With no epochs at all, the node is a relay."""

    values: Vector
    """The epochs' rows, end to end."""

    @classmethod
    def of(cls, hypotheses: Hypotheses, rows: dict[int, Vector]) -> "Recording":
        epochs = sorted(rows)
        values = np.concatenate([rows[epoch] for epoch in epochs]) if rows else np.empty(0)
        return cls(hypotheses, np.array(epochs, dtype=np.float64), values)

    def log_likelihood(self, epoch: int) -> Vector | None:
        row, count = self._row(epoch), self.hypotheses.count
        return None if row is None else self.values[row * count : (row + 1) * count]


@dataclass(frozen=True)
class SensorLog(_Sparse):
    """A sensor's readings, turned into a likelihood as each epoch comes."""

    readings: Vector
    grid: Grid
    model: str
    parameters: dict[str, float]

    @cached_property
    def _sensor(self) -> SensorModel:
        return find_model(self.model)(self.grid, **self.parameters)

    def log_likelihood(self, epoch: int) -> Vector | None:
        row = self._row(epoch)
        if row is None or not np.isfinite(self.readings[row]):
            return None
        return self._sensor.log_likelihood(float(self.readings[row]))


@dataclass(frozen=True)
class ArrayFile:
    """An .npy file, read an epoch at a time so that its length costs no memory."""

    hypotheses: Hypotheses
    span: Span
    path: str
    holds_logs: bool

    @cached_property
    def _rows(self) -> NpyRows:
        return NpyRows(Path(self.path))

    def log_likelihood(self, epoch: int) -> Vector | None:
        if not self.span[0] <= epoch < self.span[1]:
            return None
        row = self._rows.read(epoch, 1)[0]
        return row if self.holds_logs else log_of(row)

    def loaded(self) -> Recording:
        """The same evidence, for a host that cannot see the file."""
        values = self._rows.read(0, self.span[1]).ravel()
        epochs = np.arange(*self.span, dtype=np.float64)
        return Recording(self.hypotheses, epochs, values if self.holds_logs else log_of(values))


Source = Recording | SensorLog | ArrayFile
