"""A node on real sockets: its machine and its loop, and the threads that keep them going."""

import atexit
import logging
import math
import os
import secrets
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from node_agent.epochs.estimator import Outcome
from node_agent.epochs.feeds import Feed, LiveFeed
from node_agent.epochs.loop import EpochLoop
from node_agent.errors import InputError, MeshError
from node_agent.fusion.run import Run, RunOutline
from node_agent.fusion.spaces import Space
from node_agent.fusion.vectors import prime_allocator
from node_agent.network import addresses
from node_agent.network.background import BackgroundDriver, LettingGo
from node_agent.network.endpoint import Endpoint
from node_agent.network.keys import NodeKeys
from node_agent.network.transport import Transport
from node_agent.protocol.machine import NodeMachine
from node_agent.protocol.messages import Hello, Plan, Role
from node_agent.protocol.timing import JOIN_TIMEOUT_S

log = logging.getLogger("beliefmesh")

_HURRIED_LEAVE_S = 1.0
Taker = Callable[[list[Outcome]], None]


@dataclass(frozen=True)
class Access:
    """How a node reaches the mesh, and is reached."""

    coordinator: str
    keys: NodeKeys | None = None
    insecure: bool = False
    listen: str | None = None
    advertise: str | None = None
    join_timeout_s: float = JOIN_TIMEOUT_S


def introduction(name: str, run: RunOutline, role: Role, **more: Any) -> Hello:
    """What this process says of itself, but for its address."""
    incarnation, host = secrets.randbits(63), socket.gethostname()
    return Hello(name, incarnation, "", host, os.getpid(), run, role, **more)


class Agent:
    """It begins to join at once. Epochs are fused only inside `run`, by one thread at a time."""

    def __init__(self, hello: Hello, access: Access, feed: Feed, **habits: bool) -> None:
        """`habits` are the keywords of `NodeMachine`."""
        self.name = hello.name
        self._hub = Endpoint.parse(access.coordinator, "--coordinator", needs_port=True)
        local, advertised = _endpoints(self._hub, access)
        self._replace_namesake()
        width = hello.run.space.width if hello.run.space else None
        prime_allocator(width or 0)
        self.transport = Transport(self.name, self._hub, local, access.keys, width)
        self.address = str(Endpoint(advertised.host, advertised.port or self.transport.bound.port))
        hello = replace(hello, address=self.address)
        self.machine = NodeMachine(
            hello, str(self._hub), time.monotonic(), access.join_timeout_s, **habits
        )
        if isinstance(feed, LiveFeed):
            feed.clock = self.machine.clock
        self._in_use = threading.Lock()
        self._closing: str | None = None
        """What a call is told, once the node is to close."""
        self._farewell = "", math.inf
        self._background = BackgroundDriver(self.transport, self.machine)
        self._unlocked = LettingGo(self._background)
        self.loop = EpochLoop(self.machine, feed, time.monotonic, self._unlocked)
        _open_agents.add(self)
        if helpers := sys.modules.get("multiprocessing.util"):  # its processes skip `atexit`
            _close_with_process(helpers, os.getpid())

    @property
    def plan(self) -> Plan:
        assert self.machine.runner is not None
        return self.machine.runner.plan

    @property
    def space(self) -> Space:
        """In the node's own order of hypotheses."""
        return self.machine.contact.hello.run.space or self.shared_run.space

    @property
    def shared_run(self) -> Run:
        """The run, with the hypotheses in the order that the whole mesh uses."""
        assert self.machine.run is not None
        return self.machine.run

    @property
    def _is_in_call(self) -> bool:
        """A live node's own thread is always at work, and is no call of its program."""
        return self._in_use.locked() and not self.machine.contact.hello.run.is_live

    @property
    def is_closed(self) -> bool:
        return self._closing is not None

    def run(
        self, finished: Callable[[], object], take: Taker, begin: Callable[[], None] | None = None
    ) -> None:
        """Call `begin`, and fuse until `finished()`. Raises `MeshError` if that can never be."""
        if self._closing is not None:
            raise self.machine.failure or MeshError(self._closing)
        if not self._in_use.acquire(blocking=False):
            raise InputError(f"node {self.name!r} is already in a call from another thread")
        try:
            with self._background, np.errstate(all="ignore"):
                if begin is not None:
                    begin()
                self._drive(lambda: finished() or self._closing, take)
                if not finished():
                    raise self._failure()
        except BaseException as error:
            if self._closing is None:  # an epoch may be half done, so no other call may follow
                self._closing, self._farewell = (
                    f"node {self.name!r} is closed",
                    (_cause_of(error), _HURRIED_LEAVE_S),
                )
            raise
        finally:
            self._in_use.release()
            if self._closing is not None:
                self._leave()

    def close(self, error: BaseException | None = None) -> None:
        """Leave in order. A call that is under way, here or in another thread, does it instead."""
        if self._closing is None:
            is_interrupt = (
                error is not None and not isinstance(error, Exception) and bool(_cause_of(error))
            )
            self._farewell = (
                _cause_of(error),
                _HURRIED_LEAVE_S if is_interrupt or self._is_in_call else math.inf,
            )
            self._closing = f"node {self.name!r} is closed"
        self._leave()

    def abandon(self) -> None:
        """In a forked child, which must leave the parent's node alone."""
        self._closing = (
            f"node {self.name!r} belongs to the process that opened it, and not to its fork"
        )
        self._in_use.acquire(blocking=False)
        self.transport.abandon()

    def _drive(self, finished: Callable[[], object], take: Taker) -> None:
        machine, loop, transport = self.machine, self.loop, self.transport
        while machine.failure is None and not finished():
            outcomes = loop.step()
            if machine.effects:
                transport.perform(machine)
            if outcomes is None:
                transport.run_until(machine, lambda: loop.is_due() or bool(finished()))
            elif outcomes:
                with self._unlocked:
                    take(outcomes)
                if time.monotonic() >= machine.wake_at_s:  # a node that is alone never waits
                    transport.tick(machine)

    def _failure(self) -> MeshError:
        failure, fault = self.machine.failure, self.transport.handshake_fault
        if failure is None:
            return MeshError(self._closing)
        return MeshError(f"{failure}: {fault}") if fault and fault not in str(failure) else failure

    def _leave(self) -> None:
        if not self._in_use.acquire(blocking=False):  # and never released
            return
        machine, (why, within_s) = self.machine, self._farewell
        deadline_s = time.monotonic() + within_s

        def is_over() -> bool:
            return machine.has_left or time.monotonic() > deadline_s

        try:
            with self._background, np.errstate(all="ignore"):
                machine.leave(time.monotonic(), why)
                if within_s == math.inf:
                    self._drive(is_over, lambda _: None)
                self.transport.run_until(machine, is_over)
        finally:
            _open_agents.discard(self)
            self._background.dismiss()
            self.transport.close()

    def _replace_namesake(self) -> None:
        """As when a notebook's cell is run again. One that is in a call is a true rival."""
        for other in list(_open_agents):
            is_idle = not other._is_in_call
            if (
                (other.name, other._hub) == (self.name, self._hub)
                and is_idle
                and not other.is_closed
            ):
                log.warning(
                    "node %s: closing the one of this name that this process had opened", self.name
                )
                other._farewell = "its program opened it again", _HURRIED_LEAVE_S
                other._closing = f"node {self.name!r} was closed when this process opened it again"
                other._leave()


