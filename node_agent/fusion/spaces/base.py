"""What every belief space offers: labels, a grid, a Gaussian.

A space turns one node's evidence into a *term*, a vector that the mesh adds up, and turns the sum
and a prior into a belief with its bound. A *state* is a belief in the form that is carried from
epoch to epoch, and a *posterior* the form that users see. To everything else, all are just vectors.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from node_agent.fusion.certificate import SumError
from node_agent.fusion.vectors import Vector

Order = NDArray[np.intp]
Health = tuple[float, float]
"""A sensor's score against everyone else, and a chi-square of all sensors together."""


@dataclass(slots=True)
class Observation:
    """One node's evidence for one epoch, in the node's own order of hypotheses."""

    evidence: Any = None
    """As the belief space takes it; None for none at all."""
    is_heard: bool = False
    """A silence can be evidence too."""
    prior: Vector | None = None
    """In place of the run's or the tracked one."""
    sigmas_off: Callable[[], Vector] | None = None
    """A sensor's residual under each hypothesis, by which its health is judged."""


@dataclass(slots=True)
class Conclusion:
    posterior: Vector
    state: Vector
    error_bound: float
    surprise: float
    """At least the S of the bound."""
    rounding: float
    """The part of the bound that more rounds would not lower."""


class BeliefSpace(ABC):
    terms_need_prior: ClassVar[bool] = False
    """If so, an epoch cannot begin before the last has ended."""

    @property
    @abstractmethod
    def width(self) -> int:
        """The length of a term."""

    @abstractmethod
    def order_for(self, target: Any) -> Order | None:
        """Indices that put a vector of ours in `target`'s order; None if it already is.

        Raises `InputError` if the two are not the same space.
        """

    @abstractmethod
    def term(self, evidence: Any, prior: Vector | None = None) -> tuple[Vector, int]:
        """The vector to be summed, and up to `width` bits of marks, which the mesh unites."""

    @abstractmethod
    def conclude(
        self, estimate: Vector, marks: int, error: SumError, prior: Vector | None
    ) -> Conclusion | None:
        """The belief from an estimate of the sum. None if the evidence rules out everything.

        `prior` is a state, or None for the space's own.
        """

    @abstractmethod
    def worst_case(self, estimates: Vector, error: SumError) -> tuple[float, float]:
        """A surprise and a rounding that hold for any prior, for some epochs' sums end to end."""

    @abstractmethod
    def health(
        self, seen: Observation, prior: Vector | None, term: Vector, estimate: Vector, state: Vector
    ) -> Health | None:
        """None unless the evidence is a sensor model's. `term` is in `estimate` and `state`."""

    @abstractmethod
    def state_of(self, prior: Vector | None) -> Vector:
        """From a prior in the form of a posterior; None stands for the space's own."""

    @abstractmethod
    def posterior_of(self, state: Vector) -> Vector: ...

    @abstractmethod
    def is_state(self, vector: Vector) -> bool: ...

    @abstractmethod
    def is_posterior(self, vector: Vector) -> bool: ...

    @abstractmethod
    def describe(self, posterior: Vector) -> dict[str, Any]:
        """What an epoch's entry says of a belief: `top`, and whatever else suits the space."""
