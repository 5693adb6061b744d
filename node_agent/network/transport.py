"""Drives a node's machine over ZeroMQ: it feeds in the frames, and carries out the effects."""

import contextlib
import logging
import math
import os
import time
from collections.abc import Callable
from functools import reduce
from operator import or_

import zmq
from zmq.utils.monitor import recv_monitor_message

from node_agent.errors import InputError, Refused
from node_agent.limits import FRAME_BYTES_MAX, HEADER_BYTES_MAX, OVERLAP_BYTES_MAX
from node_agent.network.connection import Connection
from node_agent.network.endpoint import Endpoint
from node_agent.network.keys import NodeKeys
from node_agent.network.sockets import (
    DONTWAIT,
    EVENTS,
    POLLIN,
    ZERO_COPY_BYTES,
    Sockets,
    key_of,
    reserve_descriptors,
)
from node_agent.protocol.effects import (
    Allow,
    Dial,
    HangUp,
    Heard,
    RedialCoordinator,
    Send,
    Tell,
    Warn,
)
from node_agent.protocol.machine import NodeMachine

log = logging.getLogger("beliefmesh")

# While rounds flow, a plain receive is much cheaper than a poll of all sockets. The others are
# still looked at this often.
_POLL_EVERY_S = 0.05
_FRAMES_AT_ONCE = 256
_LOOKUP_POLL_S = 0.02
_DESCRIPTORS_PER_NEIGHBOUR = 4
_HANDSHAKE_FAULTS: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "it does not list this node's key",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "one side uses --keys and the other does not",
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: "it hangs up; are the keys of the same set?",
}


