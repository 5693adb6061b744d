"""One step of a Gaussian random walk over a grid, in logs, however far below the peak a cell is.

Along an axis, each target i needs log Σⱼ exp(xⱼ − (i − j)²/2σ²) over the sources j. Three facts
make that quick without losing a summand that float64 could show:

- Take a block of targets and a window of sources, with centres D apart, and let a and b be offsets
  from those centres, all in sigmas. Then (D + b − a)²/2 = (D + b)²/2 − ab − aD + a²/2. Only ab ties
  a source to a target, so the sum is a product with one small matrix, exp(ab), whatever D is.
- The source that gives a target the most moves only forward as the target does. Finding it for a
  few targets tells which windows matter to the blocks between them.
- A wide Gaussian is two narrower ones in a row, and a coarse lattice between them is enough.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from node_agent.fusion.vectors import Vector, prime_allocator

Indices = NDArray[np.intp]

_NEGLIGIBLE = 45.0
"""A summand this far below another, in logs, does not show in their sum."""
_BLOCK_SIGMAS = 20
"""A block this long keeps |ab| under 280, so that exp(ab) spans less than float64 does."""
_FLOOR, _LIFT = -650.0, 2.0**400
"""These keep the products clear of subnormal numbers, which are slow."""
_BLOCK_MAX, _WINDOW_MAX = 64, 256
_ONE_THREAD_PRODUCTS = 64**3
"""OpenBLAS wakes its threads for a matrix product with more multiplications than this."""
_BATCH_CELLS = 1 << 15
"""This many cells fit in the processor's cache."""
_SCANS_MAX = 32
_SIGMA_MIN = 1e-155
"""Below this sigma, even the log of a move's chance is beyond float64."""


def spread(logs: Vector, sigma_x: float, sigma_y: float) -> Vector:
    """The logs of an ny x nx picture after a step along x and then y, as a new array.

    Sigmas are in cells, and `logs` holds numbers and -inf. The walk is cut at the grid's edge, and
    the weights that leave each cell are rescaled to 1.
    """
    prime_allocator(_BATCH_CELLS)
    with np.errstate(all="ignore"):
        return np.array(_spread_rows(_spread_rows(logs, sigma_x).T, sigma_y).T, order="C")


def gather(logs: Vector, sigma_x: float, sigma_y: float) -> Vector:
    """The transpose of `spread`: for each cell, the log of the picture's mean one step from there.

    The walk is symmetric, except that the weights which leave each cell are rescaled.
    """
    height, width = logs.shape
    with np.errstate(all="ignore"):
        leaving = _leaving(height, sigma_y)[:, None] + _leaving(width, sigma_x)
    return np.asarray(spread(logs + leaving, sigma_x, sigma_y) - leaving)


def _leaving(width: int, sigma: float) -> Vector:
    """For each cell of a row, the log of the total weight that leaves it before rescaling."""
    one_side = np.exp(-0.5 * (np.arange(width) / max(sigma, _SIGMA_MIN)) ** 2).cumsum()
    return np.asarray(np.log(one_side + one_side[::-1] - 1))


