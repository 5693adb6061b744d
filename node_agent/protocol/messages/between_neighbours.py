"""The messages that a node sends to its neighbours."""

from dataclasses import dataclass
from typing import ClassVar

from node_agent.fusion.certificate import SumError
from node_agent.fusion.last_belief import LastBelief
from node_agent.fusion.vectors import Bits, Vector

RoundId = tuple[int, int, int]
"""A round is named by its plan's number, the first epoch of its batch, and its own number."""
SETUP_EPOCH = -1
"""The rounds of a set-up have this for their epoch, so that they sort before all others."""
EVERYONE = 0xFFFFFFFF
"""The recipient of a frame that goes to several neighbours."""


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
    passes: int
    """How many sums the epoch has taken, this one included."""
    point: Vector | None
    """Where the terms of this sum were linearized, if the offer says so."""

    @property
    def stop(self) -> int:
        return self.first + self.count

    @property
    def error(self) -> SumError:
        return SumError(self.relative_error, self.rounding)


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


NeighbourControl = Setup | Pulse
