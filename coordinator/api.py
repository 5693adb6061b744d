"""`fuse`, `plan` and `load_topology`: a whole run, its price or its graph, in one call."""

import inspect
import logging
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import networkx as nx
import numpy as np

from coordinator import session
from coordinator.inputs import topology as graph_reader
from coordinator.inputs.loading import Inputs, load_graph, request_for
from coordinator.inputs.python_evidence import read_python_evidence
from coordinator.inputs.topology import GraphLike
from coordinator.methods.comparison import Comparison, compare
from coordinator.results import RunRecorder
from coordinator.results.fusion_result import ByNode, FusionResult, ResultGatherer
from coordinator.settings import LAUNCHERS, METHODS, REGULARIZATIONS, Settings, options_of
from node_agent.kinds import as_flag, as_number, as_text, as_whole_number, wrong_kind
from node_agent.names import clean_name, suggestion
from node_agent.node import Evidence, Prior
from node_agent.python_terms import PythonTerms

log = logging.getLogger("beliefmesh")

_ByNode = ByNode
"""Results that an earlier release has pickled look for this name here."""
Function = TypeVar("Function", bound=Callable[..., Any])
_in_python_terms = PythonTerms(*METHODS, *REGULARIZATIONS, *LAUNCHERS)
_CHECK_OF_KIND: Mapping[type, Callable[[object, str], object]] = {
    bool: as_flag,
    int: as_whole_number,
    float: as_number,
    str: as_text,
}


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
            For a batch, each is an array or a DataFrame with a row for each sample.
        prior: weights, in order or by label; with `Linear` readings, a `Gaussian`.
        method, tolerance, **options: those of `beliefmesh run`.

    Raises:
        InputError: before anything starts.
        ContradictoryEvidence: if no hypothesis is left. For a batch, its `result` has the rest.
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
    evidence = read_python_evidence(named, log_likelihoods, prior)
    request = request_for(settings, named, evidence.space, evidence.prior, True)
    inputs, gatherer = Inputs(named, request, evidence.sources, {}), ResultGatherer(evidence)
    nodes = [*log_likelihoods, *(graph if isinstance(graph, nx.Graph) else ())]
    node_named = {clean_name(node): node for node in nodes}
    with RunRecorder(inputs) as record:
        record.readers.append(gatherer.read)
        session.launch(inputs, record)
        result = gatherer.result(record, [node_named.get(name, name) for name in request.names])
    if result.error_bound > record.settings.bound_allowed:
        log.warning("rounding keeps the error bound at %.1e", result.error_bound)
    return result
