"""A connection that a node dials, to a neighbour or to the coordinator."""

import contextlib
import logging
from collections import deque
from concurrent.futures import Future

import zmq
import zmq.backend

from node_agent.network.endpoint import Endpoint, is_address
from node_agent.network.lookup import address_to_dial, in_background
from node_agent.network.sockets import DONTWAIT, Socket, Sockets

log = logging.getLogger("beliefmesh")

_FRAMES_HELD = 4
# This skips pyzmq's wrapper, which spends time on options that we do not use.
_send_frame = zmq.backend.Socket.send


class Connection:
    """Dials a host by its address, and looks its name up again at each redial.

    ZeroMQ is never given a name: it would look it up in the one thread that moves every socket's
    frames. While `is_looking_up`, the owner must call `follow_lookup` from time to time.
    `events` are those that `monitor` is to report, and `owner` begins each line in the log.
    """

    def __init__(self, sockets: Sockets, kind: int, owner: str, events: int = 0) -> None:
        self._sockets, self._kind, self._owner, self._events = sockets, kind, owner, events
        self.socket: Socket | None = None
        self.monitor: Socket | None = None
        self._target = Endpoint("")
        self._key: str | None = None
        self._address: str | None = None
        """Where the target's host was last known to be."""
        self._lookup: Future[str] | None = None
        self._has_warned = False
        self._held: deque[bytes | zmq.Frame] = deque(maxlen=_FRAMES_HELD)
        """The latest frames wait here until the first lookup has given an address."""

    @property
    def is_looking_up(self) -> bool:
        return self._lookup is not None

    def dial(self, target: Endpoint, key: str | None) -> None:
        """Connect afresh. The last known address serves until a lookup gives a better one."""
        if target != self._target:
            self.hang_up()
        if target.host != self._target.host:
            self._address = target.host if is_address(target.host) else None
        self._target, self._key, previous = target, key, self._address
        if self._address is not None:
            self._connect(self._address)
        if self._lookup is None and not is_address(target.host):
            self._lookup = in_background(lambda: address_to_dial(target, previous))

    def follow_lookup(self) -> None:
        """If the lookup has ended, move to the address that it found."""
        if self._lookup is None or not self._lookup.done():
            return
        lookup, self._lookup = self._lookup, None
        try:
            address = lookup.result()
        except OSError as error:
            if not self._has_warned:
                log.warning("%s: cannot look up %s: %s", self._owner, self._target.host, error)
            self._has_warned = True
            return
        self._has_warned = False
        if address != self._address:
            self._connect(address)

    def send(self, frame: bytes | zmq.Frame) -> None:
        """Send without waiting. If the queue is full the peer is away, and will ask again."""
        if self.socket is None:
            self._held.append(frame)
            return
        try:  # noqa: SIM105 (this is the hot path, where `suppress` costs too much)
            _send_frame(self.socket, frame, DONTWAIT)
        except zmq.Again:
            pass

    def hang_up(self) -> None:
        self._close_socket()
        self._held.clear()
        self._lookup = None

    def _connect(self, address: str) -> None:
        self._close_socket()
        self._address = address
        endpoint = Endpoint(address, self._target.port)
        self.socket = self._sockets.client(self._kind, str(endpoint), self._key)
        if self._events:
            self.monitor = self.socket.get_monitor_socket(self._events)
        with contextlib.suppress(zmq.ZMQError):  # A bad address shows as a silent peer.
            self.socket.connect(str(endpoint))
        while self._held:
            self.send(self._held.popleft())

    def _close_socket(self) -> None:
        if self.socket is not None:
            if self.monitor is not None:
                self.socket.disable_monitor()
                self.monitor.close(0)
            self.socket.close()
        self.socket = self.monitor = None
