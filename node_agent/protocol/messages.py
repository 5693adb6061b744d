"""Every message of the protocol. docs/protocol.md tells how they are used.

Any message may be lost, repeated or overtaken. So each one states how things stand, not what
has changed, and whoever misses one gets it again by asking or by waiting.

The wire knows a message by its `tag`, and a field by its place.
"""

from dataclasses import dataclass
from enum import Enum
from operator import attrgetter
from typing import ClassVar

from node_agent.fusion.certificate import Schedule
from node_agent.fusion.epochs import Span
from node_agent.fusion.filter import LastBelief
from node_agent.fusion.run import RunOutline
from node_agent.fusion.spaces.base import Health
from node_agent.fusion.vectors import Vector
from node_agent.protocol.codec import Bits

RoundId = tuple[int, int, int]
"""A plan's number, the first epoch of a batch, and a round."""
SETUP_EPOCH = -1
EVERYONE = 0xFFFFFFFF
"""The recipient of a frame that goes to several neighbours."""
NO_HORIZON = 1 << 62


# From a node to the coordinator.


class Role(Enum):
    """Where a node's evidence comes from."""

    FILE = "file"
    """A recording, whose epochs are known from the start."""
    PROGRAM = "program"
    """A program's calls, one for each epoch, for as long as the program likes."""
    LIVE = "live"
    """Messages, each of which counts for the epoch in which it arrives."""
    RELAY = "relay"
    """Nowhere. The node only passes the others' sums on."""

    @property
    def is_open_ended(self) -> bool:
        """Whether the node itself decides when its evidence ends."""
        return self in (Role.PROGRAM, Role.LIVE)


@dataclass(slots=True)
class Hello:
    tag: ClassVar[str] = "hello"
    name: str
    incarnation: int
    """Random for each process, which tells a restart from a rival."""
    address: str
    host: str
    pid: int
    run: RunOutline
    """What it knows of the run. The coordinator refuses it if the run turns out otherwise."""
    role: Role
    span: Span | None = None
    """The epochs that it has on file, in the role `FILE`."""
    is_robust: bool = False
    """Whether its sensor's noise has heavy tails, so that a fault in it cannot drag the belief."""
    position: tuple[float, float] | None = None
    """Of its sensor, for the map."""
    run_id: int | None = None
    """The run whose plan it holds, if any."""
    time_s: float | None = None
    """The mesh's clock, if it knows it."""


@dataclass(slots=True)
class Report:
    """What one node made of one epoch."""

    epoch: int
    members: Bits
    """The nodes whose evidence is in the belief."""
    excluded: Bits
    quiet: Bits
    """The members that had heard nothing."""
    contradictory: bool
    error_bound: float
    surprise: float
    rounds: int
    messages: int
    bytes: int
    seconds: float
    health: Health | None
    posterior: Vector | None

    def without_posterior(self) -> "Report":
        """`dataclasses.replace` would cost as much as a round."""
        return Report(*_ALL_BUT_POSTERIOR(self), None)  # type: ignore[call-arg]


_ALL_BUT_POSTERIOR = attrgetter(*Report.__slots__[:-1])


@dataclass(slots=True)
class Reports:
    """All the reports that a node has from epoch `first` up to, but not with, `stop`."""

    first: int
    stop: int
    kept_from: int
    """It has none that is older."""
    items: tuple[Report, ...]


@dataclass(slots=True)
class Status:
    tag: ClassVar[str] = "status"
    name: str
    incarnation: int
    run_id: int
    serial: int
    sent_at_s: float
    """By its own clock. The answer gives it back."""
    wiring: int
    """That of the last `Welcome`."""
    plan_number: int
    healed: Bits
    """The members of its plan, if the nodes made that themselves and it is complete."""
    epoch: int | None
    """The first that it has not finished; None until it knows where to begin."""
    is_fusing: bool
    is_orphan: bool
    """It has not heard the coordinator for a timeout."""
    leaving: str | None
    """Why, once it is leaving. Empty if it has simply done its work."""
    unheard: tuple[int, ...]
    """The neighbours that it does not hear."""
    reports: Reports | None


# From the coordinator to a node.


@dataclass(frozen=True, slots=True)
class Peer:
    index: int
    name: str
    key: str | None


@dataclass(slots=True)
class Welcome:
    tag: ClassVar[str] = "welcome"
    run_id: int
    index: int
    timeout_s: float
    wiring: int
    """Changes when `peers` do."""
    peers: tuple[Peer, ...]


@dataclass(slots=True)
class WhoAreYou:
    """A coordinator that was started again asks for a Hello."""

    tag: ClassVar[str] = "who"


@dataclass(slots=True)
class Dismissal:
    """The last word to a process."""

    tag: ClassVar[str] = "dismissal"
    REFUSED: ClassVar[str] = "refused"
    FAILED: ClassVar[str] = "failed"
    OVER: ClassVar[str] = "over"
    kind: str
    reason: str


@dataclass(slots=True)
class PlannedLink:
    """Where a neighbour is. A link that the plan does not use is still watched."""

    index: int
    incarnation: int
    address: str


