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
from node_agent.epochs.feeds import Feed
from node_agent.epochs.loop import EpochLoop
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
    """Give this to `Host.do` to make a host carry out its pending effects and set its alarm."""


class Host(ABC):
    """A virtual process, which can be killed or frozen. All that happens to it passes `do`."""

    def __init__(
        self, name: str, network: VirtualNetwork, clock: tuple[float, float] = (0.0, 1.0)
    ) -> None:
        self.zero_s, self.rate = clock
        """What its own clock reads at the network's time 0, and how fast that clock runs."""
        self.name = name
        self.is_running = True
        self._network = network
        self._alarm_s = math.inf
        self._held: list[Callable[[], None]] | None = None
        """The actions that wait for it to be thawed, or None if it is not frozen."""

    @property
    def is_awake(self) -> bool:
        return self.is_running and self._held is None

    def now_s(self) -> float:
        return self.zero_s + self.rate * self._network.now_s

    def kill(self) -> None:
        self.is_running = False

    def freeze(self) -> None:
        """Suspend it, as SIGSTOP would. Frames queue up, and are read after `thaw`."""
        self._held = self._held or [do_nothing]

    def thaw(self) -> None:
        held, self._held = self._held or [], None
        for action in held:
            self.do(action)

    def do(self, action: Callable[[], None]) -> None:
        """Run an action in this process, carry out the effects, and set the next alarm."""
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
        """Take effects out of the list one by one, until a fault strikes between two of them."""
        done = 0
        for effect in effects:
            self._before(effect)
            if not self.is_awake:
                break
            done += 1
            yield effect
        del effects[:done]

    def _before(self, effect: object) -> None:  # noqa: B027 (a hook that may stay empty)
        """Give a fault its chance to strike before an effect is carried out."""

    @abstractmethod
    def _tick(self) -> None: ...

    @abstractmethod
    def _settle(self) -> float:
        """Carry out the machine's effects, and return the time at which it wants its next tick."""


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
"""This is told of each round that a node enters, before the node sends anything in it."""
BeliefListener = Callable[["NodeHost", Report, Vector | None], None]
"""This is told of each belief that a node returns, with its prior in the space's own form."""


class NodeHost(Host):
    """This stands for the node program, which fuses each epoch of the run and then leaves."""

    def __init__(
        self,
        name: str,
        network: VirtualNetwork,
        machine: NodeMachine,
        feed: Feed,
        hosts_by_address: Mapping[str, "NodeHost"],
        tell: Callable[["NodeHost", bytes], None],
        clock: tuple[float, float],
    ) -> None:
        super().__init__(name, network, clock)
        self.machine = machine
        self.loop = EpochLoop(machine, self, self.now_s)
        self.feed = feed
        self.tripwires: list[Tripwire] = []
        self.listeners: list[BeliefListener] = []
        self.rounds_before = 0
        """How many rounds it took for all the epochs that it has finished."""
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
        """Whether an epoch's evidence is ready.

        The host stands between the loop and the real feed, so that it can hold evidence back for
        `pause_s`, as a busy program would.
        """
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
