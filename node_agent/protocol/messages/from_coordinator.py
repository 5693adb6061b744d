"""The messages that the coordinator sends to a node."""

from dataclasses import dataclass
from typing import ClassVar

from node_agent.fusion.certificate import Schedule
from node_agent.fusion.run import RunOutline
from node_agent.fusion.vectors import Bits

NO_HORIZON = 1 << 62
"""This horizon lies beyond every epoch, and so holds none back."""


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


FromCoordinator = Welcome | WhoAreYou | Dismissal | Plan | Ack | Line
