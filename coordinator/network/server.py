"""Carries the supervisor's frames over ZeroMQ, and its other effects to the record."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Iterable
from typing import Any

import zmq

from coordinator.network.keys import CoordinatorKeys
from coordinator.results import RunRecorder
from coordinator.supervision.news import Reply
from coordinator.supervision.supervisor import Supervisor
from node_agent.limits import FRAME_BYTES_MAX
from node_agent.network.endpoint import Endpoint
from node_agent.network.sockets import DONTWAIT, MORE, POLLIN, Sockets, key_of, reserve_descriptors

Chore = Callable[[Supervisor], None]
"""Something to see to several times a second, such as a signal or a process that has ended."""

_FRAMES_AT_ONCE = 1024


class Server:
    """One ROUTER socket. It drops what it cannot deliver, and the nodes ask again."""

    def __init__(self, listen: Endpoint, keys: CoordinatorKeys | None, nodes: int) -> None:
        self._has_keys = keys is not None
        self._sockets = Sockets(keys.own if keys else None)
        self._wake_out, self._wake_in = os.pipe()
        os.set_blocking(self._wake_in, False)
        try:
            self.expect(keys, nodes)
            self._router, self.endpoint = self._sockets.bind(zmq.ROUTER, listen, FRAME_BYTES_MAX)
        except BaseException:
            self._sockets.close()
            raise
        self._monitor = self._router.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)

    def expect(self, keys: CoordinatorKeys | None, nodes: int) -> None:
        reserve_descriptors(2 * nodes)  # a node that dials again may briefly have two connections
        self._sockets.allow(frozenset(keys.nodes.values() if keys else ()))

    def wake(self) -> None:
        """Have the chores done now. Any thread may call this."""
        with contextlib.suppress(OSError):
            os.write(self._wake_in, b".")

    def serve(
        self, supervisor: Supervisor, record: RunRecorder, chores: Iterable[Chore] = ()
    ) -> None:
        """Until the run is over and its results are written."""
        while not supervisor.is_over:
            wait_s = max(0.0, supervisor.wake_at_s - time.monotonic())
            watched: list[Any] = [
                (self._router, POLLIN),
                (self._monitor, POLLIN),
                (self._wake_out, POLLIN),
            ]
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
            if self._wake_out in ready:
                os.read(self._wake_out, 4096)
            is_due = time.monotonic() >= supervisor.wake_at_s
            if (is_due or self._wake_out in ready) and not supervisor.is_over:
                for chore in chores:
                    chore(supervisor)
                if is_due and not supervisor.is_over:
                    supervisor.tick(time.monotonic())
                self._perform(supervisor, record)
        record.finish(supervisor.failure)

    def dismiss(self, supervisor: Supervisor, record: RunRecorder) -> None:
        supervisor.dismiss()
        self._perform(supervisor, record)

    def close(self) -> None:
        self._router.disable_monitor()
        self._sockets.close()
        ends, self._wake_in = (self._wake_in, self._wake_out), -1
        for end in ends:
            os.close(end)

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
