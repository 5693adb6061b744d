"""Carries a node's machine's frames over ZeroMQ, and its effects out."""

import contextlib
import logging
import math
import os
import time
from collections.abc import Callable

import zmq
import zmq.backend
from zmq.utils.monitor import recv_monitor_message

from node_agent.errors import Refused
from node_agent.limits import FRAME_BYTES_MAX, MIB
from node_agent.network.endpoint import Endpoint
from node_agent.network.keys import NodeKeys
from node_agent.network.sockets import (
    DONTWAIT,
    POLLIN,
    ZERO_COPY_BYTES,
    Socket,
    Sockets,
    key_of,
    reserve_descriptors,
    send_or_drop,
)
from node_agent.protocol.drops import DropLog
from node_agent.protocol.effects import Allow, Dial, HangUp, RedialCoordinator, Send, Tell, Warn
from node_agent.protocol.machine import NodeMachine

log = logging.getLogger("beliefmesh")

# While rounds flow, a plain receive is much cheaper than a poll of all sockets. The others are
# still looked at this often.
_POLL_EVERY_S = 0.05
_FRAMES_AT_ONCE = 256
_send_frame = zmq.backend.Socket.send  # without the wrapper for options that we do not use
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
        self._coordinator = str(coordinator)
        self._keys = keys
        self._sockets = Sockets(keys.own if keys else None)
        # The largest message is a snapshot: two vectors and a list of names.
        frame_bytes_max = 16 * count + MIB if count else FRAME_BYTES_MAX
        try:
            self._inbound, self.bound = self._sockets.bind(zmq.PULL, listen, frame_bytes_max)
        except BaseException:
            self._sockets.close()
            raise
        self._inbound.set(zmq.RCVTIMEO, round(_POLL_EVERY_S * 1000))
        self._hang_ups = self._inbound.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self._ended = DropLog()
        self._copies = keys is None and count is not None and 8 * count < ZERO_COPY_BYTES
        self._outbound: dict[int, Socket] = {}
        self._owners: dict[str, int] = {}
        self._wake_out, self._wake_in = os.pipe()
        self._poll_at_s = 0.0
        self.handshake_fault: str | None = None
        self._dial_coordinator()

    def run_until(self, machine: NodeMachine, finished: Callable[[], bool]) -> None:
        """Drive the machine until `finished()`, or until it fails."""
        self.perform(machine)
        while machine.failure is None and not finished():
            now_s = time.monotonic()
            if now_s >= machine.wake_at_s:
                self._poll(machine, 0.0)  # first hear everyone out, and only then judge them
                machine.tick(time.monotonic())
            elif now_s >= self._poll_at_s or not machine.is_in_rounds:
                self._poll(machine, machine.wake_at_s - now_s)
            else:
                self._receive_rounds(machine, min(machine.wake_at_s, self._poll_at_s))
            if machine.effects:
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
                    send_or_drop(self._control, frame)
                case Dial(neighbour, address, key):
                    self._hang_up(neighbour)
                    self._outbound[neighbour] = self._sockets.client(zmq.PUSH, address, key)
                    with contextlib.suppress(zmq.ZMQError):  # a bad address shows as silence
                        self._outbound[neighbour].connect(address)
                case HangUp(neighbour):
                    self._hang_up(neighbour)
                case RedialCoordinator():
                    self._hang_up_coordinator()
                    self._dial_coordinator()
                case Allow(owners, neighbours):
                    reserve_descriptors(_DESCRIPTORS_PER_NEIGHBOUR * neighbours)
                    self._owners = self._sockets.allowed = owners
                case Warn(text, routine):
                    level = logging.INFO if routine else logging.WARNING
                    log.log(level, "node %s: %s", self._name, text)
        machine.effects.clear()

    def close(self) -> None:
        self._hang_up_coordinator()
        self._inbound.disable_monitor()
        self._sockets.close()
        os.close(self._wake_in)
        os.close(self._wake_out)

    def _send(self, send: Send) -> None:
        # A large frame is shared by all neighbours, and never copied.
        frame = (
            send.frame if len(send.frame) < ZERO_COPY_BYTES else zmq.Frame(send.frame, copy=False)
        )
        for neighbour in send.neighbours:
            try:  # noqa: SIM105 (this is the hot path, where `suppress` costs too much)
                _send_frame(self._outbound[neighbour], frame, DONTWAIT)
            except zmq.Again:
                pass

    def _poll(self, machine: NodeMachine, timeout_s: float) -> None:
        sources = self._control, self._inbound, self._monitor, self._hang_ups, self._wake_out
        watched = [(source, POLLIN) for source in sources]
        ready: dict[object, int] = dict(
            zmq.zmq_poll(watched, math.ceil(1000 * min(timeout_s, 60.0)))
        )
        if ready:
            self._poll_at_s = time.monotonic() + _POLL_EVERY_S
        if self._wake_out in ready:
            os.read(self._wake_out, 1024)
        if self._monitor in ready:
            self._note_handshake(machine)
        if self._hang_ups in ready:
            self._note_hang_up(machine)
        if self._control in ready:
            with contextlib.suppress(zmq.Again):
                for _ in range(_FRAMES_AT_ONCE):
                    machine.from_coordinator(self._control.recv(DONTWAIT), time.monotonic())
                    self.handshake_fault = None
            self.perform(machine)
        if self._inbound in ready:
            for _ in range(_FRAMES_AT_ONCE):
                if not self._receive(machine, DONTWAIT) or machine.has_result:
                    break
                self.perform(machine)

    def _receive_rounds(self, machine: NodeMachine, until_s: float) -> None:
        """The hot loop, which ends with the exchange or when something else is due."""
        while self._receive(machine, 0):
            if machine.effects:
                self.perform(machine)
            if not machine.is_in_rounds or machine.has_result or time.monotonic() >= until_s:
                return
        self._poll_at_s = 0.0  # the rounds have stalled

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

    def _note_hang_up(self, machine: NodeMachine) -> None:
        """ZeroMQ ends the connection of a frame that is too large, and gives no reason."""
        self._hang_ups.recv_multipart()
        if not machine.is_leaving and self._ended.note(None):
            cause = "its sender dialled again, has gone, or sent a frame that is too large"
            log.info("node %s: a connection ended: %s", self._name, cause)

    def _note_handshake(self, machine: NodeMachine) -> None:
        event = recv_monitor_message(self._monitor)["event"]
        self.handshake_fault = _HANDSHAKE_FAULTS[event]
        # A hang-up may be no more than a coordinator that is being started again.
        if event != zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL and not machine.has_plan:
            machine.failure = Refused(
                f"the coordinator at {self._coordinator} refused node {self._name!r}: "
                f"{self.handshake_fault}"
            )

    def _dial_coordinator(self) -> None:
        key = self._keys.coordinator if self._keys else None
        self._control = self._sockets.client(zmq.DEALER, self._coordinator, key)
        self._monitor = self._control.get_monitor_socket(sum(_HANDSHAKE_FAULTS))
        self._control.connect(self._coordinator)

    def _hang_up_coordinator(self) -> None:
        self._control.disable_monitor()
        self._monitor.close(0)
        self._control.close()

    def _hang_up(self, neighbour: int) -> None:
        if (socket := self._outbound.pop(neighbour, None)) is not None:
            socket.close()
