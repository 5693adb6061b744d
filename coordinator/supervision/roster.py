"""Who is in the topology, under which index and key, and who has come."""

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
    """A name keeps its index for the whole run, so that sets of nodes can travel as bits."""

    def __init__(
        self, request: RunRequest, keys: Mapping[str, str] | None, earlier: Sequence[str]
    ) -> None:
        self.names = list(earlier)
        """Every node that the run has ever had, by index."""
        self.members: dict[int, Member] = {}
        self.wire(request, keys)

    def wire(self, request: RunRequest, keys: Mapping[str, str] | None) -> None:
        self.request, self._keys = request, keys
        self.names = list(dict.fromkeys([*self.names, *request.names]))
        self.packed_names = pack_names(self.names)
        every_index = {name: index for index, name in enumerate(self.names)}
        self.index_of = {name: every_index[name] for name in request.names}
        """In the order of the topology, whose matrices go by a node's *place* in it."""
        self.index_at = list(self.index_of.values())
        self.place_of = {index: place for place, index in enumerate(self.index_at)}
        self.everyone = bits_of(self.index_at)
        self._wirings: dict[int, int] = {}

    def __iter__(self) -> Iterator[Member]:
        return (self.members[index] for index in sorted(self.members))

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
        """A number that changes with a node's neighbours, or their keys."""
        if index not in self._wirings:
            self._wirings[index] = zlib.crc32(repr(self.peers(index)).encode())
        return self._wirings[index]

    def impostor(self, name: str, key: str | None) -> str | None:
        """Why this sender may not speak for this name, if it may not."""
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
        """Why this process cannot be wired in, if it cannot."""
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
        for index in self.neighbours(self.index_of[hello.name]):
            other = self.members[index].hello if index in self.members else hello
            if other.host != hello.host and not is_loopback(Endpoint.parse(other.address, "").host):
                return other
        return None