@dataclass(frozen=True, slots=True)
class Pace:
    """How many epochs may be under way at once. These limits keep all memory flat."""

    batch: int
    """The most recorded epochs to fuse as one."""
    depth: int
    """The most batches to have under way."""
    window: int
    """How many epochs the coordinator takes reports on, from the first that is not on record."""


@dataclass(slots=True)
class Plan:
    """How one connected part of the mesh is to fuse."""

    tag: ClassVar[str] = "plan"
    run_id: int
    number: int
    """See `numbering`. A higher number replaces a lower one at once."""
    run: RunOutline
    """Its space is left out if that is exactly the node's own."""
    pace: Pace
    first_epoch: int
    files_stop: int | None
    """The epoch after the last that any node has on file."""
    bound_allowed: float
    roster: bytes
    """Every node's name by its index; see `roster`."""
    everyone: Bits
    """The nodes of the topology."""
    relays: Bits
    members: Bits
    """The nodes of this part."""
    links: tuple[PlannedLink, ...]
    used: tuple[int, ...]
    """The neighbours that the method sends to."""
    method: str
    parameters: dict[str, float]
    diameter: int
    schedule: Schedule
    open_epoch: int
    """Earlier epochs are on record."""
    stop_epoch: int | None
    """Where this node's work ends, if that is known."""
    joins_late: bool
    """A node that joins late begins wherever its neighbours are."""
    horizon: int = 0
    wants_posteriors: bool = False
    """Both as in an `Ack`, which may be lost or come later."""

    @property
    def has_data(self) -> bool:
        return bool(self.members & ~self.relays)

    def goes_on_to(self, epoch: int) -> bool:
        return self.stop_epoch is None or epoch < self.stop_epoch


@dataclass(slots=True)
class Ack:
    tag: ClassVar[str] = "ack"
    run_id: int
    serial: int
    """Of the latest `Status`, whose `sent_at_s` follows."""
    sent_at_s: float
    time_s: float | None
    """The mesh's clock; None from a resumed coordinator that is still learning it."""
    open_epoch: int
    """Earlier epochs are on record, so their reports may be forgotten."""
    horizon: int
    """Epochs from this one on must wait, for as long as the coordinator answers."""
    wants_from: int | None
    """Reports from this epoch on are to be sent again."""
    wants_posteriors: bool


@dataclass(slots=True)
class Line:
    """A live message that `run` has read on its standard input, for the node that it started."""

    tag: ClassVar[str] = "line"
    payload: bytes


# Between neighbours.


@dataclass(slots=True)
class Total:
    """The sum for a batch of epochs, as one node has worked it out."""

    first: int
    count: int
    members: Bits
    excluded: Bits
    rounds: int
    relative_error: float
    rounding: float
    estimate: Vector
    """The epochs' sums, end to end."""
    flags: Bits
    """The union of all members' flags; see `flags`."""

    @property
    def stop(self) -> int:
        return self.first + self.count


@dataclass(slots=True)
class Snapshot:
    """A node's latest sums and the belief that they led to, as it hands them to another."""

    totals: tuple[Total, ...]
    belief: LastBelief


@dataclass(slots=True)
class Setup:
    """A round of regularization. The nodes agree on each figure's extreme, and on one snapshot."""

    tag: ClassVar[str] = "setup"
    run_id: int
    sender: int
    round_id: RoundId
    degree: int
    max_degree: int
    batch: int
    open_epoch: int
    clock: int
    """The epoch that the mesh's clock is in, or 0."""
    snapshot: Snapshot | None


@dataclass(slots=True)
class Round:
    run_id: int
    sender: int
    recipient: int
    round_id: RoundId
    stop: int
    """The latest last round that the sender has heard proposed."""
    clock: int
    """The latest epoch that was over, by the clock, when any node began this batch."""
    flags: int
    vector: Vector


@dataclass(frozen=True, slots=True)
class Branch:
    """A node of a spanning tree, with all that lies below it."""

    members: Bits
    relays: Bits
    height: int
    """The depth of its deepest node."""


@dataclass(slots=True)
class Wave:
    """A node's place in a tree that the nodes build themselves."""

    parent: int | None
    depth: int
    branch: Branch | None = None
    """Its own, once that is complete."""
    tree: Branch | None = None
    """The root's, once that is complete."""


@dataclass(slots=True)
class Pulse:
    """A sign of life."""

    tag: ClassVar[str] = "pulse"
    run_id: int
    sender: int
    recipient: int
    incarnation: int
    serial: int
    plan_number: int
    wave: Wave | None
    epoch: int | None
    """The first that it has not finished. None if it has nothing to give."""
    is_leaving: bool
    address: str | None
    """Where it listens, if it does not hear the recipient."""
    time_s: float | None
    """The mesh's clock, in a live run."""
    wants: tuple[RoundId, ...]
    wants_answer: bool

    @property
    def hears_you(self) -> bool:
        return self.address is None


ToCoordinator = Hello | Status
FromCoordinator = Welcome | WhoAreYou | Dismissal | Plan | Ack | Line
NeighbourControl = Setup | Pulse