class Transport:
    """A PULL socket for all neighbours, a PUSH socket to each, and a DEALER to the coordinator.

    One thread at a time may use it; only `interrupt` may be called from another.
    """

    def __init__(
        self,
        name: str,
        coordinator: Endpoint,
        listen: Endpoint,
        keys: NodeKeys | None,
        count: int | None,
    ) -> None:
        self._name = name
        self._coordinator = coordinator
        self._keys = keys
        self._sockets = Sockets(keys.own if keys else None)
        # The largest message is a snapshot: a belief, and the latest sums with their flags.
        # `count` is the width of a term, if the node knows it. Three such vectors take 24 × count.
        beside = HEADER_BYTES_MAX + OVERLAP_BYTES_MAX
        frame_bytes_max = 24 * count + beside if count else FRAME_BYTES_MAX
        try:
            self._inbound, self.bound = self._sockets.bind(zmq.PULL, listen, frame_bytes_max)
        except BaseException:
            self._sockets.close()
            raise
        self._inbound.set(zmq.RCVTIMEO, round(_POLL_EVERY_S * 1000))
        self._copies = keys is None and count is not None and 8 * count < ZERO_COPY_BYTES
        """Whether to receive copies. That is faster for small frames, but hides their key."""
        self._outbound: dict[int, Connection] = {}
        handshake_events = reduce(or_, _HANDSHAKE_FAULTS.keys())
        self._control = Connection(self._sockets, zmq.DEALER, f"node {name}", handshake_events)
        self._looking_up: set[Connection] = set()
        self._owners: dict[str, int] = {}
        self._wake_out, self._wake_in = os.pipe()
        self._poll_at_s = 0.0
        self.on_heard: Callable[[bytes], None] | None = None
        self.handshake_fault: str | None = None
        self._dial_coordinator()

    def run_until(self, machine: NodeMachine, finished: Callable[[], bool]) -> None:
        """Drive the machine until `finished()`, or until it fails."""
        self.perform(machine)
        while machine.failure is None and not finished():
            now_s, wake_at_s = time.monotonic(), machine.wake_at_s
            if now_s >= wake_at_s:
                self.tick(machine)
            elif now_s >= self._poll_at_s or not machine.is_in_rounds or machine.clock.period_s:
                self._poll(machine, wake_at_s - now_s)
            else:
                self._receive_rounds(machine, min(wake_at_s, self._poll_at_s))
            if machine.effects:
                self.perform(machine)

    def tick(self, machine: NodeMachine) -> None:
        # Frames that are waiting are read first, so that their senders are not taken for silent.
        self._poll(machine, 0.0)
        machine.tick(time.monotonic())
        self.perform(machine)

    def interrupt(self) -> None:
        """Make `run_until` look at its condition."""
        os.write(self._wake_in, b".")

    def perform(self, machine: NodeMachine) -> None:
        for effect in machine.effects:
            if type(effect) is Send:
                self._send(effect)
                continue
            match effect:
                case Tell(frame):
                    self._control.send(frame)
                case Dial(neighbour, address, key):
                    self._dial_neighbour(neighbour, address, key)
                case HangUp(neighbour):
                    self._connection_to(neighbour).hang_up()
                case RedialCoordinator():
                    self._dial_coordinator()
                case Allow(owners, neighbours):
                    reserve_descriptors(_DESCRIPTORS_PER_NEIGHBOUR * neighbours)
                    self._owners = owners
                    self._sockets.allow(owners)
                case Heard(payload) if self.on_heard:
                    self.on_heard(payload)
                case Warn(text, routine):
                    level = logging.INFO if routine else logging.WARNING
                    log.log(level, "node %s: %s", self._name, text)
        machine.effects.clear()

    def close(self) -> None:
        self._control.hang_up()
        self._sockets.close()
        self._close_wake_pipe()

    def abandon(self) -> None:
        """Call this in a forked child in place of `close`. It leaves the parent's sockets alone."""
        self._sockets.abandon()
        self._close_wake_pipe()

    def _close_wake_pipe(self) -> None:
        os.close(self._wake_in)
        os.close(self._wake_out)

    def _send(self, send: Send) -> None:
        # A large frame is shared by all neighbours, and never copied.
        frame = (
            send.frame if len(send.frame) < ZERO_COPY_BYTES else zmq.Frame(send.frame, copy=False)
        )
        for neighbour in send.neighbours:
            self._outbound[neighbour].send(frame)

    def _poll(self, machine: NodeMachine, timeout_s: float) -> None:
        if self._looking_up:
            self._follow_lookups()
            timeout_s = min(timeout_s, _LOOKUP_POLL_S)
        control, monitor = self._control.socket, self._control.monitor
        sources = control, self._inbound, monitor, self._wake_out
        watched = [(source, POLLIN) for source in sources if source is not None]
        ready: dict[object, int] = dict(
            zmq.zmq_poll(watched, math.ceil(1000 * min(timeout_s, 60.0)))
        )
        if ready:
            self._poll_at_s = time.monotonic() + _POLL_EVERY_S
        if self._wake_out in ready:
            os.read(self._wake_out, 1024)
        if monitor is not None and monitor in ready:
            self._note_handshake(machine, recv_monitor_message(monitor)["event"])
        if control is not None and control in ready:
            with contextlib.suppress(zmq.Again):
                for _ in range(_FRAMES_AT_ONCE):
                    machine.from_coordinator(control.recv(DONTWAIT), time.monotonic())
                    self.handshake_fault = None
            self.perform(machine)
        if self._inbound in ready:
            for _ in range(_FRAMES_AT_ONCE):
                if not self._receive(machine, DONTWAIT) or machine.has_result:
                    break
                self.perform(machine)
                if not self._inbound.get(EVENTS):  # This is cheaper than a receive that fails.
                    break

    def _receive_rounds(self, machine: NodeMachine, until_s: float) -> None:
        """Read only the neighbours' frames, until a sum is ready or `until_s`."""
        while self._receive(machine, 0):
            if machine.effects:
                self.perform(machine)
            if not machine.is_in_rounds or machine.has_result or time.monotonic() >= until_s:
                return
        self._poll_at_s = 0.0  # The rounds have stalled, so it is time to poll every socket.

    def _receive(self, machine: NodeMachine, flags: int) -> bool:
        try:
            if self._copies:
                machine.from_neighbour(self._inbound.recv(flags), None, time.monotonic())
            else:
                frame = self._inbound.recv(flags, copy=False)
                owner = self._owners.get(key_of(frame), -1) if self._keys else None
                machine.from_neighbour(frame.buffer, owner, time.monotonic())
        except zmq.Again:
            return False
        return True

    def _note_handshake(self, machine: NodeMachine, event: int) -> None:
        self.handshake_fault = _HANDSHAKE_FAULTS[event]
        # A hang-up may be no more than a coordinator that is being started again.
        if event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            return
        # A node that has a plan can go on without the coordinator.
        if not machine.has_plan and not machine.has_ended:
            refusal = Refused(
                f"the coordinator at {self._coordinator} refused node {self._name!r}: "
                f"{self.handshake_fault}"
            )
            machine.fail(refusal, time.monotonic())

    def _dial_coordinator(self) -> None:
        self._dial(self._control, self._coordinator, self._keys.coordinator if self._keys else None)

    def _dial_neighbour(self, neighbour: int, address: str, key: str | None) -> None:
        connection = self._connection_to(neighbour)
        try:
            self._dial(connection, Endpoint.parse(address, "its address"), key)
        except InputError:  # A bad address shows as a silent neighbour.
            connection.hang_up()

    def _dial(self, connection: Connection, target: Endpoint, key: str | None) -> None:
        connection.dial(target, key)
        if connection.is_looking_up:
            self._looking_up.add(connection)

    def _follow_lookups(self) -> None:
        for connection in self._looking_up:
            connection.follow_lookup()
        self._looking_up = {each for each in self._looking_up if each.is_looking_up}

    def _connection_to(self, neighbour: int) -> Connection:
        """Return the neighbour's connection. It outlives a hang-up, to keep its last address."""
        if neighbour not in self._outbound:
            self._outbound[neighbour] = Connection(self._sockets, zmq.PUSH, f"node {self._name}")
        return self._outbound[neighbour]
