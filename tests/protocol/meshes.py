"""Random meshes for the simulator, and the one rule that their beliefs must keep."""

from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from coordinator.inputs.loading import Inputs, request_for
from coordinator.inputs.scenario import Scenario
from coordinator.settings import Settings
from coordinator.simulator import Simulation, Weather
from coordinator.supervision.news import Closed, Planned, Started, Wired
from coordinator.supervision.request import StartState
from node_agent.files.sources import Recording
from node_agent.fusion.motion import motion_from
from node_agent.fusion.spaces import space_of
from node_agent.fusion.spaces.base import Observation
from node_agent.fusion.spaces.grid import Grid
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


def inputs_for(graph, evidence, prior=None, motion=None, space=None, **options):
    """Without a `space`, the hypotheses are numbered labels or, if there is motion, `GRID`."""
    named = nx.relabel_nodes(graph, str)
    evidence = np.asarray(evidence, dtype=float)
    if space is None:
        space = evidence.shape[2] if motion is None else GRID
    hypotheses = space_of(space)
    settings = Settings(scenario=Scenario(motion=motion_from(motion)), **options)
    sources = {
        str(node): Recording.of(hypotheses, dict(enumerate(rows)))
        for node, rows in enumerate(evidence)
    }
    return Inputs(named, request_for(settings, named, hypotheses, prior, True), sources, {})


class Program:
    """A feed as `Node.fuse` gives it: evidence that was used is gone. It goes round its rows."""

    def __init__(self, rows):
        self._rows = rows

    def has(self, epoch):
        return True

    def observation(self, epoch, *, is_repeat):
        return None if is_repeat else Observation(self._rows[epoch % len(self._rows)], True)


@dataclass
class Returned:
    name: str
    report: Report
    log_prior: np.ndarray | None
    at_s: float
    names: list[str]

    @property
    def excluded(self):
        return named(self.report.excluded, self.names)

    @property
    def prior(self):
        return oracle.posterior([self.log_prior])


def named(bits, names):
    return tuple(name for index, name in enumerate(names) if bits >> index & 1)


class Watched:
    """A simulation, with every belief that a node returns and all the coordinator's news."""

    def __init__(self, inputs, weather=None, *, batches=False, starts=True):
        """Without `starts`, the nodes are left for the caller to start."""
        self.inputs, self.names = inputs, inputs.request.names
        self.news, self.returned, self.hosts = [], [], []
        self.simulation = Simulation(inputs, weather or Weather(), self.take, batches=batches)
        self.network = self.simulation.network
        for host in self.simulation.nodes.values():
            self.watch(host) if starts else host.kill()

    def take(self, news):
        self.news.append(news)
        if isinstance(news, Wired):
            self.names = list(news.names)

    def watch(self, host):
        def note(host, report, prior):
            self.returned.append(Returned(host.name, report, prior, self.network.now_s, self.names))

        host.listeners.append(note)
        self.hosts.append(host)
        return host

    def start(self, name, *arguments, **traits):
        return self.watch(self.simulation.start_node(name, *arguments, **traits))

    @property
    def closed(self):
        return [epoch for news in self.news_of(Closed) for epoch in news.epochs]

    def news_of(self, kind):
        return [news for news in self.news if isinstance(news, kind)]

    def named(self, bits):
        return named(bits, self.names)

    def resume(self, clock_error_s=0.0):
        """Start the coordinator again, with what it would find on disk."""
        resumption = None
        if plans := self.news_of(Planned):
            members = [hello.name for hello in plans[-1].members]
            agreed, closed = self.news_of(Started)[-1].agreed, self.closed
            open_epoch = closed[-1].epoch + 1 if closed else agreed.first_epoch
            resumption = StartState(agreed, plans[-1].generation, open_epoch, members, self.names)
        self.simulation.start_coordinator(
            resumption, self.network.now_s + clock_error_s * bool(plans)
        )

    def rewire(self, graph):
        """As on SIGHUP. A coordinator that is away finds the new topology when it comes back."""
        old = self.inputs.request
        request = request_for(
            old.settings, graph, old.run.space, old.run.prior, old.wants_every_belief
        )
        self.inputs = self.simulation.inputs = replace(self.inputs, graph=graph, request=request)
        hub = self.simulation.coordinator
        hub.do(lambda: hub.supervisor.rewire(request, None, hub.now_s()))

    def run(self, within_s=600):
        """Until nothing is left to happen, which takes every process to have ended."""
        deadline_s = self.network.now_s + within_s
        while self.network.step():
            assert self.network.now_s < deadline_s, "it hangs"
        return self

    def run_until(self, time_s):
        self.network.at(time_s, lambda: None)
        while self.network.now_s < time_s:
            self.network.step()
        return self

    def evidence_of(self, name, report):
        source = self.inputs.sources.get(name)
        return source and source.log_likelihood(report.epoch)

    def check_the_rule(self):
        """Within its bound of the posterior over the nodes not excluded, given its own prior."""
        assert self.returned, "no node returned a belief"
        ever_present = set.intersection(*(set(each.request.names) for each in self.news_of(Wired)))
        for belief in self.returned:
            report = belief.report
            assert not report.members & report.excluded
            assert set(self.named(report.members | report.excluded)) >= ever_present
            included = [self.evidence_of(name, report) for name in self.named(report.members)]
            prior = (
                np.zeros(self.inputs.request.run.space.count)
                if belief.log_prior is None
                else belief.log_prior
            )
            expected = oracle.posterior([prior, *(each for each in included if each is not None)])
            assert (expected is None) == report.contradictory, belief
            if expected is not None:
                assert oracle.distance(report.posterior, expected) <= report.error_bound, belief
