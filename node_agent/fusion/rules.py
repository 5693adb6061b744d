"""Update rules: one node's arithmetic, on all K hypotheses at once.

In round l a node sends what `outgoing(l)` gives, waits for a vector from each of `senders(l)`,
and hands them to `advance` in that order. After the last round, `estimate()` is close to the sum
of all nodes' x⁰. No rule writes to x⁰, or to a vector that it has received or sent.

The iterative rules sum differences between neighbours. Those vanish as the nodes come to agree,
so rounding does not grow with the degree.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

from node_agent.fusion.vectors import Vector

Outgoing = tuple[tuple[int, ...], Vector] | None
_ByRound = dict[int, tuple[int, ...]]


@dataclass(frozen=True)
class Neighbourhood:
    """What a node has learnt about its place in the graph."""

    neighbours: tuple[int, ...]
    neighbour_degrees: tuple[int, ...]
    max_degree: int

    @property
    def degree(self) -> int:
        return len(self.neighbours)


class Rule(ABC):
    """By default a node trades its vector with every neighbour in every round."""

    is_lockstep: ClassVar[bool] = True
    """Whether every round sends to every neighbour, so that epochs can share all their messages."""

    def __init__(self, place: Neighbourhood, x0: Vector, parameters: Mapping[str, float]) -> None:
        self.place = place
        self.parameters = parameters
        self.x = x0
        self.prepare()

    @abstractmethod
    def prepare(self) -> None:
        """Set up whatever the rule keeps beside `x`."""

    @abstractmethod
    def advance(self, round_: int, received: Sequence[Vector]) -> None: ...

    def outgoing(self, round_: int) -> Outgoing:
        return self.place.neighbours, self.x

    def senders(self, round_: int) -> tuple[int, ...]:
        return self.place.neighbours

    def round_after(self, round_: int, last: int) -> int:
        """The next round in which this node has something to do."""
        return round_ + 1

    def estimate(self) -> Vector:
        """This node's estimate of the sum. Like x, it must not be written to."""
        return self.parameters["scale"] * self.x


def _sum_of_differences(vectors: Sequence[Vector], own: Vector) -> Vector:
    """Σₘ (vectorₘ − own), as a new array."""
    total = (vectors[0] if vectors else own) - own
    for vector in vectors[1:]:
        total += vector - own
    return total


class Reweighted(Rule):
    """Uniformly reweighted belief propagation.

        x¹ₙ = x⁰ₙ + ρ Σₘ x⁰ₘ
        xˡₙ = xˡ⁻²ₙ + ρ Σₘ (xˡ⁻¹ₘ − xˡ⁻²ₙ)

    With `regularize`, m also runs over d_max − dₙ self-loops, which need no message.
    """

    def prepare(self) -> None:
        missing = self.place.max_degree - self.place.degree
        self.self_loops = missing if self.parameters["regularize"] else 0
        self.before = self.x

    def advance(self, round_: int, received: Sequence[Vector]) -> None:
        if round_ == 1:
            x = self.self_loops * self.x
            for vector in received:
                x += vector
        else:
            x = _sum_of_differences(received, self.before)
            if self.self_loops:
                x += self.self_loops * (self.x - self.before)
        x *= self.parameters["rho"]
        x += self.before
        self.before, self.x = self.x, x


class Metropolis(Rule):
    """Consensus with Metropolis weights: xˡₙ = xˡ⁻¹ₙ + Σₘ (xˡ⁻¹ₘ − xˡ⁻¹ₙ) / (max(dₙ, dₘ) + 1)."""

    def prepare(self) -> None:
        own = self.place.degree
        self.weights = [1 / (max(own, degree) + 1) for degree in self.place.neighbour_degrees]

    def advance(self, round_: int, received: Sequence[Vector]) -> None:
        x = 0.0 * self.x
        for weight, vector in zip(self.weights, received, strict=True):
            x += weight * (vector - self.x)
        x += self.x
        self.x = x


