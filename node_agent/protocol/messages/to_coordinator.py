"""The messages that a node sends to the coordinator."""

from dataclasses import dataclass
from enum import Enum
from operator import attrgetter
from typing import ClassVar

from node_agent.fusion.epochs import Span
from node_agent.fusion.health import Sensing
from node_agent.fusion.run import RunOutline
from node_agent.fusion.vectors import Bits, Vector


class Role(Enum):
    """Where a node's evidence comes from."""

    FILE = "file"
    """It comes from a recording, whose epochs are known from the start."""
    PROGRAM = "program"
    """A program gives it in one call for each epoch, for as long as the program likes."""
    LIVE = "live"
    """It comes in messages, each of which counts for the epoch in which it arrives."""
    SILENT = "silent"
    """The node has a sensor, but no row in the log. Its silence counts in the others' epochs."""
    RELAY = "relay"
    """The node has no evidence, and only passes the others' sums on."""

    @property
    def is_open_ended(self) -> bool:
        """Whether the node itself decides when its evidence ends."""
        return self in (Role.PROGRAM, Role.LIVE)


@dataclass(slots=True)
class Hello:
    """A node asks to join. It repeats this until it is welcomed or dismissed."""

    tag: ClassVar[str] = "hello"
    name: str
    incarnation: int
    """Each process draws this at random, so that two processes with one name can be told apart."""
    address: str
    host: str
    pid: int
    run: RunOutline
    """What the node knows of the run. The node is refused if the run turns out otherwise."""
    role: Role
    span: Span | None = None
    """The epochs that the node has on file, if its role is `FILE`."""
    is_robust: bool = False
    """Whether its sensor's noise has heavy tails, so that a fault in it cannot drag the belief."""
    position: tuple[float, float] | None = None
    """Where the node's sensor stands. It is used only to draw the map."""
    run_id: int | None = None
    """The run whose plan the node holds, if it holds one."""
    time_s: float | None = None
    """The mesh's time, if the node knows it. A resumed coordinator sets its clock by this."""


@dataclass(slots=True)
class Report:
    """What one node made of one epoch."""

    epoch: int
    members: Bits
    """The nodes whose evidence is in the belief."""
    excluded: Bits
    """The nodes whose evidence is missing from the belief."""
    quiet: Bits
    """The members whose sensors said nothing in this epoch."""
    contradictory: bool
    error_bound: float
    surprise: float
    rounds: int
    messages: int
    bytes: int
    seconds: float
    sensing: Sensing | None
    """It is None in a run without sensors."""
    posterior: Vector | None
    tail: Vector | None = None
    """In a run that is smoothed, this is what the posterior has lost to underflow, if anything."""
    excluded_before: Bits | None = None
    """This is the `excluded` of the previous epoch's belief, if this belief follows from that."""

    def without_posterior(self) -> "Report":
        """Return a copy that has no posterior.

        This avoids `dataclasses.replace`, which would take as long as a whole round. It relies on
        the last fields being the posterior and those that matter only with it.
        """
        return Report(*_ALL_BUT_POSTERIOR(self), None)  # type: ignore[call-arg]


_ALL_BUT_POSTERIOR = attrgetter(*Report.__slots__[: Report.__slots__.index("posterior")])


@dataclass(slots=True)
class Reports:
    """All the reports that a node has on the epochs in `range(first, stop)`."""

    first: int
    stop: int
    kept_from: int
    """The node no longer has a report on any epoch before this one."""
    items: tuple[Report, ...]


@dataclass(slots=True)
class Status:
    """A node says how things stand with it. This is also its sign of life."""

    tag: ClassVar[str] = "status"
    name: str
    incarnation: int
    run_id: int
    serial: int
    sent_at_s: float
    """The time by the node's own clock. The `Ack` repeats it, which times the round trip."""
    wiring: int
    """The checksum of the node's neighbours, from the last `Welcome` that it has received."""
    plan_number: int
    tree_members: Bits
    """The members of the node's plan if a wave made that plan, and otherwise empty."""
    epoch: int | None
    """The first epoch that the node has not finished, or None until it knows where to begin."""
    is_fusing: bool
    is_orphan: bool
    """Whether the node has not heard the coordinator for a timeout."""
    leaving: str | None
    """Why the node is leaving, or None if it is not. It is empty if the work is simply done."""
    unheard: tuple[int, ...]
    """The neighbours that the node does not hear."""
    reports: Reports | None


ToCoordinator = Hello | Status
