"""One node's recorded evidence. Each kind is plain data, so that a launcher can hand it over."""

import bisect
import math
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from node_agent.files.npy import NpyRows
from node_agent.fusion.epochs import Span
from node_agent.fusion.sensors.digest import Digest, reading_in
from node_agent.fusion.sensors.learned import LearnedSensor
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.sensors.reading import Reading
from node_agent.fusion.spaces import FiniteSpace, Space
from node_agent.fusion.spaces.base import Observation
from node_agent.fusion.vectors import Vector, log_of

Sensor = PlacedSensor | LearnedSensor
_BLOCK_VALUES = 4096


@dataclass(frozen=True)
class _Sparse:
    """Evidence for some epochs only."""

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

    hypotheses: FiniteSpace
    values: Vector
    """The epochs' rows, end to end."""

    sensor = None

    @classmethod
    def of(cls, hypotheses: FiniteSpace, rows: dict[int, Vector]) -> "Recording":
        epochs = sorted(rows)
        values = np.concatenate([rows[epoch] for epoch in epochs]) if rows else np.empty(0)
        return cls(np.array(epochs, dtype=np.float64), hypotheses, values)

    def log_likelihood(self, epoch: int) -> Vector | None:
        row, count = self._row(epoch), self.hypotheses.count
        return None if row is None else self.values[row * count : (row + 1) * count]

    def observation(self, epoch: int) -> Observation:
        values = self.log_likelihood(epoch)
        return Observation(values, values is not None)


@dataclass(frozen=True)
class Readings(_Sparse):
    """One sensor's digests, as a column for each of their fields. NaN stands for None."""

    values: Vector
    junk: Vector
    lasts: Vector
    held_until: Vector
    paused_until: Vector
    states: tuple[str, ...]
    """If it reads states, `values` and `lasts` are places in this list."""

    @classmethod
    def of(cls, digests: Iterable[Digest], states: tuple[str, ...] = ()) -> "Readings":
        codes: dict[object, float] = {state: place for place, state in enumerate(states)}
        codes[None] = math.nan
        cells = array("d")
        for digest in digests:
            cells.extend([codes[x] if x is None or isinstance(x, str) else x for x in digest])
        columns = np.array(cells).reshape(-1, len(Digest._fields)).T
        epochs, values, junk, lasts, held_until, paused_until = map(np.array, columns)
        return cls(epochs, values, junk, lasts, held_until, paused_until, states)

    def reading_in(self, epoch: int) -> Reading:
        row = bisect.bisect_right(self._numbers, epoch) - 1
        return reading_in(epoch, self._digest(row) if row >= 0 else None)

    def at(self, epoch: int) -> float | str | None:
        return self.reading_in(epoch).value

    def _digest(self, row: int) -> Digest:
        return Digest(
            int(self.epochs.item(row)),
            self._decoded(self.values.item(row)),
            int(self.junk.item(row)),
            self._decoded(self.lasts.item(row)),
            int(self.held_until.item(row)),
            int(self.paused_until.item(row)),
        )

    def _decoded(self, value: float) -> float | str | None:
        if not math.isfinite(value):
            return None
        return self.states[int(value)] if self.states else value


@dataclass(frozen=True)
class LoggedRows:
    """What a sensor said in each row of its log, so that `compose` can write just that again."""

    moments: bytes
    """These are 64-bit integers, as a float would round a time."""
    has_times: bool
    """Whether the moments are times in nanoseconds. If not, they are epochs."""
    numbers: Vector
    rows_of_word: dict[str, Vector]
    """The rows that hold a word in place of a number."""

    @classmethod
    def of(
        cls, moments: Sequence[int], said: Sequence[float | str], *, has_times: bool
    ) -> "LoggedRows":
        numbers = np.array([math.nan if isinstance(each, str) else each for each in said], float)
        rows: dict[str, list[int]] = {}
        for row, each in enumerate(said):
            if isinstance(each, str):
                rows.setdefault(each, []).append(row)
        rows_of_word = {word: np.array(own, float) for word, own in rows.items()}
        return cls(np.array(moments, "<i8").tobytes(), has_times, numbers, rows_of_word)

    def in_order(self) -> Iterator[tuple[int, float | str]]:
        moments = np.frombuffer(self.moments, "<i8")
        words = {int(row): word for word, rows in self.rows_of_word.items() for row in rows}
        for row in np.argsort(moments, kind="stable").tolist():
            yield moments.item(row), words.get(row, self.numbers.item(row))


@dataclass(frozen=True)
class SensorLog:
    """A sensor's readings, turned into evidence as each epoch comes."""

    sensor: Sensor
    readings: Readings
    rows: LoggedRows

    @property
    def hypotheses(self) -> Space:
        return self.sensor.space

    @property
    def span(self) -> Span | None:
        return self.readings.span

    @property
    def epochs(self) -> Vector:
        return self.readings.epochs

    def observation(self, epoch: int) -> Observation:
        return self.sensor.observe(self.readings.reading_in(epoch))

    def log_likelihood(self, epoch: int) -> Vector | None:
        logs: Vector | None = self.observation(epoch).evidence
        return logs


@dataclass(frozen=True)
class ArrayFile:
    """An .npy file, read a few epochs at a time so that its length costs no memory."""

    hypotheses: FiniteSpace
    span: Span
    path: str
    holds_logs: bool

    sensor = None

    @property
    def epochs(self) -> Vector:
        return np.arange(*self.span, dtype=np.float64)

    @cached_property
    def _rows(self) -> NpyRows:
        return NpyRows(Path(self.path))

    @cached_property
    def _block(self) -> dict[int, Vector]:
        """The rows that were read last."""
        return {}

    def log_likelihood(self, epoch: int) -> Vector | None:
        if not self.span[0] <= epoch < self.span[1]:
            return None
        block, place = divmod(epoch, rows := max(1, _BLOCK_VALUES // self.hypotheses.count))
        if block not in self._block:
            self._block.clear()
            self._block[block] = self._rows.read(block * rows, rows)
        row: Vector = self._block[block][place]
        return row if self.holds_logs else log_of(row)

    def observation(self, epoch: int) -> Observation:
        values = self.log_likelihood(epoch)
        return Observation(values, values is not None)

    def loaded(self) -> Recording:
        """The same evidence, for a host that cannot see the file."""
        values = self._rows.read(0, self.span[1]).ravel()
        return Recording(
            self.epochs, self.hypotheses, values if self.holds_logs else log_of(values)
        )


@dataclass(frozen=True)
class GaussianTerm:
    """One epoch's linear reading, as `fuse` hands it to a node."""

    hypotheses: Space
    term: Vector
    condition: float

    sensor, span, epochs = None, (0, 1), (0.0,)

    def observation(self, epoch: int) -> Observation:
        return Observation((self.term, self.condition), True)


Source = Recording | SensorLog | ArrayFile | GaussianTerm
