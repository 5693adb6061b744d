"""All that a run is given, read and checked before any node starts."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import networkx as nx
import numpy as np

from coordinator.inputs.evidence import read_evidence, space_and_prior
from coordinator.inputs.geometry import check_geometry
from coordinator.inputs.linking import NO_TOPOLOGY, linked_graph
from coordinator.inputs.topology import GraphLike, load_topology
from coordinator.methods import Network, tune
from coordinator.methods.choice import check_runnable
from coordinator.settings import Settings
from coordinator.supervision.agreement import mismatch
from coordinator.supervision.request import RunRequest
from node_agent.epochs.wording import span_in_words
from node_agent.errors import InputError
from node_agent.files.sources import Source
from node_agent.files.text import blaming
from node_agent.files.truth import Stays, Truth, read_truth
from node_agent.files.walks import Extent, Walks, walks_in, warn_of_mixed_zones
from node_agent.files.wanted import Wanted
from node_agent.fusion.epochs import joint_span
from node_agent.fusion.presence import means_away
from node_agent.fusion.run import RunOutline
from node_agent.fusion.spaces import Space, common_space
from node_agent.fusion.vectors import Vector
from node_agent.limits import EPOCHS_MAX
from node_agent.live.messages import LiveSource
from node_agent.names import listing
from topologies.errors import TopologyError
from topologies.matrices import adjacency

log = logging.getLogger("beliefmesh")

_MOSTLY_EMPTY, _EMPTY_EPOCHS_MIN = 0.9, 100


@dataclass(frozen=True)
class Inputs:
    graph: nx.Graph
    request: RunRequest
    sources: Mapping[str, Source]
    """For the launcher and for `--verify`. Empty where the nodes keep their own data."""
    truth: Mapping[int, tuple[float, ...]]
    """Positions, by epoch."""
    true_labels: Stays = field(default_factory=Stays)
    live_sources: Mapping[str, LiveSource] = field(default_factory=dict)
    times_lack_zone: bool = False
    """Whether the log has clock times with no zone. Those were read as UTC, but may be local."""
    notes: tuple[str, ...] = ()
    """These sentences tell the user what was chosen for them."""


def load_graph(settings: Settings, graph: GraphLike | None = None) -> nx.Graph:
    """The settings' topology, or `graph` in its place."""
    if (given := settings.topology if graph is None else graph) is None:
        raise InputError(NO_TOPOLOGY)
    return load_topology(given, seed=settings.seed, largest_component=settings.largest_component)


def load_inputs(
    settings: Settings, *, with_evidence: bool = True, may_link: bool = False
) -> Inputs:
    """Read all that the settings name. A command that `may_link` the nodes needs no topology."""
    settings.check_options_fit_method()
    if settings.all_beliefs and settings.out is None:
        raise InputError("--all-beliefs needs --out, a folder to write them to")
    is_to_link = may_link and settings.topology is None
    graph = linked_graph(settings) if is_to_link else load_graph(settings)
    hypotheses, prior = space_and_prior(settings)
    sources, extents = _read_evidence(settings, graph) if with_evidence else ({}, [])
    if sources:
        hypotheses = _agreed_hypotheses(settings, graph, sources, hypotheses)
    if hypotheses is not None and settings.scenario.motion is not None:
        settings.scenario.motion.fitted_to(hypotheses)
    check_geometry(settings, sources, wanted_in(graph))
    live = {name: own for name, own in sources.items() if isinstance(own, LiveSource)}
    recorded = {name: own for name, own in sources.items() if not isinstance(own, LiveSource)}
    if settings.is_live and settings.period is None:
        raise InputError("a live run needs a --period, the seconds in an epoch")
    if live and settings.verify:
        raise InputError("--verify needs recorded evidence, and this is live")
    if recorded and settings.duration is not None:
        log.warning("--duration is for a live run; a recording runs to its end")
    walks = walks_in(recorded.values(), extents, settings.period)
    if settings.truth is None:
        warn_of_mixed_zones(extents)
    _check_span(settings, recorded, walks)
    truth = _read_truth(settings, walks, hypotheses)
    every_belief = settings.all_beliefs or (settings.verify and with_evidence)
    request = request_for(settings, graph, hypotheses, prior, every_belief)
    lacks_zone = bool(extents) and all(each.has_zones is False for each in extents)
    notes = (graph.graph["note"], *truth.notes) if is_to_link else truth.notes
    return Inputs(graph, request, recorded, truth.positions, truth.labels, live, lacks_zone, notes)


