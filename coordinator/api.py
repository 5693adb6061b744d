"""`fuse` and `plan`: a whole run, or its price, in one call."""

import inspect
import logging
import os
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import networkx as nx
from numpy.typing import ArrayLike

from coordinator import session
from coordinator.inputs.loading import Inputs, load_graph, request_for
from coordinator.inputs.topology import GraphLike
from coordinator.methods.comparison import Comparison, compare
from coordinator.results import RunRecorder
from coordinator.settings import Settings, options_of
from coordinator.supervision.terms import Closed, News
from node_agent.errors import InputError, MeshError
from node_agent.files.sources import Recording
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.fusion.vectors import Vector, as_prior, as_vector, check_logs
from node_agent.names import clean_name, listing, suggestion

log = logging.getLogger("beliefmesh")

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class FusionResult:
    """Each belief is within `error_bound` of the posterior over the nodes not `excluded`."""

    posterior: Vector
    beliefs: Mapping[Hashable, Vector]
    error_bound: float
    rounds: int
    messages: int
    seconds: float
    excluded: list[str]
    plan: Mapping[str, Any]


class _ByNode(dict[Hashable, Vector]):
    """Node 3 of a generator is named "3", and answers to either."""

    def __missing__(self, node: Hashable) -> Vector:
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
    return function


def _settings_for(function: str, options: Mapping[str, Any]) -> Settings:
    known = [option.name for option in options_of(function)]
    for name in options.keys() - known:
        raise TypeError(f"{function} has no argument {name!r}{suggestion(name, known)}")
    return Settings(**options)


@_shows_its_options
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
    return compare(load_graph(settings, graph), settings)


@_shows_its_options
def fuse(
    graph: GraphLike,
    log_likelihoods: Mapping[Any, ArrayLike | None],
    prior: ArrayLike | None = None,
    method: str = Settings.method,
    tolerance: float = Settings.tolerance,
    **options: Any,
) -> FusionResult:
    """Fuse one log-likelihood for each node, on real processes. A node without one relays.

    `graph` is a networkx graph, a file or a generator; the options are those of `beliefmesh run`.
    Raises `InputError` before anything starts, `ContradictoryEvidence`, or `MeshError`.
    """
    settings = _settings_for("fuse()", {"method": method, "tolerance": tolerance, **options})
    settings.check_options_fit_method()
    if not isinstance(graph, nx.Graph | str | os.PathLike):
        raise InputError("the graph comes first, as a networkx graph, a file or a generator")
    named = load_graph(settings, graph)
    sources = _recordings(named, log_likelihoods)
    hypotheses = next(iter(sources.values())).hypotheses
    weights = None if prior is None else as_prior(prior, hypotheses.count, "the prior", str)
    inputs = Inputs(named, request_for(settings, named, hypotheses, weights, True), sources, {})
    heard: list[News] = []
    with RunRecorder(inputs) as record:
        record.watchers.append(heard.append)
        session.launch(inputs, record)
        if (error := record.error) is not None:
            raise error
        (entry,) = record.entries()
    (closed,) = (news for news in heard if isinstance(news, Closed))
    if not closed.parts or (posterior := closed.parts[0].posterior) is None:
        raise MeshError("no node's belief arrived")
    if entry["error_bound"] > settings.bound_allowed:
        log.warning("rounding keeps the error bound at %.1e", entry["error_bound"])
    nodes = [*log_likelihoods, *(graph if isinstance(graph, nx.Graph) else ())]
    node_named = {name: name for name in named} | {clean_name(node): node for node in nodes}
    beliefs = _ByNode(
        (node_named[inputs.request.names[index]], report.posterior.copy())
        for index, report in closed.parts[0].reports.items()
        if report.posterior is not None
    )
    figures = (entry[key] for key in ("error_bound", "rounds", "messages", "seconds", "excluded"))
    return FusionResult(posterior.copy(), beliefs, *figures, plan=record.plan)  # type: ignore[misc]


def _recordings(graph: nx.Graph, given: Mapping[Any, ArrayLike | None]) -> dict[str, Recording]:
    if not isinstance(given, Mapping):
        raise InputError("the log-likelihoods must be a dict, with a vector for each node")
    recordings: dict[str, Recording] = {}
    count = None
    for node, values in given.items():
        name, what = clean_name(node), f"the log-likelihood of node {node!r}"
        if name in recordings:
            raise InputError(f"{what} is given twice")
        if name not in graph and name not in graph.graph.get("left_out", ()):
            raise InputError(f"node {node!r} is not in the graph{suggestion(name, graph)}")
        if values is not None and name in graph:
            vector = as_vector(values, count, what)
            check_logs(vector, what, str)
            count = vector.size
            recordings[name] = Recording.of(Hypotheses(count), {0: vector})
    if not recordings:
        raise InputError("no node has a log-likelihood")
    if relays := graph.nodes - map(clean_name, given):
        log.warning("there is no log-likelihood for %s, which will only relay", listing(relays))
    return recordings
