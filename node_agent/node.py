"""A node inside a program of your own."""

import os
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import Self, TypeVar

from numpy.typing import ArrayLike

from node_agent.errors import ContradictoryEvidence, InputError, MeshError
from node_agent.fusion.epochs import NO_EPOCHS, Span
from node_agent.fusion.grid import Grid
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.fusion.motion import Motion, motion_from
from node_agent.fusion.vectors import Vector, as_prior, as_vector, check_logs, prime_allocator
from node_agent.names import clean_name
from node_agent.network import addresses
from node_agent.network.background import BackgroundDriver
from node_agent.network.endpoint import Endpoint
from node_agent.network.keys import NodeKeys
from node_agent.network.transport import Transport
from node_agent.protocol.machine import NodeMachine
from node_agent.protocol.messages import Hello, Plan, Report
from node_agent.protocol.runner import EpochRunner
from node_agent.protocol.timing import JOIN_TIMEOUT_S

_HURRIED_LEAVE_S = 1.0
Result = TypeVar("Result")


@dataclass(frozen=True, slots=True)
class Belief:
    """`posterior` is within `error_bound`, in total variation, of the centralized posterior over
    the nodes that are not `excluded`, given the prior that this node brought to the epoch."""

    posterior: Vector
    error_bound: float
    rounds: int
    excluded: list[str]
    epoch: int


