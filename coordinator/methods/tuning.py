"""What every method's tuner provides, and the error schedule that follows from it."""

import bisect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np

from node_agent.errors import InputError
from node_agent.fusion.certificate import UNIT_ROUNDOFF, Schedule
from topologies import distances, matrices
from topologies.matrices import Array, Sparse
from topologies.spectra import Spectrum

_ROUNDS_SEARCHED_MAX = 1 << 50
_CHECKPOINT_SPACING = 1.02
_EARLY_ROUNDS = 50
_DIP_ROUNDS = 8
_EIGENSOLVER_MARGIN = 1 + 1e-4
_NEGLIGIBLE = 1e-9


class Network:
    """A connected graph, and what several tuners want to know of it."""

    def __init__(self, links: Sparse) -> None:
        self.links = links
        self.count: int = links.shape[0]
        self.link_count = matrices.link_count(links)
        self.degrees = matrices.degrees(links)
        self.max_degree = int(self.degrees.max())

    @cached_property
    def extent(self) -> distances.Extent:
        return distances.extent(self.links)

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.links)


class TunedMethod(ABC):
    """One method on one graph. εₗ is the largest entry of |scale · Mₗ − 1|, where xˡ = Mₗ x⁰."""

    rule: ClassVar[str]
    exact_round: int | None = None
    """Where the method is exact by construction. The nodes stop there, with no need to agree."""
    momentum = 0.0
    """The weight with which a rounding error lives on from round to round."""

    def __init__(self, network: Network, rate: float) -> None:
        self.method = self.rule
        self.network = network
        """The links that carry messages, which may be fewer than the graph has."""
        self.rate = rate
        """The factor by which εₗ falls from round to round in the long run."""
        self.details: dict[str, float | int | str] = {}
        self._errors: dict[int, float] = {}
        self._schedules: dict[int | None, Schedule] = {}

    @abstractmethod
    def parameters(self, node: int, index_of: Callable[[int], int] = int) -> dict[str, float]:
        """For that node's rule. `index_of` gives the index by which a node is known in the run."""

    def _iteration_error(self, rounds: int) -> float:
        """Before the exact round on a tree, a node has counted each x⁰ once, or not at all."""
        return 1.0

    def iteration_error(self, rounds: int) -> float:
        """εₗ in exact arithmetic, or on a large graph a bound on it."""
        if self.exact_round is not None and rounds >= self.exact_round:
            return 0.0
        if rounds not in self._errors:
            self._errors[rounds] = self._iteration_error(rounds) * _EIGENSOLVER_MARGIN
        return self._errors[rounds]

    def rounding_error(self, rounds: int) -> float:
        """δₗ, calibrated by benchmarks/rounding.py.

        Each round rounds x once. With momentum β the iterates never come to rest, so those
        roundings can all lean one way, and each moves the limit by 1 / (1 − β) times itself.
        The first rounds sum differences that are still large, so there the degree counts too.
        """
        degree, beta = self.network.max_degree, max(self.momentum, 0.0)
        memory = 1 / max(1 - beta, 1 / (rounds + 1))
        roundings = 6 + (rounds * (0.5 + beta) + 2 * degree) * memory
        if rounds <= _EARLY_ROUNDS:
            earlier = [self.iteration_error(max(rounds - back, 0)) for back in (1, 2)]
            roundings += degree * sum(earlier)
        return UNIT_ROUNDOFF * roundings

    def relative_error(self, rounds: int) -> float:
        error = self.iteration_error(rounds) + self.rounding_error(rounds)
        # Some node has not yet heard of some other, not even of what it rules out.
        return max(error, 1.0) if rounds < self.network.extent.diameter_at_least else error

    def messages(self, rounds: int) -> int:
        return 2 * self.network.link_count * rounds

    def rounds_for(self, tolerance: float) -> int:
        """The rounds after which εₗ is within the tolerance."""
        if self.exact_round is not None:
            return self.exact_round

        def is_enough(rounds: int) -> bool:  # εₗ can dip under the tolerance and rise again
            ahead = range(rounds, rounds + _DIP_ROUNDS)
            return all(self.iteration_error(later) <= tolerance for later in ahead)

        low = high = self.network.extent.diameter_at_least
        while not is_enough(high):
            low, high = high + 1, 2 * high
            if high > _ROUNDS_SEARCHED_MAX:
                raise InputError(f"{self.method} converges too slowly here ever to finish")
        return bisect.bisect(range(high), False, low, key=is_enough)

    def schedule(self, fixed_rounds: int | None = None) -> Schedule:
        if fixed_rounds not in self._schedules:
            only = self.exact_round if fixed_rounds is None else fixed_rounds
            errors = self._checkpoints() if only is None else {only: self.relative_error(only)}
            self._schedules[fixed_rounds] = Schedule(
                np.array(list(errors), dtype=np.float64),
                np.array(list(errors.values())),
                max(map(self.rounding_error, errors)),
            )
        return self._schedules[fixed_rounds]

    def _checkpoints(self) -> dict[int, float]:
        """Every new low of the error from 1/2 down to the floor, thinned where rounds are many."""
        errors: dict[int, float] = {}
        rounds, lowest = self.network.extent.diameter_at_least, 0.5
        while True:
            if (error := self.relative_error(rounds)) < lowest:
                errors[rounds] = lowest = error
            if self.iteration_error(rounds) <= self.rounding_error(rounds) / 8:
                return errors or {rounds: error}
            rounds = max(rounds + 1, math.floor(rounds * _CHECKPOINT_SPACING))


def largest_entry(spectrum: Spectrum, gains: Array, scale: float, offset: float = 0.0) -> float:
    """εₗ of a method that multiplies each mode by its gain; `offset` is agreement's own error."""
    assert spectrum.modes is not None
    vectors = spectrum.modes.vectors / spectrum.stretch[:, None]
    cutoff = _NEGLIGIBLE * float(np.abs(gains).max())
    alive = np.abs(gains) > cutoff
    errors = scale * (vectors[:, alive] * gains[alive]) @ vectors[:, alive].T + offset
    return float(np.abs(errors).max()) + scale * cutoff