def _endpoints(hub: Endpoint, access: Access) -> tuple[Endpoint, Endpoint]:
    """Where to listen, and what to tell the neighbours."""
    if not access.join_timeout_s > 0:
        raise InputError(f"--join-timeout must be above 0, not {access.join_timeout_s}")
    wanted = Endpoint.parse(access.listen, "--listen") if access.listen else None
    advertised = Endpoint.parse(access.advertise, "--advertise") if access.advertise else None
    interface = addresses.interface_towards(hub, access.join_timeout_s)
    is_protected = access.keys is not None or access.insecure
    local = addresses.listening_endpoint(wanted or Endpoint(interface), protected=is_protected)
    return local, addresses.advertised_endpoint(local, advertised, interface)


def _cause_of(error: BaseException | None) -> str:
    """Why a node leaves, for the coordinator's log. Empty if nothing went wrong."""
    match error:
        case None | GeneratorExit() | SystemExit(code=None | 0):
            return ""
        case KeyboardInterrupt():
            return "it was interrupted"
        case SystemExit(code=int(code)) if code - 128 in set(signal.Signals):
            return f"it was stopped by {signal.Signals(code - 128).name}"
    return f"its program ended with {type(error).__name__}"


_open_agents: set[Agent] = set()


def _close_all() -> None:
    """A program that ends without `close()` still hands in its last epochs."""
    error = getattr(sys, "last_value", None)
    for agent in list(_open_agents):
        agent.close(error if isinstance(error, KeyboardInterrupt) else None)


@cache
def _close_with_process(multiprocessing_util: Any, pid: int) -> None:
    """Once in each process."""
    multiprocessing_util.Finalize(None, _close_all, exitpriority=0)


def _abandon_all() -> None:
    while _open_agents:
        _open_agents.pop().abandon()


atexit.register(_close_all)
os.register_at_fork(after_in_child=_abandon_all)
