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
from node_agent.fusion.health import Sensing
from node_agent.fusion.last_belief import LastBelief
from node_agent.fusion.run import RunOutline
from node_agent.fusion.vectors import Vector
from node_agent.protocol.codec import Bits

RoundId = tuple[int, int, int]
"""A round is named by its plan's number, the first epoch of its batch, and its own number."""
SETUP_EPOCH = -1
"""The rounds of a set-up have this for their epoch, so that they sort before all others."""
EVERYONE = 0xFFFFFFFF
"""The recipient of a frame that goes to several neighbours."""
NO_HORIZON = 1 << 62
"""This horizon lies beyond every epoch, and so holds none back."""


# From a node to the coordinator.


class Role(Enum):
    """Where a node's evidence comes from."""

    FILE = "file"
    """It comes from a recording, whose epochs are known from the start."""
    PROGRAM = "program"
    """A program gives it in one call for each epoch, for as long as the program likes."""
    LIVE = "live"
    """It comes in messages, each of which counts for the epoch in which it arrives."""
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

    def without_posterior(self) -> "Report":
        """Return a copy that has no posterior.

        This avoids `dataclasses.replace`, which would take as long as a whole round. It relies on
        the posterior being the last field.
        """
        return Report(*_ALL_BUT_POSTERIOR(self), None)  # type: ignore[call-arg]


_ALL_BUT_POSTERIOR = attrgetter(*Report.__slots__[:-1])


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


# From the coordinator to a node.


@dataclass(frozen=True, slots=True)
class Peer:
    """A neighbour in the topology, with its public key if the run has keys."""

    index: int
    name: str
    key: str | None


@dataclass(slots=True)
class Welcome:
    """The coordinator admits a node, or tells it that its neighbours have changed."""

    tag: ClassVar[str] = "welcome"
    run_id: int
    index: int
    timeout_s: float
    wiring: int
    """A checksum of `peers`. Each status repeats it, which shows whether the node is up to date."""
    peers: tuple[Peer, ...]


@dataclass(slots=True)
class WhoAreYou:
    """A coordinator that was started again asks for a Hello."""

    tag: ClassVar[str] = "who"


@dataclass(slots=True)
class Dismissal:
    """The coordinator tells a process to end: it is refused, or the run has failed or is over."""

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
    """A plan with a higher number replaces this one at once. See `numbering`."""
    run: RunOutline
    """The run. Its space is left out if that is exactly the node's own."""
    pace: Pace
    first_epoch: int
    files_stop: int | None
    """The epoch after the last that any node has on file."""
    bound_allowed: float
    """The nodes go on with their rounds until their error bounds are within this."""
    roster: bytes
    """The names of all nodes in the order of their indices, as `roster.pack_names` packs them."""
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
    """The rounds in which the nodes may stop, each with the error that is left in it."""
    open_epoch: int
    """The first epoch that is not on record."""
    stop_epoch: int | None
    """The epoch after the last that this node is to fuse, if that is known."""
    joins_late: bool
    """A node that joins late begins wherever its neighbours are."""
    horizon: int = 0
    """Epochs from this one on must wait. It lets a node start before its next `Ack` comes."""
    wants_posteriors: bool = False
    """Whether the node is to put its posteriors into its reports for as long as this plan lasts."""

    @property
    def has_data(self) -> bool:
        """Whether any member is more than a relay."""
        return bool(self.members & ~self.relays)

    def goes_on_to(self, epoch: int) -> bool:
        return self.stop_epoch is None or epoch < self.stop_epoch


@dataclass(slots=True)
class Ack:
    """The coordinator answers a `Status`, or says that the record has moved on."""

    tag: ClassVar[str] = "ack"
    run_id: int
    serial: int
    """This and `sent_at_s` are copied from the latest `Status` that the coordinator has."""
    sent_at_s: float
    time_s: float | None
    """The mesh's time, or None while a resumed coordinator is still learning it from the nodes."""
    open_epoch: int
    """The first epoch that is not on record. The node may forget its reports on earlier ones."""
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
    """The sum for each epoch of the batch, laid end to end."""
    flags: Bits
    """The union of all members' flags. `node_agent.epochs.flags` says what the bits mean."""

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
    """One round of a plan's set-up. `exchanges.Regularization` says what the nodes agree on."""

    tag: ClassVar[str] = "setup"
    run_id: int
    sender: int
    round_id: RoundId
    degree: int
    max_degree: int
    batch: int
    open_epoch: int
    clock: int
    """The epoch that the mesh's clock is in, or 0 if the run is not live."""
    snapshot: Snapshot | None
    """The best snapshot that the sender knows, unless it has sent that one before."""


@dataclass(slots=True)
class Round:
    """One round of the sum of one batch."""

    run_id: int
    sender: int
    recipient: int
    round_id: RoundId
    stop: int
    """Each node proposes a round to stop in. This is the highest that the sender has heard of."""
    clock: int
    """The latest epoch that was over, by the clock, when any node began this batch.

    A live mesh that has fallen behind skips to this epoch. In any other run it is 0.
    """
    flags: int
    """The union of the flags that the sender has heard of. See `Total.flags`."""
    vector: Vector


@dataclass(frozen=True, slots=True)
class Branch:
    """A node of a spanning tree, with all that lies below it."""

    members: Bits
    relays: Bits
    height: int
    """The depth of its deepest node."""


@dataclass(frozen=True, slots=True)
class Wave:
    """A node's place in a tree that the nodes build themselves."""

    parent: int | None
    """The neighbour that the node joined below, or None at the root."""
    depth: int
    branch: Branch | None = None
    """The node's own branch, once that is complete. Its parent waits for this."""
    tree: Branch | None = None
    """The root's branch, once that has come down to the node. Its children wait for this."""


@dataclass(slots=True)
class Pulse:
    """A sign of life to a neighbour. It also carries the waves, and requests for lost messages."""

    tag: ClassVar[str] = "pulse"
    run_id: int
    sender: int
    recipient: int
    incarnation: int
    serial: int
    plan_number: int
    """The number of the sender's plan, or of the plan that its wave is making."""
    wave: Wave | None
    """The sender's place in a wave, or None under a plan from the coordinator."""
    epoch: int | None
    """The first epoch that the sender has not finished, or None if it can serve no epoch."""
    is_leaving: bool
    address: str | None
    """Where the sender listens. It is given only to a recipient that the sender does not hear."""
    time_s: float | None
    """The mesh's time, in a live run."""
    wants: tuple[RoundId, ...]
    """The rounds whose messages the recipient is to send again."""
    wants_answer: bool
    """Whether the recipient is to send a pulse back at once."""

    @property
    def hears_you(self) -> bool:
        """Whether the sender hears the recipient. It shows this by leaving its address out."""
        return self.address is None


ToCoordinator = Hello | Status
FromCoordinator = Welcome | WhoAreYou | Dismissal | Plan | Ack | Line
NeighbourControl = Setup | Pulse
