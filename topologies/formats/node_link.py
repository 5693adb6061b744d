"""Node-link JSON, as networkx and D3 write it, and NetJSON's NetworkGraph."""

import json
from collections.abc import Collection
from typing import Any

from topologies.errors import TopologyError
from topologies.formats.draft import Draft

_OTHER_IDS = ("node_id", "nodeid", "nodeId", "ID", "key", "name", "mac")


def parse_node_link(text: str) -> Draft:
    try:
        return _draft_of(_load(text))
    except RecursionError:
        raise TopologyError("its values are nested too deeply") from None


def _draft_of(document: Any) -> Draft:
    if isinstance(document, dict) and document.get("type") == "NetworkCollection":
        graphs = document.get("collection")
        if not isinstance(graphs, list) or len(graphs) != 1:
            raise TopologyError("the collection must hold exactly one graph")
        document = graphs[0]
    if not isinstance(document, dict) or not document.keys() & {"links", "edges"}:
        raise TopologyError('a node-link file is an object with "nodes", and "links" or "edges"')
    draft = Draft()
    if document.get("directed") is True:
        draft.note_directions()
    nodes = [
        node if isinstance(node, dict) else {"id": node} for node in _entries(document, "nodes")
    ]
    links = [
        _ends(link, number)
        for number, link in enumerate(_entries(document, "links") + _entries(document, "edges"), 1)
    ]
    ends = dict.fromkeys(end for link in links for end in link)
    for number, (node, fields) in enumerate(zip(_ids(nodes, ends), nodes, strict=True), 1):
        if isinstance(fields.get("nodes"), list):
            raise TopologyError(f"node number {number} holds a graph of its own")
        draft.add_node(node, _nested(fields) | fields)
    undeclared = [end for end in ends if end not in draft.nodes]
    if nodes and undeclared:
        if len(undeclared) == len(ends):
            raise TopologyError(
                f"its links lead to none of its nodes, but to such as {undeclared[0][:80]!r}"
            )
        shown = ", ".join(repr(end[:80]) for end in undeclared[:4])
        draft.notes.append(
            f"links lead to {len(undeclared):,} nodes that are not declared, which were "
            f"added: {shown}"
        )
    draft.mention(*undeclared)
    for link in links:
        draft.add_link(*link)
    return draft


def _ends(link: Any, number: int) -> tuple[str, str]:
    ends = link
    if isinstance(link, dict):
        ends = [link.get("source", link.get("from")), link.get("target", link.get("to"))]
    if not isinstance(ends, list) or len(ends) != 2 or None in ends:
        raise TopologyError(f'link number {number} needs a "source" and a "target"')
    return _id(ends[0]), _id(ends[1])


def _ids(nodes: list[dict[str, Any]], ends: Collection[str]) -> list[str]:
    """By whichever key the links use. D3's older files have none, and count the nodes from 0."""

    def under(key: str) -> list[str]:
        return [_id(fields.get(key, number)) for number, fields in enumerate(nodes)]

    keys = ["id", *(key for key in _OTHER_IDS if all(key in fields for fields in nodes))]
    return max(map(under, keys), key=lambda ids: sum(each in ends for each in set(ids)))


def _load(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise TopologyError(f"not valid JSON: {error.msg}", error.lineno) from None
    except ValueError as error:
        raise TopologyError(str(error)) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        keys = [key for key, _ in pairs]
        for key in ("nodes", "links", "edges", "id", "source", "target"):
            if keys.count(key) > 1:
                raise ValueError(f'"{key}" stands twice in one object')
    return fields


def _entries(document: dict[str, Any], key: str) -> list[Any]:
    entries = document.get(key, [])
    if not isinstance(entries, list):
        raise TopologyError(f'"{key}" must be a list')
    return entries


def _id(value: Any) -> str:
    if isinstance(value, dict) and "id" in value:  # D3 puts the node itself into a link
        value = value["id"]
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(tuple(value) if isinstance(value, list) else value)


def _nested(fields: dict[str, Any]) -> dict[str, Any]:
    """NetJSON keeps a position under "location", or "properties" and "location"."""
    for key in ("properties", "location"):
        if isinstance(fields.get(key), dict):
            fields = fields[key]
    return {key: value for key, value in fields.items() if key not in ("name", "label")}
