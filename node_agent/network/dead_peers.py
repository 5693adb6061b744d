"""Ends the connections of peers that have vanished, as after a loss of power.

TCP keepalive ends an idle connection. It does not probe while data is unacknowledged, and the
kernel then retransmits for a quarter of an hour, so a socket that replies also needs a `Sweeper`.
Both go by whether the peer's kernel answers at all. ZeroMQ's heartbeats and TCP_USER_TIMEOUT would
also cut a large frame on a slow link, or to a peer that is slow to read.
"""

import contextlib
import os
import socket
import stat
import struct
import threading
from pathlib import Path

import zmq

from node_agent.network.endpoint import Endpoint

_IDLE_S, _PROBE_EVERY_S, _PROBES = 10, 2, 5
DEAD_AFTER_S = _IDLE_S + _PROBES * _PROBE_EVERY_S
KEEPALIVE = {
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: _IDLE_S,
    zmq.TCP_KEEPALIVE_INTVL: _PROBE_EVERY_S,
    zmq.TCP_KEEPALIVE_CNT: _PROBES,
}

_SWEEP_EVERY_S = 5.0
_UNANSWERED_MIN = 3
_DESCRIPTORS = Path("/proc/self/fd")
# This reads tcpi_retransmits, tcpi_probes and tcpi_last_ack_recv from Linux's `struct tcp_info`.
_TCP_INFO = struct.Struct("2xBB52xI")
_DISCARD_AT_CLOSE = struct.pack("ii", 1, 0)


class Sweeper:
    """A thread that shuts down the dead connections to one listening socket. It needs Linux.

    ZeroMQ has no call that ends one connection, but it closes one that it finds shut down.
    """

    def __init__(self, bound: Endpoint) -> None:
        self._bound = bound
        self._stopped = threading.Event()
        if _DESCRIPTORS.is_dir():
            threading.Thread(target=self._run, name="beliefmesh-sweeper", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def _run(self) -> None:
        while not self._stopped.wait(_SWEEP_EVERY_S):
            with contextlib.suppress(OSError):  # The process may be out of descriptors.
                for entry in _DESCRIPTORS.iterdir():
                    with contextlib.suppress(OSError):  # It may have been closed since.
                        self._end_if_dead(int(entry.name))

    def _end_if_dead(self, descriptor: int) -> None:
        if not stat.S_ISSOCK(os.fstat(descriptor).st_mode):
            return
        # A duplicate stays the same connection, even if ZeroMQ reuses the number meanwhile.
        # SOCK_NONBLOCK keeps Python from applying a default timeout to somebody else's socket.
        with socket.fromfd(
            descriptor, socket.AF_INET6, socket.SOCK_STREAM | socket.SOCK_NONBLOCK
        ) as connection:
            if self._is_ours(connection) and _is_dead(connection):
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _DISCARD_AT_CLOSE)
                connection.shutdown(socket.SHUT_RDWR)

    def _is_ours(self, connection: socket.socket) -> bool:
        match connection.getsockname():
            case (host, self._bound.port, *_):
                return self._bound.host in (host, "0.0.0.0", "::")
        return False


def _is_dead(connection: socket.socket) -> bool:
    state = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
    retransmissions, probes, since_ack_ms = _TCP_INFO.unpack(state)
    return bool(retransmissions + probes >= _UNANSWERED_MIN and since_ack_ms > 1000 * DEAD_AFTER_S)
