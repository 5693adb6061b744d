"""Who is in the mesh: admission, refusal, and the state of each member."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

from coordinator.supervision.agreement import mismatch
from coordinator.supervision.terms import Route, RunRequest
from node_agent.errors import InputError
from node_agent.fusion.epochs import NO_EPOCHS
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.limits import EPOCH_NUMBER_MAX
from node_agent.names import clean_name, suggestion
from node_agent.network.endpoint import Endpoint, is_loopback
from node_agent.protocol.messages import Hello, Peer, Plan, Status
from topologies.matrices import neighbours

_RIVALS_MAX = 8


class State(Enum):
    WELCOMED = auto()
    """Has not yet shown that it knows its neighbours' keys."""
    WAITING = auto()
    """Ready for a plan: newly joined, or back after being lost."""
    PLANNED = auto()
    LOST = auto()
    LEFT = auto()


@dataclass(slots=True, eq=False)
class Member:
    """One incarnation of a node."""

    index: int
    hello: Hello
    route: Route
    heard_at_s: float
    joins_late: bool
    state: State = State.WELCOMED
    status: Status | None = None
    plan: Plan | None = None
    plan_sent_at_s: float = 0.0
    since: int = 0
    horizon_told: int = 0
    rivals: dict[int, float] = field(default_factory=dict)
    """When each other process that claims this name was first heard."""

    @property
    def is_live(self) -> bool:
        return self.state not in (State.LOST, State.LEFT)

    @property
    def is_relay(self) -> bool:
        return self.hello.span == NO_EPOCHS

    @property
    def is_leaving(self) -> bool:
        return self.status is not None and self.status.leaving

    @property
    def epoch(self) -> int:
        """The first that it has not finished, or -1 if it has not begun."""
        return -1 if self.status is None or self.status.epoch is None else self.status.epoch

    def could_report(self, epoch: int) -> bool:
        return (
            self.status is None or self.status.kept_from is None or self.status.kept_from <= epoch
        )


class Roster:
    def __init__(self, request: RunRequest, keys: Mapping[str, str] | None) -> None:
        self._request = request
        self._keys = keys
        self.index_of = {name: index for index, name in enumerate(request.names)}
        self.members: dict[int, Member] = {}
        self.hypotheses: Hypotheses | None = request.hypotheses
        self.motion = request.settings.scenario.motion
        self.is_settled = False
        """Whether the hypotheses and the motion are final."""

    def __iter__(self) -> Iterator[Member]:
        """In the order of the topology."""
        return (self.members[index] for index in sorted(self.members))

    def having(self, state: State) -> list[Member]:
        return [member for member in self if member.state is state]

    def neighbours(self, index: int) -> list[int]:
        around: list[int] = neighbours(self._request.network.links, index).tolist()
        return around

    def peers(self, index: int) -> tuple[Peer, ...]:
        names = ((other, self._request.names[other]) for other in self.neighbours(index))
        return tuple(
            Peer(other, name, (self._keys and self._keys[name]) or None) for other, name in names
        )

    def impostor(self, name: str, key: str | None) -> str | None:
        """Why this sender may not speak for this name, if it may not."""
        if name not in self.index_of:
            return f"there is no such node in the topology{suggestion(name[:100], self.index_of)}"
        if self._keys is not None and key != self._keys[name]:
            return "its key belongs to another node"
        return None

    def objection(self, hello: Hello) -> str | None:
        """Why this node cannot take part, if it cannot."""
        try:
            address = Endpoint.parse(hello.address, "its address", needs_port=True)
            clean_name(hello.host or "unnamed")
        except InputError as error:
            return str(error)
        if hello.span and not 0 <= hello.span[0] <= hello.span[1] <= EPOCH_NUMBER_MAX:
            return f"its epochs {hello.span} are impossible"
        if self.hypotheses is not None and (cause := mismatch(hello.hypotheses, self.hypotheses)):
            return cause
        if hello.motion not in (None, self.motion) and (self.is_settled or self.motion is not None):
            return f"its [motion] is {hello.motion}, and the run's is {self.motion}"
        if is_loopback(address.host) and (remote := self._remote_neighbour(hello)):
            return (
                f"it listens on {hello.address}, which its neighbour {remote.name} on "
                f"{remote.host} cannot reach; give --coordinator this host's outside address, "
                "or set --listen and --advertise"
            )
        return None

    def _remote_neighbour(self, hello: Hello) -> Hello | None:
        for index in self.neighbours(self.index_of[hello.name]):
            other = self.members[index].hello if index in self.members else hello
            if other.host != hello.host and not is_loopback(Endpoint.parse(other.address, "").host):
                return other
        return None


def outlives_rival(member: Member, rival: int, now_s: float, margin_s: float) -> bool:
    """Whether the holder of a name has spoken since another process first claimed it.

    Until then the claim may as well be the holder itself, started again after a crash.
    """
    first_heard_s = member.rivals.setdefault(rival, now_s)
    if len(member.rivals) > _RIVALS_MAX:
        del member.rivals[next(iter(member.rivals))]
    return member.heard_at_s > first_heard_s + margin_s and not member.is_leaving
