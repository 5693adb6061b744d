"""A whole mesh of virtual processes."""

import logging
from collections.abc import Callable, Iterable

from coordinator.inputs.loading import Inputs
from coordinator.results import RunRecorder
from coordinator.simulator.faults import Fault
from coordinator.simulator.hosts import CoordinatorHost, NodeHost, do_nothing
from coordinator.simulator.network import VirtualNetwork, Weather
from coordinator.supervision.supervisor import Supervisor
from coordinator.supervision.terms import News, StartState
from node_agent.fusion.epochs import NO_EPOCHS
from node_agent.protocol.machine import NodeMachine
from node_agent.protocol.messages import Hello, RoundId

log = logging.getLogger("beliefmesh")

_HOST = "simulator"


class Simulation:
    """Every process begins at time 0. Step `network` to let time pass."""

    def __init__(self, inputs: Inputs, weather: Weather, take: Callable[[News], None]) -> None:
        self.network = VirtualNetwork(weather)
        self.nodes: dict[str, NodeHost] = {}
        """The latest process of each name."""
        self._inputs = inputs
        self._take = take
        self._hosts_by_address: dict[str, NodeHost] = {}
        self.coordinator = self.start_coordinator()
        for name in inputs.request.names:
            self.start_node(name)

    def start_coordinator(self, resumption: StartState | None = None) -> CoordinatorHost:
        network = self.network
        run = network.random.getrandbits(63)
        supervisor = Supervisor(self._inputs.request, run, network.now_s, None, resumption)
        self.coordinator = host = CoordinatorHost(network, supervisor, self._take)
        network.at(network.now_s, host.do, do_nothing)
        return host

    def start_node(self, name: str) -> NodeHost:
        network, request, number = (
            self.network,
            self._inputs.request,
            len(self._hosts_by_address) + 1,
        )
        source = self._inputs.sources.get(name)
        hello = Hello(
            name=name,
            incarnation=number,
            run=None,
            address=f"tcp://process-{number}:7400",
            host=_HOST,
            pid=number,
            hypotheses=source.hypotheses if source else request.hypotheses,
            motion=None,
            span=(source.span if source else None) or NO_EPOCHS,
        )
        machine = NodeMachine(hello, _HOST, network.now_s, request.settings.join_timeout)
        host = NodeHost(name, network, machine, source, self._hosts_by_address, self._tell)
        self.nodes[name] = self._hosts_by_address[hello.address] = host
        network.at(network.now_s, host.do, do_nothing)
        return host

    def _tell(self, sender: NodeHost, frame: bytes) -> None:
        self.coordinator.receive(sender, frame)


def simulate(
    inputs: Inputs, record: RunRecorder, weather: Weather, faults: Iterable[Fault] = ()
) -> VirtualNetwork:
    """Run to the end. The network that is returned knows the time and the traffic."""
    simulation = Simulation(inputs, weather, record.take)
    network, pending = simulation.network, list(faults)

    def strike(host: NodeHost, position: RoundId) -> None:
        reached = host.round_of_run(position)
        for fault in [f for f in pending if host.name in f.nodes and f.round <= reached]:
            pending.remove(fault)
            if len(fault.nodes) == 1:
                host.kill()
            else:
                network.cut(fault.nodes[0], fault.nodes[1])

    for name in {name for fault in pending for name in fault.nodes}:
        simulation.nodes[name].tripwires.append(strike)
    while simulation.coordinator.is_running:
        network.step()
    for fault in pending:
        log.warning("%s did not happen: the run had fewer rounds", fault)
    record.finish(simulation.coordinator.supervisor.failure)
    return network
