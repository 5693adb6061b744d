"""Virtual processes. Each does for its state machine what the ZeroMQ layer does for a real one."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TypeVar

from coordinator.simulator.network import VirtualNetwork
from coordinator.supervision.news import News, Reply
from coordinator.supervision.supervisor import Supervisor
from node_agent.epochs.loop import EpochLoop, Feed
from node_agent.fusion.spaces.base import Observation
from node_agent.fusion.vectors import Vector
from node_agent.protocol import wire
from node_agent.protocol.effects import Dial, HangUp, Send, Tell, Warn
from node_agent.protocol.machine import NodeMachine
from node_agent.protocol.messages import SETUP_EPOCH, Report, RoundId

log = logging.getLogger("beliefmesh")

COORDINATOR = ""
Effect = TypeVar("Effect")


def do_nothing() -> None:
    """Lets a host carry out what is pending, and set its alarm."""


class Host(ABC):
    def __init__(self, name: str, network: VirtualNetwork) -> None:
        self.zero_s, self.rate = 0.0, 1.0
        """Its own clock, as against the network's."""
        self.name = name
        self.is_running = True
        self._network = network
        self._alarm_s = math.inf
        self._held: list[Callable[[], None]] | None = None

    @property
    def is_awake(self) -> bool:
        return self.is_running and self._held is None

    def now_s(self) -> float:
        return self.zero_s + self.rate * self._network.now_s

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
                # Rounding must not ring it before its time, by its own clock.
                at_s = (wake_at_s - self.zero_s) / self.rate + 1e-9
                self._network.at(at_s, self.do, partial(self._ring, wake_at_s))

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
        self.do(lambda: self.supervisor.receive(sender, frame, None, self.now_s()))

    def _tick(self) -> None:
        self.supervisor.tick(self.now_s())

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
"""Told of each belief that a node returns, and of the prior that it started from, as a state."""


class NodeHost(Host):
    """The node program: fuse each epoch of the run, and leave."""

    def __init__(
        self,
        name: str,
        network: VirtualNetwork,
        machine: NodeMachine,
        feed: Feed,
        hosts_by_address: Mapping[str, "NodeHost"],
        tell: Callable[["NodeHost", bytes], None],
    ) -> None:
        super().__init__(name, network)
        self.machine = machine
        self.loop = EpochLoop(machine, self, self.now_s)
        self.feed = feed
        self.tripwires: list[Tripwire] = []
        self.listeners: list[BeliefListener] = []
        self.rounds_before = 0
        """In the epochs that it has finished."""
        self.pause_s = 0.0
        """How long the program is busy before each epoch."""
        self.stop_epoch = math.inf
        """Where the program leaves, unless the run ends first."""
        self._hosts_by_address = hosts_by_address
        self._tell = partial(tell, self)
        self._dialled: dict[int, NodeHost] = {}
        self._busy_until_s: float | None = None

    def from_coordinator(self, frame: bytes) -> None:
        self.do(lambda: self.machine.from_coordinator(frame, self.now_s()))

    def from_neighbour(self, frame: bytes) -> None:
        self.do(lambda: self.machine.from_neighbour(frame, None, self.now_s()))

    def has(self, epoch: int) -> bool:
        """With `observation`, this is the feed as a program that pauses gives it."""
        if self._busy_until_s is None and self.pause_s:
            self._busy_until_s = self._network.now_s + self.pause_s
            self._network.at(self._busy_until_s, self.do, do_nothing)
        return self._network.now_s >= (self._busy_until_s or 0) and self.feed.has(epoch)

    def observation(self, epoch: int, *, is_repeat: bool) -> Observation | None:
        return self.feed.observation(epoch, is_repeat=is_repeat)

    def _tick(self) -> None:
        self.machine.tick(self.now_s())

    def _settle(self) -> float:
        machine = self.machine
        self._perform()
        while self.is_awake:
            if (
                (runner := machine.runner)
                and runner.epoch is not None
                and not (runner.plan.goes_on_to(runner.epoch) and runner.epoch < self.stop_epoch)
            ):
                machine.leave(self.now_s())
            outcomes = self.loop.step()
            for report, prior in outcomes or ():
                self.rounds_before += report.rounds
                self._busy_until_s = None
                for listener in self.listeners:
                    listener(self, report, prior)
            self._perform()
            if outcomes is None:
                break
        if machine.failure or machine.has_left:
            self.is_running = False
        return machine.wake_at_s

    def _perform(self) -> None:
        for effect in self._while_awake(self.machine.effects):
            match effect:
                case Send(neighbours, frame):
                    for host in filter(None, map(self._dialled.get, neighbours)):
                        self._network.carry(self.name, host.name, frame, host.from_neighbour)
                case Tell(frame):
                    self._network.carry(self.name, COORDINATOR, frame, self._tell)
                case Dial(neighbour, address):
                    self._dialled[neighbour] = self._hosts_by_address[address]
                case HangUp(neighbour):
                    self._dialled.pop(neighbour, None)
                case Warn(text, routine=False):
                    log.warning("node %s: %s", self.name, text)
        if self.tripwires and (runner := self.machine.runner):
            for round_id, _ in runner.awaited()[:1]:
                self._trip(round_id)

    def _before(self, effect: object) -> None:
        if self.tripwires and isinstance(effect, Send) and (at := wire.round_id_of(effect.frame)):
            self._trip(at)

    def _trip(self, round_id: RoundId) -> None:
        for tripwire in self.tripwires:
            tripwire(self, round_id)

    def round_of_run(self, round_id: RoundId) -> int:
        """Rounds count on from one epoch to the next, and regularization is round 0."""
        return self.rounds_before + (0 if round_id[1] == SETUP_EPOCH else round_id[2])
