"""A whole mesh of virtual processes."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from coordinator.inputs.loading import Inputs
from coordinator.results import RunRecorder
from coordinator.simulator.faults import Fault
from coordinator.simulator.hosts import CoordinatorHost, NodeHost, do_nothing
from coordinator.simulator.network import VirtualNetwork, Weather
from coordinator.supervision.news import News
from coordinator.supervision.request import StartState
from coordinator.supervision.supervisor import Supervisor
from node_agent.epochs.feeds import Feed, RecordedFeed
from node_agent.errors import InputError
from node_agent.fusion.run import RunOutline
from node_agent.program import traits_of
from node_agent.protocol.machine import NodeMachine
from node_agent.protocol.messages import Hello, Role, RoundId

log = logging.getLogger("beliefmesh")

_HOST = "simulator"


class Simulation:
    """Every process begins at time 0. Step `network` to let time pass."""

    def __init__(
        self,
        inputs: Inputs,
        weather: Weather,
        take: Callable[[News], None],
        *,
        batches: bool = True,
    ) -> None:
        """Without `batches`, nodes fuse one epoch at a time."""
        self.network = VirtualNetwork(weather)
        self.nodes: dict[str, NodeHost] = {}
        """The latest process of each name."""
        self.inputs = inputs
        self._take = take
        self._batches = batches
        self._hosts_by_address: dict[str, NodeHost] = {}
        self.coordinator = self.start_coordinator()
        for name in inputs.request.names:
            self.start_node(name)

    def start_coordinator(
        self, resumption: StartState | None = None, time_s: float = 0.0
    ) -> CoordinatorHost:
        """Start a new coordinator, on a host that takes `time_s` for the time of day."""
        network = self.network
        run = network.random.getrandbits(63)
        supervisor = Supervisor(self.inputs.request, run, network.now_s, None, resumption, time_s)
        self.coordinator = host = CoordinatorHost(network, supervisor, self._take)
        network.at(network.now_s, host.do, do_nothing)
        return host

    def start_node(
        self,
        name: str,
        feed: Feed | None = None,
        clock: tuple[float, float] = (0.0, 1.0),
        *,
        skips_missed: bool = False,
        **traits: Any,
    ) -> NodeHost:
        """Start a new process for a node, which by default fuses the node's recording.

        `clock` gives the zero and the rate of its own clock. `traits` replace fields of its hello.
        """
        network, request = self.network, self.inputs.request
        number, source = len(self._hosts_by_address) + 1, self.inputs.sources.get(name)
        traits = traits_of(source, RunOutline(request.run.space)) | traits
        if traits["role"] is not Role.FILE:
            traits["span"] = None
        traits["run"] = replace(traits["run"], is_live=traits["role"] is Role.LIVE)
        address = f"tcp://process-{number}:7400"
        hello = Hello(name, number, address, _HOST, number, **traits)
        machine = NodeMachine(
            hello,
            _HOST,
            clock[0] + clock[1] * network.now_s,
            request.settings.join_timeout,
            takes_batches=self._batches and not hello.role.is_open_ended,
            skips_missed=skips_missed,
        )
        feed = feed or RecordedFeed(source.observation if source else None)
        host = NodeHost(name, network, machine, feed, self._hosts_by_address, self._tell, clock)
        self.nodes[name] = self._hosts_by_address[address] = host
        network.at(network.now_s, host.do, do_nothing)
        return host

    def _tell(self, sender: NodeHost, frame: bytes) -> None:
        self.coordinator.receive(sender, frame)


def simulate(
    inputs: Inputs, record: RunRecorder, weather: Weather, faults: Iterable[Fault] = ()
) -> VirtualNetwork:
    """Run to the end. The network that is returned knows the time and the traffic."""
    if inputs.live_sources:
        raise InputError("simulate needs recorded evidence, and this is live")
    record.begin()
    pending = list(faults)
    # A fault's round is counted through the epochs one by one.
    simulation = Simulation(inputs, weather, record.take, batches=not pending)
    network = simulation.network

    def strike(host: NodeHost, round_id: RoundId) -> None:
        reached = host.round_of_run(round_id)
        for fault in [f for f in pending if host.name in f.nodes and f.round <= reached]:
            pending.remove(fault)
            if len(fault.nodes) == 1:
                host.kill()
            else:
                network.cut(fault.nodes[0], fault.nodes[1])

    for name in {name for fault in pending for name in fault.nodes}:
        simulation.nodes[name].tripwires.append(strike)
    with np.errstate(all="ignore"):
        while simulation.coordinator.is_running:
            network.step()
    for fault in pending:
        log.warning("%s did not happen: the run had fewer rounds", fault)
    record.finish(simulation.coordinator.supervisor.failure)
    return network
