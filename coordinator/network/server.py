"""Carries the supervisor's frames over ZeroMQ, and its other effects to the record."""

import math
import time
from collections.abc import Callable, Iterable

import zmq

from coordinator.network.keys import CoordinatorKeys
from coordinator.results import RunRecorder
from coordinator.supervision.supervisor import Supervisor
from coordinator.supervision.terms import Reply
from node_agent.limits import FRAME_BYTES_MAX
from node_agent.network.endpoint import Endpoint
from node_agent.network.sockets import DONTWAIT, MORE, POLLIN, Sockets, key_of, reserve_descriptors

Exits = Callable[[], Iterable[tuple[str, str]]]
"""The name of each node whose process has ended since the last call, and how it ended."""

_FRAMES_AT_ONCE = 1024


class Server:
    """One ROUTER socket. It drops what it cannot deliver, and the nodes ask again."""

    def __init__(self, listen: Endpoint, keys: CoordinatorKeys | None, nodes: int) -> None:
        reserve_descriptors(2 * nodes)  # a node that dials again may briefly have two connections
        self._has_keys = keys is not None
        self._sockets = Sockets(keys.own if keys else None)
        self._sockets.allowed = frozenset(keys.nodes.values() if keys else ())
        try:
            self._router, self.endpoint = self._sockets.bind(zmq.ROUTER, listen, FRAME_BYTES_MAX)
        except BaseException:
            self._sockets.close()
            raise
        self._monitor = self._router.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)

    def serve(self, supervisor: Supervisor, record: RunRecorder, exits: Exits = tuple) -> None:
        while not supervisor.is_over:
            wait_s = max(0.0, supervisor.wake_at_s - time.monotonic())
            watched = [(self._router, POLLIN), (self._monitor, POLLIN)]
            ready: dict[object, int] = dict(zmq.zmq_poll(watched, math.ceil(1000 * wait_s)))
            if self._monitor in ready:
                self._monitor.recv_multipart()
                supervisor.drop(
                    "its sender has no keys, or keys of another set"
                    if self._has_keys
                    else "its sender uses --keys, and this coordinator does not"
                )
                self._perform(supervisor, record)
            if self._router in ready:
                self._receive_waiting(supervisor, record)
            if time.monotonic() >= supervisor.wake_at_s and not supervisor.is_over:
                for name, cause in exits():
                    supervisor.node_exited(name, cause, time.monotonic())
                supervisor.tick(time.monotonic())
                self._perform(supervisor, record)
        record.finish(supervisor.failure)
        supervisor.dismiss()
        self._perform(supervisor, record)

    def close(self) -> None:
        self._router.disable_monitor()
        self._sockets.close()

    def _receive_waiting(self, supervisor: Supervisor, record: RunRecorder) -> None:
        for _ in range(_FRAMES_AT_ONCE):
            try:
                route = self._router.recv(DONTWAIT)
            except zmq.Again:
                return
            frame = self._router.recv(copy=False)
            if frame.more:
                while self._router.recv(copy=False).more:
                    pass
                supervisor.drop("it has more than one frame")
            else:
                key = key_of(frame) if self._has_keys else None
                supervisor.receive(route, frame.buffer, key, time.monotonic())
            self._perform(supervisor, record)
            if supervisor.is_over:
                return

    def _perform(self, supervisor: Supervisor, record: RunRecorder) -> None:
        for effect in supervisor.effects:
            if isinstance(effect, Reply):
                self._router.send(effect.route, MORE)
                self._router.send(effect.frame, copy=False)
            else:
                record.take(effect)
        supervisor.effects.clear()
