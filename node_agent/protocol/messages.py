"""Every message of the protocol. docs/protocol.md explains the fields.

Any message may be lost, repeated or overtaken. So each one states how things stand, not what
has changed, and whoever misses one gets it again by asking or by waiting.
"""

from dataclasses import dataclass

from node_agent.fusion.certificate import Schedule
from node_agent.fusion.epochs import Span
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.fusion.motion import Motion
from node_agent.fusion.vectors import Vector

RoundId = tuple[int, int, int]
"""Plan, epoch and round: the order in which a node works."""
SETUP_EPOCH = -1


# From a node to the coordinator.


@dataclass(slots=True)
class Hello:
    name: str
    incarnation: int
    run: int | None
    """The run whose plan this node holds, if any."""
    address: str
    host: str
    pid: int
    hypotheses: Hypotheses | None
    """None from a relay, which takes the run's."""
    motion: Motion | None
    span: Span | None
    """The epochs that it has on file; None for a live program."""


@dataclass(slots=True)
class Report:
    epoch: int
    excluded: tuple[str, ...]
    contradictory: bool
    error_bound: float
    surprise: float
    rounds: int
    messages: int
    bytes: int
    seconds: float
    posterior: Vector | None

    def without_posterior(self) -> "Report":
        """`dataclasses.replace` would cost as much as a round."""
        outcome = self.epoch, self.excluded, self.contradictory, self.error_bound, self.surprise
        return Report(*outcome, self.rounds, self.messages, self.bytes, self.seconds, None)


@dataclass(slots=True)
class Status:
    name: str
    incarnation: int
    run: int
    serial: int
    plan: int
    epoch: int | None
    """The first that it has not finished; None until it knows where to begin."""
    kept_from: int | None
    """The first epoch that it still can, or ever will, report."""
    fusing: bool
    leaving: bool
    silent: tuple[int, ...]
    reports: tuple[Report, ...]


# From the coordinator to a node.


@dataclass(slots=True)
class Peer:
    index: int
    name: str
    key: str | None


@dataclass(slots=True)
class Welcome:
    run: int
    index: int
    timeout_s: float
    peers: tuple[Peer, ...]


@dataclass(slots=True)
class WhoAreYou:
    """A coordinator that was started again asks for a Hello."""


@dataclass(slots=True)
class Refusal:
    reason: str
    run_failed: bool = False


@dataclass(slots=True)
class PlannedLink:
    """A link to a neighbour. One that the rule does not use is still watched."""

    index: int
    address: str
    since: int
    """The plan since which both ends have been in the mesh without a break."""
    used: bool


@dataclass(slots=True)
class Plan:
    run: int
    number: int
    wires: tuple[PlannedLink, ...]
    excluded: tuple[str, ...]
    everyone: bytes
    """All names, one a line, for a node that has fallen behind. Empty in the first plan."""
    method: str
    parameters: dict[str, float]
    diameter: int
    schedule: Schedule
    tolerance: float
    hypotheses: Hypotheses | None
    """The run's, unless they are exactly the node's own."""
    prior: Vector | None
    motion: Motion | None
    first_epoch: int
    joins_late: bool
    """A node that joins late begins wherever its neighbours are."""
    open_epoch: int
    stop_epoch: int | None
    horizon: int
    window: int
    send_posteriors: bool
    relays_only: bool
    """Nobody in this part has data, so it has no reason to go on without the coordinator."""

    def goes_on_to(self, epoch: int) -> bool:
        return self.stop_epoch is None or epoch < self.stop_epoch

    def misses(self, error_bound: float) -> bool:
        """Whether a result falls short. With fixed rounds the tolerance is 1, so none does."""
        return error_bound > self.tolerance


@dataclass(slots=True)
class Ack:
    run: int
    plan: int
    open_epoch: int
    """Earlier epochs are on record, so their reports may be forgotten."""
    horizon: int
    """Epochs from this one on must wait, for as long as the coordinator answers."""
    wanted: tuple[int, ...]
    released: bool


# Between neighbours.


@dataclass(slots=True)
class Snapshot:
    """A finished epoch, as one node hands it to another."""

    epoch: int
    excluded: tuple[str, ...]
    rounds: int
    relative_error: float
    estimate: Vector
    belief: Vector | None
    """What tracking goes on from."""

    @property
    def rank(self) -> tuple[int, int, tuple[str, ...]]:
        """Later is better, and then more complete. Equal ranks mean the same data."""
        return self.epoch, -len(self.excluded), self.excluded


@dataclass(slots=True)
class Setup:
    run: int
    sender: int
    position: RoundId
    degree: int
    max_degree: int
    snapshot: Snapshot | None


@dataclass(slots=True)
class Round:
    run: int
    sender: int
    recipient: int
    """EVERYONE where one encoding goes to several neighbours."""
    position: RoundId
    stop: int
    ruled_out: int
    vector: Vector


EVERYONE = 0xFFFFFFFF


@dataclass(slots=True)
class Pulse:
    run: int
    sender: int
    recipient: int
    plan: int
    epoch: int | None
    wants: RoundId | None
    answer: bool
    gave_up: bool
    hears_you: bool


ToCoordinator = Hello | Status
FromCoordinator = Welcome | WhoAreYou | Refusal | Plan | Ack
BetweenNodes = Setup | Round | Pulse
