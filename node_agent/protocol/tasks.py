"""What the runner hands to the node's program: a request for evidence, and later its sum."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from node_agent.protocol.messages import Total


class Task(NamedTuple):
    """A request for the evidence of `count` epochs, to be summed among these `members`."""

    plan_number: int
    first: int
    count: int  # type: ignore[assignment]  # It hides tuple.count.
    members: int


@dataclass(slots=True)
class Delivery:
    """The sum for a task, on its way to the program."""

    total: Total
    """If a neighbour handed this sum over, it may span more epochs than the task."""
    first: int
    """The task's first epoch."""
    note: Any
    """The note of the task's `Offer`."""
    began_at_s: float
    messages: int = 0
    bytes: int = 0
    clock: int | None = None
    """The `Round.clock` that the members agreed on, or None if we took part in no rounds."""
