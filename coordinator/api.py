"""`fuse`, `plan` and `load_topology`: a whole run, its price or its graph, in one call."""

import inspect
import logging
import os
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import networkx as nx
import numpy as np

from coordinator import session
from coordinator.inputs import topology as graph_reader
from coordinator.inputs.loading import Inputs, load_graph, request_for
from coordinator.inputs.topology import GraphLike
from coordinator.methods.comparison import Comparison, compare
from coordinator.results import RunRecorder
from coordinator.settings import LAUNCHERS, METHODS, REGULARIZATIONS, Settings, options_of
from coordinator.supervision.news import ClosedEpoch
from node_agent.arguments import Arguments, labels_of
from node_agent.belief import Posterior, WithMoments
from node_agent.errors import InputError, MeshError
from node_agent.files.sources import GaussianTerm, Recording, Source
from node_agent.fusion.spaces import Space
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.spaces.labels import Hypotheses
from node_agent.fusion.spaces.linear import Gaussian, Linear
from node_agent.fusion.vectors import as_vector
from node_agent.kinds import as_flag, as_number, as_text, as_whole_number, wrong_kind
from node_agent.names import clean_name, listing, suggestion
from node_agent.node import Evidence, Prior
from node_agent.python_terms import PythonTerms

log = logging.getLogger("beliefmesh")

Function = TypeVar("Function", bound=Callable[..., Any])
_in_python_terms = PythonTerms(*METHODS, *REGULARIZATIONS, *LAUNCHERS)
_CHECK_OF_KIND: Mapping[type, Callable[[object, str], object]] = {
    bool: as_flag,
    int: as_whole_number,
    float: as_number,
    str: as_text,
}


@dataclass(frozen=True)
class FusionResult(WithMoments):
    """What `fuse` returns.

    Attributes:
        posterior: A probability for each hypothesis, or a `Gaussian`, whose `mean` and
            `covariance` are here too.
        beliefs: Each node's own.
        error_bound: On each belief's total variation from the posterior over the nodes that are
            not `excluded`.
        rounds, messages, seconds: What the fusion took.
        excluded: Nodes whose process was lost.
        plan: The method and its tuning.
        hypotheses: The labels in the order of `posterior`, if the evidence had labels.
    """

    posterior: Posterior
    beliefs: Mapping[Hashable, Posterior]
    error_bound: float
    rounds: int
    messages: int
    seconds: float
    excluded: list[str]
    plan: Mapping[str, Any]
    hypotheses: list[str] | None = None


class _ByNode(dict[Hashable, Posterior]):
    """Node 3 of a generator is named "3", and answers to either."""

    def __missing__(self, node: Hashable) -> Posterior:
        for known, belief in self.items():
            if str(known) == str(node):
                return belief
        raise KeyError(node)


def _shows_its_options(function: Function) -> Function:
    """Put the options of the table in place of `**options`, for `help` and for completion."""
    signature = inspect.signature(function)
    own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    more = [
        inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        for option in options_of(f"{function.__name__}()")
        if option.name not in signature.parameters
    ]
    function.__signature__ = signature.replace(parameters=own + more)  # type: ignore[attr-defined]
    _in_python_terms.learn(function)
    return function


def _settings_for(function: str, options: Mapping[str, Any]) -> Settings:
    known = {option.name: option for option in options_of(function)}
    for name in options.keys() - known:
        raise TypeError(f"{function} has no argument {name!r}{suggestion(name, known)}")
    checked = dict(options)
    for name, value in options.items():
        # As in numpy, a seed of None asks for a new graph each time.
        if value is not None or not (known[name].default is None or name == "seed"):
            checked[name] = _CHECK_OF_KIND[known[name].kind](value, name)
    return Settings(**checked)


def _check_graph(graph: object) -> None:
    if not isinstance(graph, nx.Graph | str | os.PathLike):
        wanted = 'a networkx graph, a file or a generator such as "ring:8"'
        raise wrong_kind("the graph comes first, and", wanted, graph)


@_in_python_terms
def load_topology(
    topology: GraphLike, *, seed: int = 0, largest_component: bool = False, connected: bool = True
) -> nx.Graph:
    """Read a graph as `fuse` and `plan` do.

    Args:
        topology: a networkx graph, a file or a generator such as `"ring:8"`.
        seed: for a random generator.
        largest_component: keep the largest part of a graph that has several.
        connected: with False, a graph of several parts is returned whole, and is not refused.

    Returns:
        A simple undirected graph whose nodes are text, and carry `pos` where it is known.

    Example:
        >>> list(load_topology("path:3").edges)
        [('0', '1'), ('1', '2')]
    """
    _check_graph(topology)
    settings = _settings_for("plan()", {"seed": seed, "largest_component": largest_component})
    return graph_reader.load_topology(
        topology,
        seed=settings.seed,
        largest_component=settings.largest_component,
        connected=as_flag(connected, "connected"),
    )


@_shows_its_options
@_in_python_terms
def plan(graph: GraphLike, **options: Any) -> Comparison:
    """Price every method on a graph, without starting a node.

    Args:
        graph: a networkx graph, a file or a generator such as `"ring:8"`.
        **options: those of `beliefmesh plan`, such as `tolerance`.

    Returns:
        Each method's rate, rounds and messages, and the graph's weak points. It prints as a table.

    Example:
        >>> plan("ring:8").methods["tree"].rounds
        7
    """
    settings = _settings_for("plan()", options)
    _check_graph(graph)
    return compare(load_graph(settings, graph), settings)


