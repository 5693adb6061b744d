"""Random meshes for the simulator, and the one rule that their beliefs must keep."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from coordinator.inputs.loading import Inputs, request_for
from coordinator.inputs.scenario import Scenario
from coordinator.settings import Settings
from coordinator.simulator import Simulation, Weather
from coordinator.supervision.terms import Closed, Planned, Started, StartState
from node_agent.files.sources import Recording
from node_agent.fusion.grid import Grid
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.fusion.motion import motion_from
from node_agent.protocol.messages import Report
from tests import oracle

METHODS = [
    {"method": "urw"},
    {"method": "urw", "regularize": "delete-edges"},
    {"method": "metropolis"},
    {"method": "uniform"},
    {"method": "chebyshev"},
    {"method": "tree"},
    {"method": "auto"},
]
GRID = Grid((0.0, 2.0, 1.0), (0.0, 1.0, 1.0))


def random_graph(rng, nodes):
    """A random tree with none, a few or many links added."""
    graph = nx.random_labeled_tree(nodes, seed=int(rng.integers(1 << 30)))
    for _ in range(rng.choice([0, 2, nodes, 3 * nodes]) if nodes > 2 else 0):
        graph.add_edge(*rng.choice(nodes, 2, replace=False).tolist())
    return graph


def random_evidence(rng, nodes, epochs, count):
    """Nodes x epochs x K: weak or sharp, with huge offsets and with hypotheses ruled out."""
    values = rng.standard_normal((nodes, epochs, count)) * rng.choice([0.01, 1, 30])
    values += rng.choice([0, -1e3, 1e12], (nodes, 1, 1), p=[0.8, 0.1, 0.1])
    values[rng.random(values.shape) < rng.choice([0, 0, 0.5 / nodes])] = -np.inf
    return values


def random_prior(rng, count):
    if rng.random() < 0.5:
        return None
    weights = rng.random(count) ** rng.choice([1, 20])
    weights[1:][rng.random(count - 1) < 0.2] = 0
    return weights


def inputs_for(graph, evidence, prior=None, motion=None, **options):
    named = nx.relabel_nodes(graph, str)
    evidence = np.asarray(evidence, dtype=float)
    hypotheses = Hypotheses.of(evidence.shape[2] if motion is None else GRID)
    settings = Settings(scenario=Scenario(motion=motion_from(motion)), **options)
    sources = {
        str(node): Recording.of(hypotheses, dict(enumerate(rows)))
        for node, rows in enumerate(evidence)
    }
    return Inputs(named, request_for(settings, named, hypotheses, prior, True), sources, {})


@dataclass
class Returned:
    name: str
    report: Report
    prior: np.ndarray | None
    at_s: float


class Watched:
    """A simulation, with every belief that a node returns and all the coordinator's news."""

    def __init__(self, inputs, weather=None):
        self.inputs = inputs
        self.news = []
        self.returned = []
        self.simulation = Simulation(inputs, weather or Weather(), self.take)
        self.network = self.simulation.network
        self.hosts = []
        for host in self.simulation.nodes.values():
            self.watch(host)

    def take(self, news):
        self.news.append(news)

    def watch(self, host):
        def note(host, report, prior):
            self.returned.append(Returned(host.name, report, prior, self.network.now_s))

        host.listeners.append(note)
        self.hosts.append(host)
        return host

    def news_of(self, kind):
        return [news for news in self.news if isinstance(news, kind)]

    def resume(self):
        """Start the coordinator again, with what it would find on disk."""
        resumption = None
        if plans := self.news_of(Planned):
            members = [hello.name for hello in plans[-1].members]
            agreed, closed = self.news_of(Started)[-1].agreed, len(self.news_of(Closed))
            resumption = StartState(agreed, plans[-1].number, closed, members, plans[-1].down)
        self.simulation.start_coordinator(resumption)

    def run(self, within_s=600):
        """Until nothing is left to happen, which takes every process to have ended."""
        while self.network.step():
            assert self.network.now_s < within_s, "it hangs"
        return self

    def check_the_rule(self):
        """Within its bound of the posterior over the nodes not excluded, given its own prior."""
        for belief in self.returned:
            report = belief.report
            included = [
                source.log_likelihood(report.epoch)
                for name, source in self.inputs.sources.items()
                if name not in report.excluded
            ]
            flat = np.zeros(self.inputs.request.hypotheses.count)
            expected = oracle.posterior([flat, *included], belief.prior)
            assert (expected is None) == report.contradictory, belief
            if expected is not None:
                assert oracle.distance(report.posterior, expected) <= report.error_bound, belief