def _spread_rows(logs: Vector, sigma: float) -> Vector:
    height, width = logs.shape
    if width == 1 or sigma < _SIGMA_MIN:
        return logs
    sigma = min(sigma, 1e9 * width)  # Any wider step is just as flat, to the last bit.
    leaving = _leaving(width, sigma)
    if sigma < 12 or width <= _WINDOW_MAX:
        stages = [_gaussian_sums(sigma, range(width), range(width))]
    else:
        # A Gaussian of deviation σ/2, sampled every σ/3, sums to its integral within 1e-19.
        step, beyond = int(sigma / 3), int(5 * sigma)
        cells, lattice = range(width), range(-beyond, width + beyond, step)
        half = sigma / math.sqrt(2)
        stages = [_gaussian_sums(half, cells, lattice), _gaussian_sums(half, lattice, cells)]
        leaving += math.log(math.sqrt(math.pi / 2) * sigma / step)
    result, rows = np.empty((height, width)), max(1, _BATCH_CELLS // width)
    for top in range(0, height, rows):
        part = np.subtract(logs[top : top + rows], leaving, order="C")
        for stage in stages:
            part = stage(part)
        result[top : top + rows] = part
    return result


class _GaussianSums:
    """Takes rows of logs x at `sources` to log Σⱼ exp(xⱼ − (i − j)²/2σ²) at each i of `targets`."""

    def __init__(self, sigma: float, sources: range, targets: range) -> None:
        self.sigma, self.sources, self.targets = sigma, sources, targets
        fitting = max(1, int(_BLOCK_SIGMAS * sigma / targets.step))
        self.blocks = math.ceil(len(targets) / min(fitting, _BLOCK_MAX))
        self.block = math.ceil(len(targets) / self.blocks)
        self.group = fitting // self.block  # This many blocks share their windows.
        self.group_span = self.group * self.block * targets.step
        # A source d cells behind a target's best one falls a further k·d/σ² below it for a target
        # k cells on. The middle of the next group is at least this k from any target of a group.
        k = (self.group_span + targets.step) / 2
        self.margin = int(_NEGLIGIBLE * sigma**2 / k / sources.step)
        usual = int((2 * self.group_span + 6 * sigma) / sources.step) + 2 * self.margin + 1
        self.window = min(usual, len(sources), _WINDOW_MAX)
        self.a = (np.arange(self.block) - (self.block - 1) / 2) * targets.step / sigma
        self.b = (np.arange(self.window) - (self.window - 1) / 2) * sources.step
        self.matrix = np.exp(np.outer(self.b / sigma, self.a)) * _LIFT
        self.scale = np.exp(-0.5 * self.a**2) / _LIFT

    def __call__(self, logs: Vector) -> Vector:
        height = len(logs)
        firsts, counts = self._windows_of_blocks(logs)
        ends = counts.cumsum()
        padded = np.concatenate([logs, np.full((height, self.window), -np.inf)], axis=1)
        windows = sliding_window_view(padded, self.window, axis=1)
        sums = np.full((height * self.blocks, self.block), -np.inf)
        batch = _BATCH_CELLS // self.window
        for start in range(0, ends[-1], batch):
            pairs = np.arange(start, min(start + batch, ends[-1]))
            owners = ends.searchsorted(pairs, "right")
            rows, blocks = np.divmod(owners, self.blocks)
            first = firsts[owners] + (ends[owners] - 1 - pairs) * self.window
            apart = _middle(self.sources, first, self.window)
            apart -= _middle(self.targets, blocks * self.block, self.block)
            parts = self._sum_windows(windows[rows, first], apart)
            if len(parts) > owners[-1] - owners[0] + 1:
                parts = np.logaddexp.reduceat(parts, np.flatnonzero(np.diff(owners, prepend=-1)))
            # The first block's sum may have begun in the batch before.
            parts[0] = np.logaddexp(parts[0], sums[owners[0]])
            sums[owners[0] : owners[-1] + 1] = parts
        return sums.reshape(height, -1)[:, : len(self.targets)]

    def _sum_windows(self, windows: Vector, apart: Vector) -> Vector:
        """What each window gives to a block whose centre is `apart` cells before its own."""
        distances = apart[:, None] + self.b
        distances *= math.sqrt(0.5) / self.sigma
        windows -= np.square(distances, out=distances)
        peaks = windows.max(axis=1, keepdims=True)
        # A window of nothing but -inf turns NaN here. `fmax` drops that, and adding the peak back
        # at the end gives -inf again.
        windows -= peaks
        np.exp(np.fmax(windows, _FLOOR, out=windows), out=windows)
        sums = np.empty((len(windows), self.block))
        rows = _ONE_THREAD_PRODUCTS // (self.window * max(self.block, 32))
        for top in range(0, len(sums), rows):
            np.matmul(windows[top : top + rows], self.matrix, out=sums[top : top + rows])
        sums *= self.scale
        np.log(sums, out=sums)
        sums += np.outer(apart / self.sigma, self.a)
        sums += peaks
        return sums

    def _windows_of_blocks(self, logs: Vector) -> tuple[Indices, Indices]:
        """For each block of each row: the first source that matters, and the count of windows."""
        height, width = logs.shape
        if width == self.window:
            return np.zeros(height * self.blocks, np.intp), np.ones(height * self.blocks, np.intp)
        groups = np.arange(self.blocks) // self.group
        middle = _middle(self.targets, 0, self.group * self.block)
        best = self._best_sources(logs, middle - self.group_span, int(groups[-1]) + 3)
        firsts = np.maximum(best[:, groups] - self.margin, 0).ravel()
        lasts = np.minimum(best[:, groups + 2] + self.margin, width - 1).ravel()
        return firsts, (lasts - firsts) // self.window + 1

    def _best_sources(self, logs: Vector, start: float, count: int) -> Indices:
        """In each row, the source that gives most to each of `count` places, a group apart.

        A few places scan whole rows. The others need only look between their neighbours' answers.
        """
        height, width = logs.shape
        stride = 1 << ((count - 2) // _SCANS_MAX).bit_length()
        count += (1 - count) % stride
        places = (
            start - self.sources.start + self.group_span * np.arange(count)
        ) / self.sources.step
        variance = 2 * (self.sigma / self.sources.step) ** 2
        # Only the ratio of the two matters, so the larger is scaled down and neither overflows.
        logs, weight = logs * min(variance, 1), 1 / max(variance, 1)
        best, cells = np.empty((height, count), np.intp), np.arange(width)
        scans = [(logs - weight * (cells - at) ** 2).argmax(axis=1) for at in places[::stride]]
        best[:, ::stride] = np.sort(scans, axis=0).T  # Rounding may have swapped near ties.
        row_starts = width * np.arange(height)[:, None]
        while stride > 1:
            half = stride // 2
            lows = best[:, :-1:stride]
            lengths = (best[:, stride::stride] - lows + 1).ravel()
            heads = lengths.cumsum() - lengths
            tried = np.arange(lengths.sum()) + ((lows + row_starts).ravel() - heads).repeat(lengths)
            at = (places[half::stride] + row_starts).repeat(lengths)
            scores = logs.take(tried) - weight * (tried - at) ** 2
            tops = np.flatnonzero(scores == np.maximum.reduceat(scores, heads).repeat(lengths))
            found = tried[tops[tops.searchsorted(heads)]]
            best[:, half::stride], stride = found.reshape(height, -1) - row_starts, half
        return best


_gaussian_sums = lru_cache(maxsize=16)(_GaussianSums)


def _middle(points: range, first: Any, count: int) -> Any:
    """Where the middle of `count` points lies, from the one of index `first` on."""
    return points.start + points.step * (first + (count - 1) / 2)
