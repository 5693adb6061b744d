"""The nodes of the topology, with their indices and keys, and the processes that have joined."""

import zlib
from collections.abc import Iterator, Mapping, Sequence

from coordinator.supervision.members import Member, State
from coordinator.supervision.request import RunRequest
from node_agent.errors import InputError
from node_agent.limits import EPOCH_NUMBER_MAX
from node_agent.names import clean_name, suggestion
from node_agent.network.endpoint import Endpoint, is_loopback
from node_agent.protocol.messages import Hello, Peer
from node_agent.protocol.roster import bits_of, pack_names
from topologies.matrices import neighbours


class Roster:
    """A node has two numbers, which differ once the topology has been changed.

    Its *index* stays the same for the whole run, so that sets of nodes can travel as bits. Its
    *place* is its row in the matrices of the present topology.
    """

    def __init__(
        self, request: RunRequest, keys: Mapping[str, str] | None, earlier: Sequence[str]
    ) -> None:
        """`earlier` has the names from before a resumption, which keep their indices."""
        self.names = list(earlier)
        """The name of every node that the run has ever had, by index."""
        self.members: dict[int, Member] = {}
        """The latest process of each node, by index. It stays here when it is lost or has left."""
        self._with_evidence: dict[int, Member] = {}
        """The members that are not relays.

        They are kept apart because `working` runs for each status, and most nodes may be relays.
        """
        self.wire(request, keys)

    def wire(self, request: RunRequest, keys: Mapping[str, str] | None) -> None:
        """Take a new topology and its keys. A name that is new gets the next free index."""
        self.request, self._keys = request, keys
        self.names = list(dict.fromkeys([*self.names, *request.names]))
        self.packed_names = pack_names(self.names)
        every_index = {name: index for index, name in enumerate(self.names)}
        self.index_of = {name: every_index[name] for name in request.names}
        """The index of each node of the present topology, by name, in the order of their places."""
        self.index_at = list(self.index_of.values())
        self.place_of = {index: place for place, index in enumerate(self.index_at)}
        self.everyone = bits_of(self.index_at)
        """The nodes of the present topology, as bits."""
        self._wirings: dict[int, int] = {}

    def __iter__(self) -> Iterator[Member]:
        return (self.members[index] for index in sorted(self.members))

    def add(self, member: Member) -> None:
        """Enter a new member, in place of any earlier process of the same node."""
        self.members[member.index] = member
        if member.lacks_data:
            self._with_evidence.pop(member.index, None)
        else:
            self._with_evidence[member.index] = member

    def remove(self, member: Member) -> None:
        del self.members[member.index]
        self._with_evidence.pop(member.index, None)

    def member_named(self, name: str) -> Member | None:
        """Return the process of a node that is in the topology, if one has joined."""
        return self.members.get(self.index_of[name])

    def working(self) -> Iterator[Member]:
        """Yield the members from which more evidence may come.

        Such a member is no relay, has sent a status, is in touch, and is not leaving.
        """
        for member in self._with_evidence.values():
            if member.status is not None and member.is_in_touch and not member.is_leaving:
                yield member

    @property
    def has_working_member(self) -> bool:
        return next(self.working(), None) is not None

    def having(self, *states: State) -> list[Member]:
        return [member for member in self if member.state in states]

    def key_of(self, name: str) -> str | None:
        return self._keys[name] if self._keys else None

    def neighbours(self, index: int) -> list[int]:
        places = neighbours(self.request.network.links, self.place_of[index]).tolist()
        return [self.index_at[place] for place in places]

    def peers(self, index: int) -> tuple[Peer, ...]:
        named = ((other, self.names[other]) for other in self.neighbours(index))
        return tuple(Peer(other, name, self.key_of(name)) for other, name in named)

    def wiring(self, index: int) -> int:
        """Return a checksum of a node's neighbours and their keys.

        A welcome carries it and each status repeats it, which shows whether the node is up to date.
        """
        if index not in self._wirings:
            self._wirings[index] = zlib.crc32(repr(self.peers(index)).encode())
        return self._wirings[index]

    def objection_to_sender(self, name: str, key: str | None) -> str | None:
        """Return why a sender with this key may not speak for this name, or None if it may."""
        if name not in self.index_of:
            return f"there is no such node in the topology{suggestion(name[:100], self.index_of)}"
        if self._keys is not None and key != self._keys[name]:
            return (
                "its key belongs to another node"
                if key in self._keys.values()
                else "its key has been revoked"
            )
        return None

    def objection(self, hello: Hello) -> str | None:
        """Return why this process is out of its neighbours' reach or makes no sense, or None."""
        try:
            address = Endpoint.parse(hello.address, "its address", needs_port=True)
            clean_name(hello.host or "unnamed")
        except InputError as error:
            return str(error)
        if hello.span and not 0 <= hello.span[0] <= hello.span[1] <= EPOCH_NUMBER_MAX:
            return f"its epochs {hello.span} are impossible"
        if not all(abs(figure) < 1e15 for figure in (*(hello.position or ()), hello.time_s or 0)):
            return "its position or its time is impossible"
        if is_loopback(address.host) and (remote := self._remote_neighbour(hello)):
            return (
                f"it listens on {hello.address}, which its neighbour {remote.name} on "
                f"{remote.host} cannot reach; give --coordinator this host's outside address, "
                "or set --listen and --advertise"
            )
        return None

    def _remote_neighbour(self, hello: Hello) -> Hello | None:
        """Return the hello of a neighbour that runs on another host, if any has joined."""
        for index in self.neighbours(self.index_of[hello.name]):
            if index not in self.members:
                continue
            other = self.members[index].hello
            if other.host != hello.host and not is_loopback(Endpoint.parse(other.address, "").host):
                return other
        return None
