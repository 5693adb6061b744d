"""What a node makes of an epoch, as its program sees it."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

from node_agent.fusion.presence import Presence
from node_agent.fusion.spaces.linear import Gaussian
from node_agent.fusion.vectors import Vector

Posterior: TypeAlias = Vector | Any
"""Probabilities or, in a Gaussian belief, a `Gaussian`. `Any` spares callers a check."""


class WithMoments:
    """For a class with a `posterior`."""

    __slots__ = ()
    posterior: Posterior

    @property
    def mean(self) -> Vector:
        """Of a Gaussian belief."""
        return self._gaussian.mean

    @property
    def covariance(self) -> Vector:
        """Of a Gaussian belief."""
        return self._gaussian.covariance

    @property
    def _gaussian(self) -> Gaussian:
        if not isinstance(self.posterior, Gaussian):
            raise AttributeError("only a Gaussian belief has a mean and a covariance")
        return self.posterior


@dataclass(frozen=True, slots=True)
class Belief(WithMoments):
    """One node's answer for one epoch.

    Attributes:
        posterior: A probability for each hypothesis, or a `Gaussian`.
        error_bound: On its total variation from the centralized posterior over the nodes that are
            not `excluded`, given the prior that this node brought to the epoch.
        rounds: How many it took.
        excluded: The nodes whose evidence is not in it, after a fault.
        epoch: Its number.
        time: The epoch's start in Unix seconds, if the run has a period.
        silent: The nodes that took part, and have a sensor, but had nothing to tell.
        presence: In a run with sensor readings, `"present"`, `"away"` or `"unknown"`. Act on the
            posterior only while it is `"present"`. In any other run it is None.
    """

    posterior: Posterior
    error_bound: float
    rounds: int
    excluded: list[str]
    epoch: int
    time: float | None = None
    silent: list[str] = field(default_factory=list)
    presence: Presence | None = None

    def __setstate__(self, values: list[Any]) -> None:
        """A belief that an earlier release has pickled lacks the last fields."""
        self.__init__(*values)  # type: ignore[misc]
