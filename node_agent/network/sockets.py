"""ZeroMQ sockets with the options that nodes and the coordinator both need."""

import logging
import resource
from collections.abc import Collection
from typing import Any

import zmq

from node_agent.errors import InputError, MeshError
from node_agent.limits import FRAME_BYTES_MAX, MIB
from node_agent.network.dead_peers import KEEPALIVE, Sweeper
from node_agent.network.endpoint import Endpoint, is_loopback
from node_agent.network.keys import KeyPair
from node_agent.protocol.drops import DropLog

log = logging.getLogger("beliefmesh")

Socket = zmq.Socket[bytes]
# These are plain ints, because arithmetic on pyzmq's enums costs more than sending a small frame.
DONTWAIT, MORE, POLLIN = int(zmq.DONTWAIT), int(zmq.SNDMORE), int(zmq.POLLIN)
EVENTS = int(zmq.EVENTS)
ZERO_COPY_BYTES = 1 << 16

_ZAP_DOMAIN = "beliefmesh"
_LINGER_MS = 1000
_QUEUED_BYTES = 64 * MIB
_SPARE_DESCRIPTORS = 64


def reserve_descriptors(count: int) -> None:
    """Raise the limit on open files so that `count` more fit, or raise `MeshError`.

    This must be done beforehand, since a socket that runs out of them says nothing and spins.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = count + _SPARE_DESCRIPTORS
    if soft == resource.RLIM_INFINITY or needed <= soft:
        return
    if hard != resource.RLIM_INFINITY and needed > hard:
        raise MeshError(f"this needs {needed} open files, but `ulimit -Hn` allows {hard}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))


class Sockets:
    """Makes the sockets of one context. With keys, all use CURVE, and only listed keys get in."""

    def __init__(self, keys: KeyPair | None) -> None:
        self._keys = keys
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, self._context.get(zmq.SOCKET_LIMIT) // 4)
        self._strangers = DropLog()
        self._authenticator: Any = None
        self._sweepers: list[Sweeper] = []
        self._allowed: Collection[str] = ()
        if keys is not None:
            from zmq.auth.thread import ThreadAuthenticator  # It loads asyncio, which is slow.

            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback(_ZAP_DOMAIN, credentials_provider=self)

    def allow(self, keys: Collection[str]) -> None:
        """From now on, accept connections only under these public keys."""
        self._allowed = keys

    def callback(self, domain: str, key: bytes) -> bool:
        """Tell the authenticator whether a client with this key may connect."""
        is_allowed = key.decode() in self._allowed
        if not is_allowed and self._strangers.note(key):
            log.warning("refused a connection under the unlisted key %s", key.decode())
        return is_allowed

    def bind(self, kind: int, endpoint: Endpoint, frame_bytes_max: int) -> tuple[Socket, Endpoint]:
        socket = self._socket(kind, frame_bytes_max, ipv6=endpoint.takes_ipv6)
        if self._keys is not None:
            socket.set(zmq.CURVE_SERVER, 1)
            socket.set(zmq.ZAP_DOMAIN, _ZAP_DOMAIN.encode())
            socket.set(zmq.ZAP_ENFORCE_DOMAIN, 1)
        try:
            socket.bind(f"tcp://*:{endpoint.port}" if endpoint.is_star else str(endpoint))
        except zmq.ZMQError as error:
            socket.close()
            raise InputError(
                f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}"
            ) from None
        port = int(socket.get_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
        bound = Endpoint(endpoint.host, port)
        if kind == zmq.ROUTER and not is_loopback(bound.host):
            self._sweepers.append(Sweeper(bound))
        return socket, bound

    def client(self, kind: int, address: str, server_key: str | None) -> Socket:
        """Return a socket that is ready to connect to `address`."""
        socket = self._socket(kind, FRAME_BYTES_MAX, ipv6="[" in address)
        if self._keys is not None:
            socket.set(zmq.CURVE_SERVERKEY, (server_key or "").encode())
        return socket

    def close(self) -> None:
        for sweeper in self._sweepers:
            sweeper.stop()
        if self._authenticator is not None:
            self._authenticator.stop()
        self._context.destroy()

    def abandon(self) -> None:
        """Let go of the sockets in a forked child. pyzmq closes only those of its own process."""
        if self._authenticator is not None:
            # Without this, the authenticator's finalizer would signal the parent's thread.
            self._authenticator.pipe = None
        self._context.destroy()

    def _socket(self, kind: int, frame_bytes_max: int, *, ipv6: bool) -> Socket:
        socket = self._context.socket(kind)
        socket.set(zmq.LINGER, _LINGER_MS if kind == zmq.ROUTER else 0)
        socket.set(zmq.IPV6, ipv6)
        socket.set(zmq.MAXMSGSIZE, frame_bytes_max)
        socket.set(zmq.BACKLOG, 4096)
        for option, value in KEEPALIVE.items():
            socket.set(option, value)
        socket.set(zmq.SNDHWM, 128)
        socket.set(zmq.RCVHWM, min(max(_QUEUED_BYTES // frame_bytes_max, 8), 128))
        if self._keys is not None:
            socket.set(zmq.CURVE_PUBLICKEY, self._keys.public.encode())
            socket.set(zmq.CURVE_SECRETKEY, self._keys.secret.encode())
        return socket


def key_of(frame: zmq.Frame) -> str:
    """Return the public key under which a frame came, as the authenticator vouches for it."""
    return str(frame["User-Id"])
