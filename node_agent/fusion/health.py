"""What a node finds out in a run with sensors, and reports to the coordinator."""

from dataclasses import dataclass

from node_agent.fusion.presence import Presence
from node_agent.fusion.vectors import Vector

Agreement = tuple[float, float, float]
"""This holds a reading's distance from everyone else's, in sigmas; a chi-square of them all
together, in which each counts by its sensor's weight; and this sensor's weight."""


@dataclass(slots=True)
class Passes:
    """How a Gaussian's epoch came to its answer."""

    sums: int
    linearized_at: Vector | None
    """The position at which the last sum was linearized, unless that was the predicted one."""
    is_searching: bool
    is_found_anew: bool
    has_given_up: bool


@dataclass(slots=True)
class Sensing:
    """One node's findings in one epoch."""

    presence: Presence
    has_misfit: bool = False
    """Whether no hypothesis has explained the latest readings. All nodes say the same."""
    agreement: Agreement | None = None
    """How this node's reading fits the others', if it had one and has a model of it."""
    missed: float = 0.0
    """If this sensor was silent where it should have heard, the chance that it had of hearing."""
    junk: int = 0
    """How many of this sensor's readings were left out of its average."""
    passes: Passes | None = None
    has_stood_still: bool = False
    """Whether the last belief went into this epoch as it was, without the motion model."""
