"""All that a run is given, read and checked before any node starts."""

from collections.abc import Mapping
from dataclasses import dataclass

import networkx as nx

from coordinator.inputs.topology import GraphLike, load_topology
from coordinator.methods import Network, tune
from coordinator.methods.choice import check_runnable
from coordinator.settings import Settings
from coordinator.supervision.agreement import agree, mismatch
from coordinator.supervision.terms import RunRequest
from node_agent.errors import InputError
from node_agent.files.likelihoods import Wanted, read_prior
from node_agent.files.readings import Position, read_truth
from node_agent.files.sources import Source
from node_agent.files.text import blaming
from node_agent.fusion.epochs import joint_span
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.fusion.vectors import Vector
from node_agent.limits import EPOCHS_MAX
from topologies.errors import TopologyError
from topologies.matrices import adjacency


@dataclass(frozen=True)
class Inputs:
    graph: nx.Graph
    request: RunRequest
    sources: Mapping[str, Source]
    """For the launcher and for `--verify`. Empty where the nodes keep their own data."""
    truth: Mapping[int, Position]


def load_graph(settings: Settings, graph: GraphLike | None = None) -> nx.Graph:
    """The settings' topology, or `graph` in its place."""
    if (given := settings.topology if graph is None else graph) is None:
        raise InputError("give a --topology, such as ring:8 or links.csv, or a scenario with one")
    return load_topology(given, seed=settings.seed, largest_component=settings.largest_component)


def load_inputs(settings: Settings, *, with_evidence: bool = True) -> Inputs:
    settings.check_options_fit_method()
    if settings.all_beliefs and settings.out is None:
        raise InputError("--all-beliefs needs --out, a folder to write them to")
    graph = load_graph(settings)
    hypotheses, prior = _read_prior(settings)
    sources: Mapping[str, Source] = {}
    if with_evidence:
        sources = _read_evidence(settings, graph)
        hypotheses = _agreed_hypotheses(settings, graph, sources, hypotheses)
    every_belief = settings.all_beliefs or (settings.verify and with_evidence)
    truth = read_truth(settings.scenario.truth) if settings.scenario.truth else {}
    return Inputs(
        graph, request_for(settings, graph, hypotheses, prior, every_belief), sources, truth
    )


def request_for(
    settings: Settings,
    graph: nx.Graph,
    hypotheses: Hypotheses | None,
    prior: Vector | None,
    wants_every_belief: bool,
) -> RunRequest:
    network = Network(adjacency(graph))
    try:
        tuned = tune(network, settings)
    except TopologyError as error:
        raise InputError(str(error)) from None
    check_runnable(tuned, settings)
    return RunRequest(settings, list(graph), network, tuned, hypotheses, prior, wants_every_belief)


def _read_prior(settings: Settings) -> tuple[Hypotheses | None, Vector | None]:
    grid = settings.scenario.grid
    cells = Hypotheses.of(grid) if grid else None
    if settings.prior is None:
        return cells, None
    hypotheses, weights = read_prior(settings.prior)
    if cells is None:
        return hypotheses, weights
    with blaming(f"{settings.prior}: the prior's hypotheses are not the grid's cells"):
        order = hypotheses.order_for(cells)
    return cells, weights if order is None else weights[order]


@dataclass(frozen=True)
class _WantedInPart(Wanted):
    """Data for a node that --largest-component left out is no error."""

    left_out: frozenset[str] = frozenset()

    def admits(self, name: str) -> bool:
        return name not in self.left_out and super().admits(name)


def _read_evidence(settings: Settings, graph: nx.Graph) -> dict[str, Source]:
    files = settings.evidence_files
    if files.path is None:
        raise InputError(
            "there is no evidence: give --log-likelihoods, --likelihoods, "
            "or a scenario with [sensors]"
        )
    left_out = frozenset(graph.graph.get("left_out", ()))
    sources, _ = files.read(_WantedInPart(graph.nodes, True, left_out=left_out))
    span = joint_span([source.span for source in sources.values()])
    if span and span[1] - span[0] > EPOCHS_MAX:
        raise InputError(
            f"{files.path}: its epochs run from {span[0]} to {span[1] - 1}, more than the limit "
            f"of {EPOCHS_MAX:,}; epochs count up by one, and are not clock times"
        )
    return sources


def _agreed_hypotheses(
    settings: Settings, graph: nx.Graph, sources: Mapping[str, Source], given: Hypotheses | None
) -> Hypotheses:
    """As the supervisor would settle them, so that a mismatch is known before the start."""
    brought = {name: sources[name].hypotheses for name in graph if name in sources}
    agreed = agree(given, list(brought.values()))
    path = settings.evidence_files.path
    odd = {name: cause for name, own in brought.items() if (cause := mismatch(own, agreed))}
    if len(odd) == len(brought) and settings.prior and not settings.scenario.grid:
        with blaming(f"{settings.prior}: the prior's hypotheses are not those of {path}"):
            agreed.order_for(next(iter(brought.values())))
    for name, cause in odd.items():
        raise InputError(f"{path}: node {name!r}: {cause}")
    return agreed
