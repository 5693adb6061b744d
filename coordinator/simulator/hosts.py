"""Virtual processes. Each does for its state machine what the ZeroMQ layer does for a real one."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TypeVar

from coordinator.simulator.network import VirtualNetwork
from coordinator.supervision.supervisor import Supervisor
from coordinator.supervision.terms import News, Reply
from node_agent.files.sources import Source
from node_agent.fusion.vectors import Vector
from node_agent.protocol import wire
from node_agent.protocol.effects import Dial, Send, Tell, Warn
from node_agent.protocol.machine import NodeMachine
from node_agent.protocol.messages import SETUP_EPOCH, Report, RoundId

log = logging.getLogger("beliefmesh")

COORDINATOR = ""
Effect = TypeVar("Effect")


def do_nothing() -> None:
    """Lets a host carry out what is pending, and set its alarm."""


class Host(ABC):
    def __init__(self, name: str, network: VirtualNetwork) -> None:
        self.name = name
        self.is_running = True
        self._network = network
        self._alarm_s = math.inf
        self._held: list[Callable[[], None]] | None = None

    @property
    def is_awake(self) -> bool:
        return self.is_running and self._held is None

    def kill(self) -> None:
        self.is_running = False

    def freeze(self) -> None:
        """Like SIGSTOP: frames queue up, and are read after `thaw`."""
        self._held = self._held or [do_nothing]

    def thaw(self) -> None:
        held, self._held = self._held or [], None
        for action in held:
            self.do(action)

    def do(self, action: Callable[[], None]) -> None:
        if self._held is not None:
            self._held.append(action)
        elif self.is_running:
            action()
            if (wake_at_s := self._settle()) < self._alarm_s:
                self._alarm_s = wake_at_s
                self._network.at(wake_at_s, self.do, partial(self._ring, wake_at_s))

    def _ring(self, alarm_s: float) -> None:
        if alarm_s == self._alarm_s:
            self._alarm_s = math.inf
            self._tick()

    def _while_awake(self, effects: list[Effect]) -> Iterator[Effect]:
        """Takes the effects out of the list. A fault may strike between any two."""
        done = 0
        for effect in effects:
            self._before(effect)
            if not self.is_awake:
                break
            done += 1
            yield effect
        del effects[:done]

    def _before(self, effect: object) -> None:  # noqa: B027 (a hook that may stay empty)
        pass

    @abstractmethod
    def _tick(self) -> None: ...

    @abstractmethod
    def _settle(self) -> float:
        """Carry out the machine's effects. Returns when it wants its next tick."""


class CoordinatorHost(Host):
    def __init__(
        self, network: VirtualNetwork, supervisor: Supervisor, take: Callable[[News], None]
    ) -> None:
        super().__init__(COORDINATOR, network)
        self.supervisor = supervisor
        self._take = take

    def receive(self, sender: "NodeHost", frame: bytes) -> None:
        self.do(lambda: self.supervisor.receive(sender, frame, None, self._network.now_s))

    def _tick(self) -> None:
        self.supervisor.tick(self._network.now_s)

    def _settle(self) -> float:
        supervisor = self.supervisor
        if supervisor.is_over:
            supervisor.dismiss()
        for effect in self._while_awake(supervisor.effects):
            if isinstance(effect, Reply):
                node = effect.route
                assert isinstance(node, NodeHost)
                self._network.carry(self.name, node.name, effect.frame, node.from_coordinator)
            else:
                self._take(effect)
        self.is_running &= not supervisor.is_over
        return supervisor.wake_at_s


Tripwire = Callable[["NodeHost", RoundId], None]
"""Told where a node has got to, before anything that it does there takes effect."""
BeliefListener = Callable[["NodeHost", Report, Vector | None], None]
"""Told of each belief that a node returns, and of the prior that it started from."""


class NodeHost(Host):
    """The node program: fuse each epoch of the run, and leave."""

    def __init__(
        self,
        name: str,
        network: VirtualNetwork,
        machine: NodeMachine,
        source: Source | None,
        hosts_by_address: Mapping[str, "NodeHost"],
        tell: Callable[["NodeHost", bytes], None],
    ) -> None:
        super().__init__(name, network)
        self.machine = machine
        self.tripwires: list[Tripwire] = []
        self.listeners: list[BeliefListener] = []
        self.rounds_before = 0
        """In the epochs that it has finished."""
        self.pause_s = 0.0
        """How long the program is busy before each epoch."""
        self._source = source
        self._hosts_by_address = hosts_by_address
        self._tell = partial(tell, self)
        self._dialled: dict[int, NodeHost] = {}
        self._is_in_call = False

    def from_coordinator(self, frame: bytes) -> None:
        self.do(lambda: self.machine.from_coordinator(frame, self._network.now_s))

    def from_neighbour(self, frame: bytes) -> None:
        self.do(lambda: self.machine.from_neighbour(frame, None, self._network.now_s))

    def _tick(self) -> None:
        self.machine.tick(self._network.now_s)

    def _settle(self) -> float:
        machine = self.machine
        self._perform()
        if machine.has_result and self.is_awake:
            self._collect()
            self._perform()
        if machine.epoch is not None and not self._is_in_call:
            self._is_in_call = True
            self._network.at(self._network.now_s + self.pause_s, self.do, self.begin_epoch)
        if machine.failure or machine.has_left:
            self.is_running = False
        return machine.wake_at_s

    def begin_epoch(self) -> None:
        machine, now_s = self.machine, self._network.now_s
        assert machine.stream is not None and machine.epoch is not None
        if not machine.stream.plan.goes_on_to(machine.epoch):
            machine.leave(now_s)
            return
        values = self._source.log_likelihood(machine.epoch) if self._source else None
        machine.observe(values, 0.0 if values is None else float(values.max()), None, now_s)

    def _collect(self) -> None:
        machine = self.machine
        assert machine.stream is not None and machine.stream.evidence is not None
        prior = machine.in_own_order(machine.stream.evidence.prior)
        report = machine.collect(self._network.now_s)
        self.rounds_before += report.rounds
        self._is_in_call = False
        for listener in self.listeners:
            listener(self, report, prior)

    def _perform(self) -> None:
        for effect in self._while_awake(self.machine.effects):
            match effect:
                case Send(neighbours, frame):
                    for host in map(self._dialled.__getitem__, neighbours):
                        self._network.carry(self.name, host.name, frame, host.from_neighbour)
                case Tell(frame):
                    self._network.carry(self.name, COORDINATOR, frame, self._tell)
                case Dial(neighbour, address):
                    self._dialled[neighbour] = self._hosts_by_address[address]
                case Warn(text, routine=False):
                    log.warning("node %s: %s", self.name, text)
        if self.tripwires and (stream := self.machine.stream) and stream.exchange:
            self._trip(stream.exchange.position)

    def _before(self, effect: object) -> None:
        if self.tripwires and isinstance(effect, Send) and (at := wire.position_of(effect.frame)):
            self._trip(at)

    def _trip(self, position: RoundId) -> None:
        for tripwire in self.tripwires:
            tripwire(self, position)

    def round_of_run(self, position: RoundId) -> int:
        """Rounds count on from one epoch to the next, and regularization is round 0."""
        return self.rounds_before + (0 if position[1] == SETUP_EPOCH else position[2])