class Node:
    """One member of a mesh. It begins to join at once, and `fuse` waits for the others.

    `hypotheses` is a list of labels, a count or a `Grid`, and every vector in and out is in that
    order. With None the node only relays. `epochs` (first, stop) tells the coordinator which
    epochs a recording covers, and `motion` asks for tracking with that sigma.

    A node that was frozen or cut off answers each epoch that it missed on its own, so that its
    calls stay in step with the others'. With `skip_missed` it passes over them instead.
    """

    def __init__(
        self,
        name: str,
        *,
        coordinator: str,
        hypotheses: int | Iterable[object] | Grid | Hypotheses | None,
        keys: str | os.PathLike[str] | NodeKeys | None = None,
        insecure: bool = False,
        listen: str | None = None,
        advertise: str | None = None,
        join_timeout: float = JOIN_TIMEOUT_S,
        epochs: Span | None = None,
        motion: float | Mapping[str, object] | Motion | None = None,
        skip_missed: bool = False,
    ) -> None:
        self.name = clean_name(name)
        self._own = None if hypotheses is None else Hypotheses.of(hypotheses)
        epochs = NO_EPOCHS if hypotheses is None else epochs
        if not join_timeout > 0:
            raise InputError(f"--join-timeout must be above 0, not {join_timeout}")
        if keys is not None and not isinstance(keys, NodeKeys):
            keys = NodeKeys.load(Path(keys), self.name)
        hub = Endpoint.parse(coordinator, "--coordinator", needs_port=True)
        wanted = Endpoint.parse(listen, "--listen") if listen else None
        advertised = Endpoint.parse(advertise, "--advertise") if advertise else None
        interface = addresses.interface_towards(hub, join_timeout)
        local = addresses.listening_endpoint(
            wanted or Endpoint(interface), protected=keys is not None or insecure
        )
        advertised = addresses.advertised_endpoint(local, advertised, interface)
        count = self._own.count if self._own else None
        prime_allocator(count or 0)
        self._transport = Transport(self.name, hub, local, keys, count)
        self.address = str(Endpoint(advertised.host, advertised.port or self._transport.bound.port))
        hello = Hello(
            name=self.name,
            incarnation=secrets.randbits(63),
            run=None,
            address=self.address,
            host=socket.gethostname(),
            pid=os.getpid(),
            hypotheses=self._own,
            motion=motion_from(motion),
            span=None if epochs is None else (int(epochs[0]), int(epochs[1])),
        )
        self._machine = NodeMachine(
            hello, str(hub), time.monotonic(), join_timeout, skips_missed=skip_missed
        )
        self._in_use = threading.Lock()
        self._must_close = False
        self._background = BackgroundDriver(self._transport, self._machine)

    def fuse(self, log_likelihood: ArrayLike | None, prior: ArrayLike | None = None) -> Belief:
        """Fuse one epoch. Every node calls this once an epoch, and each call waits for the others.

        None means that nothing was observed. `prior` holds weights, and replaces the run's prior
        or the tracked one for this epoch. A bad argument raises `InputError` before anything is
        sent; that and `ContradictoryEvidence` leave the mesh usable, while `MeshError` is final.
        """
        values, peak, weights = self._checked(log_likelihood, prior)
        report = self._call(lambda: self._fuse(values, peak, weights))
        if report.posterior is None:
            raise ContradictoryEvidence(report.epoch)
        return Belief(
            report.posterior.copy(),
            report.error_bound,
            report.rounds,
            list(report.excluded),
            report.epoch,
        )

    @property
    def next_epoch(self) -> int:
        """The epoch of the next `fuse`, which for a node that joins late is not 0.

        Like the properties below, it waits until the node has joined.
        """
        epoch = self._joined().epoch
        assert epoch is not None
        return epoch

    @property
    def posterior(self) -> Vector | None:
        """The current belief: the last epoch's, which after a restart comes from a neighbour."""
        current = self._joined().current
        belief = self._machine.in_own_order(current[1]) if current else None
        return None if belief is None else belief.copy()

    @property
    def hypotheses(self) -> Hypotheses:
        return self._own or self._joined().hypotheses

    @property
    def plan(self) -> Plan:
        """What the coordinator last asked of this node."""
        return self._joined().plan

    def close(self) -> None:
        """Leave the mesh, once the others have all that they need from this node.

        It is safe from a signal handler or another thread: a `fuse` under way then raises.
        """
        self._leave(float("inf"))

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        is_interrupt = error is not None and not isinstance(error, Exception)
        self._leave(_HURRIED_LEAVE_S if is_interrupt else float("inf"))

    def _checked(
        self, log_likelihood: ArrayLike | None, prior: ArrayLike | None
    ) -> tuple[Vector | None, float, Vector | None]:
        values, peak, weights = None, 0.0, None
        if log_likelihood is not None:
            what = f"the log-likelihood of node {self.name!r}"
            values = as_vector(log_likelihood, self.hypotheses.count, what)
            peak = check_logs(values, what, self.hypotheses.label)
        if prior is not None:
            what = f"the prior of node {self.name!r}"
            weights = as_prior(prior, self.hypotheses.count, what, self.hypotheses.label)
        return values, peak, weights

    def _joined(self) -> EpochRunner:
        machine = self._machine
        if machine.epoch is None:
            self._call(lambda: self._wait_until(lambda: machine.epoch is not None))
        assert machine.stream is not None
        return machine.stream

    def _fuse(self, values: Vector | None, peak: float, prior: Vector | None) -> Report:
        machine = self._machine
        if machine.failure is None:
            machine.observe(values, peak, prior, time.monotonic())
        self._wait_until(lambda: machine.has_result)
        report = machine.collect(time.monotonic())
        self._transport.perform(machine)
        return report

    def _wait_until(self, finished: Callable[[], bool]) -> None:
        machine = self._machine
        self._transport.run_until(machine, lambda: finished() or self._must_close)
        if finished():
            return
        if machine.failure is None:
            raise MeshError(f"node {self.name!r} is closed")
        if (fault := self._transport.handshake_fault) and fault not in str(machine.failure):
            raise MeshError(f"{machine.failure}: {fault}")
        raise machine.failure

    def _call(self, work: Callable[[], Result]) -> Result:
        """Do something with the machine, which only one thread at a time may touch."""
        if self._must_close:
            raise self._machine.failure or MeshError(f"node {self.name!r} is closed")
        if not self._in_use.acquire(blocking=False):
            raise InputError(f"node {self.name!r} is already in a call from another thread")
        try:
            with self._background:
                return work()
        except BaseException:
            # An epoch may be half done, and the next call must not take its result for its own.
            self._must_close = True
            raise
        finally:
            self._in_use.release()
            if self._must_close:
                self._leave(_HURRIED_LEAVE_S)

    def _leave(self, within_s: float) -> None:
        """If a call is under way, in another thread or under a signal handler, it does this."""
        self._must_close = True
        if not self._in_use.acquire(blocking=False):  # and never released
            return
        machine, deadline_s = self._machine, time.monotonic() + within_s
        self._background.dismiss()
        try:
            machine.leave(time.monotonic())
            self._transport.run_until(
                machine, lambda: machine.has_left or time.monotonic() > deadline_s
            )
        finally:
            self._transport.close()