class Uniform(Rule):
    """Consensus with one step ξ on every link: xˡₙ = xˡ⁻¹ₙ + ξ Σₘ (xˡ⁻¹ₘ − xˡ⁻¹ₙ)."""

    def prepare(self) -> None:
        self.step = self.parameters["step"]

    def advance(self, round_: int, received: Sequence[Vector]) -> None:
        x = _sum_of_differences(received, self.x)
        x *= self.step
        x += self.x
        self.x = x


class Chebyshev(Rule):
    """Consensus with memory, for a graph whose D⁻¹A has its other eigenvalues in [a, b].

        y⁰ₙ = x⁰ₙ / dₙ      y¹ = G y⁰      yˡ = ωₗ G yˡ⁻¹ + (1 − ωₗ) yˡ⁻²
        (G y)ₙ = yₙ + (gain / dₙ) Σₘ (yₘ − yₙ)      ωₗ = 1 / (1 − σ² ωₗ₋₁ / 4), from ω₁ = 2

    where gain = 2 / (2 − a − b) and σ = (b − a) / (2 − a − b).
    """

    def prepare(self) -> None:
        degree = max(self.place.degree, 1)
        self.step = self.parameters["gain"] / degree
        self.x = self.before = self.x / degree
        self.omega = 2.0

    def advance(self, round_: int, received: Sequence[Vector]) -> None:
        x = _sum_of_differences(received, self.x)
        x *= self.step
        if round_ > 1:
            self.omega = 1 / (1 - self.parameters["sigma"] ** 2 * self.omega / 4)
            x += self.x - self.before
            x *= self.omega
        x += self.before
        self.before, self.x = self.x, x


class Tree(Rule):
    """Exact sums on a tree: partial sums flow to its centre, and the total flows back.

    With the deepest node at `height`, a node at `depth` hears its children in round
    height − depth and tells its `parent` in the next. Where the centre is a link, its two ends
    (depth 0) are each other's parent and swap their sums, which takes `swap` = 1 round.
    """

    is_lockstep = False

    def prepare(self) -> None:
        self.hears, self.tells, self.busy, self.total_arrives = _timetable(
            self.place.neighbours, **self.parameters
        )

    def round_after(self, round_: int, last: int) -> int:
        for busy in self.busy:
            if busy > round_:
                return busy
        return last

    def outgoing(self, round_: int) -> Outgoing:
        return (self.tells[round_], self.x) if round_ in self.tells else None

    def senders(self, round_: int) -> tuple[int, ...]:
        return self.hears.get(round_, ())

    def advance(self, round_: int, received: Sequence[Vector]) -> None:
        if round_ == self.total_arrives:
            self.x = received[0]
        elif received:
            self.x = self.x + received[0]
            for vector in received[1:]:
                self.x += vector

    def estimate(self) -> Vector:
        return self.x


@lru_cache(maxsize=1)  # A node's timetable is the same in every epoch.
def _timetable(
    neighbours: tuple[int, ...], parent: float, depth: float, height: float, swap: float
) -> tuple[_ByRound, _ByRound, list[int], int | None]:
    """A node's part in a tree's rounds, as four things.

    They are whom it hears in each round, whom it tells in each, the rounds in which it does either,
    and the round in which the total reaches it from its parent.
    """
    up, down = int(height - depth), int(height + swap + depth)
    hears: _ByRound = {}
    tells: _ByRound = {}
    if children := tuple(other for other in neighbours if other != parent):
        hears[up] = tells[down + 1] = children
    if parent in neighbours:
        tells[up + 1] = hears[down] = (int(parent),)
    return hears, tells, sorted(hears | tells), down if depth else None


RULES: Mapping[str, type[Rule]] = {
    "urw": Reweighted,
    "metropolis": Metropolis,
    "uniform": Uniform,
    "chebyshev": Chebyshev,
    "tree": Tree,
}
