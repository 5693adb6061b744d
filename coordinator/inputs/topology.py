"""From a generator, a file or a networkx graph to a connected graph with names for nodes."""

import logging
import os
import re
from pathlib import Path
from typing import TypeAlias

import networkx as nx

from coordinator.inputs.edge_lists import read_edge_list
from node_agent.errors import InputError
from node_agent.files.compressed import unpacked_name
from node_agent.files.text import blaming, read_text
from node_agent.limits import MIB
from node_agent.names import clean_name, listing
from topologies import generators
from topologies.errors import TopologyError
from topologies.formats import Draft, parser_for
from topologies.formats.draft import position_in

log = logging.getLogger("beliefmesh")

TOPOLOGY_BYTES_MAX = 128 * MIB
_DECLARED_ENCODING = re.compile(rb"<\?xml[^>]*encoding=[\"']([\w-]+)")

GraphLike: TypeAlias = nx.Graph | str | os.PathLike[str]


def load_topology(
    topology: GraphLike, *, seed: int = 0, largest_component: bool = False, connected: bool = True
) -> nx.Graph:
    """A simple undirected graph whose nodes are text, and carry `pos` where it is known.

    A graph in several parts is refused, unless `largest_component` is set or `connected` is not.
    """
    where = "the graph" if isinstance(topology, nx.Graph) else os.fspath(topology)
    try:
        if isinstance(topology, str) and generators.is_generator(topology):
            return generators.generate(topology, seed)
        draft = _draft_of(topology) if isinstance(topology, nx.Graph) else _read(Path(topology))
        with blaming(where):
            graph = draft.graph(clean_name)
    except TopologyError as error:
        line = f", line {error.line}" if error.line else ""
        raise InputError(f"{where}{line}: {error}") from None
    for note in draft.notes:
        log.warning("%s: %s", where, note)
    parts = sorted(nx.connected_components(graph), key=len, reverse=True)
    if len(parts) == 1 or not (connected or largest_component):
        return graph
    left_out = [node for node in graph if node not in parts[0]]
    if not largest_component:
        raise InputError(
            f"{where}: the graph is not connected: its {len(parts)} parts have "
            f"{listing([len(part) for part in parts])} nodes, and the largest lacks "
            f"{listing(left_out, 4)}; --largest-component uses that part alone"
        )
    log.warning("%s: using the largest part, which leaves out %s", where, listing(left_out))
    graph.remove_nodes_from(left_out)
    graph.graph["left_out"] = left_out
    return graph


def _read(path: Path) -> Draft:
    if not os.path.lexists(path) and not path.suffix[1:2].isalpha():
        nearest = generators.nearest_form(str(path))
        hint = f"did you mean {nearest}?" if nearest else f"those are {', '.join(generators.FORMS)}"
        raise InputError(f"{path}: there is no such file or generator; {hint}")
    text = read_text(path, TOPOLOGY_BYTES_MAX, _declared_encoding(path))
    parser = parser_for(unpacked_name(path).suffix, text)
    return parser(text) if parser else read_edge_list(path, text)


def _declared_encoding(path: Path) -> str | None:
    if not os.path.isfile(path):  # noqa: PTH113 (unlike Path.is_file, it never raises)
        return None
    with blaming(path), path.open("rb") as file:
        match = _DECLARED_ENCODING.match(file.read(200))
    return match[1].decode() if match else None


def _draft_of(graph: nx.Graph) -> Draft:
    draft = Draft()
    if graph.is_directed():
        draft.note_directions()
    for node, attributes in graph.nodes(data=True):
        draft.add_node(str(node), {"pos": position_in(attributes)})
    for first, second in graph.edges():
        draft.add_link(str(first), str(second))
    return draft