@_shows_its_options
@_in_python_terms
def fuse(
    graph: GraphLike,
    log_likelihoods: Mapping[Any, Evidence],
    prior: Prior = None,
    method: str = Settings.method,
    tolerance: float = Settings.tolerance,
    **options: Any,
) -> FusionResult:
    """Fuse one log-likelihood for each node, on real processes. A node without one relays.

    Args:
        graph: a networkx graph, a file or a generator such as `"ring:8"`.
        log_likelihoods: by node: natural logs, in order or by label; `Linear` readings; or None.
        prior: weights, in order or by label; with `Linear` readings, a `Gaussian`.
        method, tolerance, **options: those of `beliefmesh run`.

    Raises:
        InputError: before anything starts.
        ContradictoryEvidence: if no hypothesis is left.
        MeshError: if the nodes could not finish.

    Example:
        >>> fuse("path:2", {0: [0, -1], 1: [0, -1]}).posterior.round(3).tolist()
        [0.881, 0.119]
    """
    settings = _settings_for("fuse()", {"method": method, "tolerance": tolerance, **options})
    settings.check_options_fit_method()
    _check_graph(graph)
    named = load_graph(settings, graph)
    with np.errstate(all="ignore"):
        return _fuse(named, graph, log_likelihoods, prior, settings)


def _fuse(
    named: nx.Graph,
    graph: GraphLike,
    log_likelihoods: Mapping[Any, Evidence],
    prior: Prior,
    settings: Settings,
) -> FusionResult:
    given = _by_name(named, log_likelihoods)
    space, has_labels = _space_for(given, prior)
    arguments = Arguments(space, has_labels=has_labels)
    checked = {
        name: arguments.evidence(own, f"the log-likelihood of node {node!r}")
        for name, (node, own) in given.items()
    }
    arguments.warn_of_probabilities("the log-likelihoods")
    sources = {name: _source_of(space, own) for name, own in checked.items() if own is not None}
    if not sources:
        raise InputError("no node has a log-likelihood")
    # A Gaussian prior is already part of its space.
    weights = None if space.terms_need_prior else arguments.prior(prior, "the prior")
    inputs = Inputs(named, request_for(settings, named, space, weights, True), sources, {})
    epochs: list[ClosedEpoch] = []
    with RunRecorder(inputs) as record:
        record.readers.append(lambda _, closed: epochs.extend(closed))
        session.launch(inputs, record)
        if (error := record.error) is not None:
            raise error
    (entry,), (closed,) = record.tally.last, epochs
    if not closed.parts or (posterior := closed.parts[0].posterior) is None:
        raise MeshError("no node's belief arrived")
    if entry["error_bound"] > record.settings.bound_allowed:
        log.warning("rounding keeps the error bound at %.1e", entry["error_bound"])
    nodes = [*log_likelihoods, *(graph if isinstance(graph, nx.Graph) else ())]
    node_named = {name: name for name in named} | {clean_name(node): node for node in nodes}
    beliefs = _ByNode(
        (
            node_named[inputs.request.names[index]],
            space.for_users(report.posterior.copy()),
        )
        for index, report in closed.parts[0].reports.items()
        if report.posterior is not None
    )
    labels = list(space.stored_labels() or ()) if has_labels else None
    main = space.for_users(posterior.copy())
    return FusionResult(
        main,
        beliefs,
        entry["error_bound"],
        entry["rounds"],
        entry["messages"],
        entry["seconds"],
        entry["excluded"],
        plan=record.tuning,
        hypotheses=labels,
    )


def _by_name(graph: nx.Graph, given: Mapping[Any, Evidence]) -> dict[str, tuple[Any, Any]]:
    """Each node that has evidence, as the caller wrote it, and that evidence."""
    if not isinstance(given, Mapping):
        raise InputError("the log-likelihoods must be a dict, with a vector for each node")
    found: dict[str, tuple[Any, Any]] = {}
    for node, values in given.items():
        if (name := clean_name(node)) in found:
            raise InputError(f"the log-likelihood of node {node!r} is given twice")
        if name not in graph and name not in graph.graph.get("left_out", ()):
            raise InputError(f"node {node!r} is not in the graph{suggestion(name, graph)}")
        if values is not None and name in graph:
            found[name] = node, values
    if not found:
        raise InputError("no node has a log-likelihood")
    if relays := graph.nodes - map(clean_name, given):
        log.warning("there is no log-likelihood for %s, which will only relay", listing(relays))
    return found


def _space_for(given: Mapping[str, tuple[Any, Any]], prior: Prior) -> tuple[Space, bool]:
    """With whether it has labels. Those are the first that the evidence, or else the prior, has."""
    if isinstance(prior, Gaussian):
        return GaussianSpace.of(Gaussian(prior.mean, prior.covariance)), False
    (node, first), evidence = next(iter(given.values())), [own for _, own in given.values()]
    if isinstance(first, Linear):
        raise InputError("Linear readings need prior=Gaussian(mean, covariance)")
    if (labels := next(filter(None, map(labels_of, (*evidence, prior))), None)) is not None:
        are_numbers = set(labels) == set(range(len(labels)))
        return Hypotheses.of(len(labels) if are_numbers else labels), True
    shown = np.ma.getdata(first) if hasattr(first, "filled") else first
    return Hypotheses(as_vector(shown, None, f"the log-likelihood of node {node!r}").size), False


def _source_of(space: Space, evidence: Any) -> Source:
    if isinstance(space, GaussianSpace):
        return GaussianTerm(space, *space.term(evidence))
    return Recording.of(space, {0: evidence})
