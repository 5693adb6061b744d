"""What the nodes did, as plain records. Nodes are known by name, and their processes by number."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Plan:
    """The parts of a split mesh share a plan number, so the members belong to a plan's identity."""

    number: int
    members: frozenset[str]
    open_epoch: int
    """The first epoch that was not on record when the plan was made; 0 if the nodes made it."""


@dataclass(frozen=True)
class TookPlan:
    """The process dropped its rounds, and began to set up a new plan."""

    process: int
    plan: Plan


@dataclass(frozen=True)
class SetUp:
    """The process finished setting up, so it has heard what every member of the plan holds."""

    process: int
    plan: Plan


@dataclass(frozen=True)
class Began:
    """The process asked for its evidence for an epoch."""

    process: int
    epoch: int


@dataclass(frozen=True)
class Verdict:
    """What came of an epoch's passes. All nodes that have the same sum must say the same."""

    presence: str
    sums: int
    is_searching: bool
    is_found_anew: bool
    has_given_up: bool


@dataclass(frozen=True, eq=False)
class Belief:
    """What one process made of one epoch."""

    process: int
    name: str
    epoch: int
    at_s: float
    is_repeat: bool
    """A node that is ahead fuses an epoch again for the others, and does not return it twice."""
    is_healed: bool
    """Whether the nodes had made their plan themselves."""
    rounds: int
    took_part: frozenset[str]
    """The nodes that worked the sum out. Some may have had no evidence left to give."""
    included: frozenset[str]
    excluded: frozenset[str]
    silent: frozenset[str]
    error_bound: float
    posterior: np.ndarray | None
    """None if the evidence was contradictory."""
    stated_prior: np.ndarray | None
    """The prior that the node says it used; None for the space's own. It has to be checked."""
    summed_under: int | None
    """The number of the plan whose rounds made the sum, or None if the node answered alone."""
    was_handed: bool
    """Whether a neighbour handed the sum over."""
    verdict: Verdict | None
    """Only a Gaussian with sensors has one."""
    linearized_at: np.ndarray | None
    """The position that the report names. None stands for the predicted one."""


@dataclass(frozen=True, eq=False)
class Recorded:
    """One node's report on one epoch, as the coordinator put it on record."""

    name: str
    epoch: int
    included: frozenset[str]
    posterior: np.ndarray | None