def with_new_topology(inputs: Inputs, settings: Settings) -> Inputs:
    """The same run, on the graph that `settings` name now."""
    old, graph = inputs.request, load_graph(settings)
    request = request_for(old.settings, graph, old.run.space, old.run.prior, old.wants_every_belief)
    return replace(inputs, graph=graph, request=request)


def request_for(
    settings: Settings,
    graph: nx.Graph,
    hypotheses: Space | None,
    prior: Vector | None,
    wants_every_belief: bool,
) -> RunRequest:
    network, settings = Network(adjacency(graph)), settings.suited_to(hypotheses)
    try:
        tuned = tune(network, settings)
    except TopologyError as error:
        raise InputError(str(error)) from None
    check_runnable(tuned, settings)
    run = RunOutline(
        hypotheses,
        prior,
        settings.scenario.motion,
        settings.period,
        is_live=settings.is_live,
        has_sensors=settings.readings is not None and settings.evidence is settings.readings,
        away_after_s=settings.away_after,
        is_smoothed=settings.smooth,
    )
    run.check_may_be_smoothed()
    return RunRequest(settings, list(graph), network, tuned, run, wants_every_belief)


@dataclass(frozen=True)
class _WantedInPart(Wanted):
    """Data for a node that --largest-component left out is no error."""

    left_out: frozenset[str] = frozenset()

    def admits(self, name: str) -> bool:
        return name not in self.left_out and super().admits(name)


def wanted_in(graph: nx.Graph) -> Wanted:
    listed_in = graph.graph.get("listed_in", Wanted.listed_in)
    return _WantedInPart(graph.nodes, True, listed_in, frozenset(graph.graph.get("left_out", ())))


def _read_evidence(
    settings: Settings, graph: nx.Graph
) -> tuple[Mapping[str, Source | LiveSource], list[Extent]]:
    if settings.evidence is None:
        raise InputError(
            "there is no evidence: give --log-likelihoods, --likelihoods, "
            "or a scenario with [sensors] and its --readings"
        )
    sources, _, extents = read_evidence(settings, wanted_in(graph))
    if not sources:
        raise InputError("no node of the topology has a sensor")
    return sources, extents


def _check_span(settings: Settings, sources: Mapping[str, Source], walks: Walks | None) -> None:
    if (span := joint_span([source.span for source in sources.values()])) is None:
        return
    advice = "is the --period too short?"
    if settings.period is None:
        advice = "epochs count up by one, and are not clock times, which go in a column `time`"
    elif walks and len(walks.spans) > 1:
        advice = f"it has {len(walks.spans):,} stretches far apart, which are best run one by one"
    ends = span_in_words(RunOutline(None, period_s=settings.period), span)
    epochs = f"{settings.evidence}: its epochs run {ends}"
    if (count := span[1] - span[0]) > EPOCHS_MAX:
        raise InputError(f"{epochs}, more than the limit of {EPOCHS_MAX:,}; {advice}")
    empty = count - len(np.unique(np.concatenate([source.epochs for source in sources.values()])))
    if empty >= max(_EMPTY_EPOCHS_MIN, _MOSTLY_EMPTY * count):
        log.warning("%s, and %s of them are empty; %s", epochs, f"{empty:,}", advice)


def _read_truth(settings: Settings, walks: Walks | None, space: Space | None) -> Truth:
    if settings.truth is None:
        return Truth()
    sensors = settings.scenario.sensors
    truth = read_truth(settings.truth, settings.period, sensors.roles if sensors else None, walks)
    if not truth.meets_readings:
        log.warning(
            "%s: none of its rows falls within the run; is its clock or zone another?",
            settings.truth,
        )
    if space is None or not space.has_labels:
        return truth
    labels = truth.labels.names
    if settings.readings is not None:
        labels = {each for each in labels if not means_away(each)}
    if unknown := sorted(each for each in labels if not space.find_label(each)):
        log.warning(
            "%s: these labels are not among the hypotheses: %s", settings.truth, listing(unknown)
        )
    return truth


def _agreed_hypotheses(
    settings: Settings,
    graph: nx.Graph,
    sources: Mapping[str, Source | LiveSource],
    given: Space | None,
) -> Space:
    """As the supervisor would settle them, so that a mismatch is known before the start."""
    brought = {name: sources[name].hypotheses for name in graph if name in sources}
    agreed = common_space(given, list(brought.values()))
    path = settings.evidence
    odd = {name: cause for name, own in brought.items() if (cause := mismatch(own, agreed))}
    if len(odd) == len(brought) and settings.prior and not settings.scenario.space:
        with blaming(f"{settings.prior}: the prior's hypotheses are not those of {path}"):
            agreed.order_for(next(iter(brought.values())))
    for name, cause in odd.items():
        raise InputError(f"{path}: node {name!r}: {cause}")
    return agreed
