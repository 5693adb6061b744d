"""Links the nodes for a user who gives no topology."""

import itertools
import logging
from collections.abc import Iterator
from contextlib import contextmanager

import networkx as nx

from coordinator.settings import Settings
from node_agent.errors import InputError
from node_agent.files.node_names import nodes_of_likelihoods, nodes_of_log
from node_agent.files.sensor_table import SensorFiles, listed_sensors
from node_agent.live.streams import Stream
from node_agent.names import counted
from topologies import generators
from topologies.errors import TopologyError

NO_TOPOLOGY = "give a --topology, such as ring:8 or links.csv, or a scenario with one"
_DEGREE = 4
"""A random graph in which every node has this many links mixes in few rounds at any size."""


def linked_graph(settings: Settings, *, is_to_be_fitted: bool = False) -> nx.Graph:
    """Link the sensors, or the nodes that have likelihoods.

    The graph's `note` tells the user how, and its `listed_in` where the names come from. Sensors
    that are to be fitted need not be listed, so the log is searched for them too.
    """
    evidence, files = (
        settings.evidence_files,
        settings.sensor_files or SensorFiles(quantity=settings.field),
    )
    table, listed_in = evidence.log_likelihoods or evidence.likelihoods, None
    with _without_warnings():
        if table is not None:
            names = nodes_of_likelihoods(
                table, settings.period, holds_logs=not evidence.likelihoods
            )
        elif is_to_be_fitted and evidence.readings is not None:
            names = nodes_of_log(evidence.readings, files.roles, listed_sensors(files))
        elif settings.evidence is settings.readings and (files.learned or files.table):
            names, listed_in = listed_sensors(files), files.learned or files.table
        elif isinstance(settings.evidence, Stream) or settings.evidence is None:
            raise InputError(NO_TOPOLOGY)
        else:
            raise InputError("--readings needs a scenario with [sensors], to say what they mean")
    if not names:
        raise InputError(f"{listed_in or settings.evidence}: there is no row of data")
    try:
        graph = links_among(names, settings.seed)
    except TopologyError as error:
        raise InputError(f"cannot link the nodes: {error}") from None
    if len(names) > _DEGREE + 1:
        how = f"each is linked to {_DEGREE} others, as in regular:{len(names)},{_DEGREE}"
    else:
        how = "each is linked to all the others" if len(names) > 1 else "it works alone"
    graph.graph["note"] = (
        f"there is no topology for the {counted(len(names), 'node')}, so {how}; "
        "--topology sets your own links"
    )
    if listed_in is not None:
        graph.graph["listed_in"] = str(listed_in)
    return graph


def links_among(names: list[str], seed: int) -> nx.Graph:
    """Return a sparse graph that stays connected whichever node is lost."""
    if len(names) <= _DEGREE + 1:
        return nx.complete_graph(names)
    form = f"regular:{len(names)},{_DEGREE}"
    drawn = (generators.generate(form, each) for each in itertools.count(seed))
    numbered = next(filter(nx.is_biconnected, drawn))  # Nearly every one is.
    return nx.relabel_nodes(numbered, dict(zip(numbered, names, strict=True)))


@contextmanager
def _without_warnings() -> Iterator[None]:
    """The files are read again once the nodes are known, and give their warnings then."""
    log = logging.getLogger("beliefmesh")

    def drop(_: logging.LogRecord) -> bool:
        return False

    log.addFilter(drop)
    try:
        yield
    finally:
        log.removeFilter(drop)
