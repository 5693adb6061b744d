"""Node-link JSON, as networkx and D3 write it, and NetJSON's NetworkGraph."""

import json
from typing import Any

from topologies.errors import TopologyError
from topologies.formats.draft import Draft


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
    for number, node in enumerate(_entries(document, "nodes")):
        fields = node if isinstance(node, dict) else {"id": node}
        if isinstance(fields.get("nodes"), list):
            raise TopologyError(f"node number {number + 1} holds a graph of its own")
        # D3's older files have no ids, and their links count the nodes from 0.
        draft.add_node(_id(fields.get("id", number)), _nested(fields) | fields)
    for number, link in enumerate(_entries(document, "links") + _entries(document, "edges"), 1):
        ends = [link.get("source"), link.get("target")] if isinstance(link, dict) else link
        if not isinstance(ends, list) or len(ends) != 2 or None in ends:
            raise TopologyError(f'link number {number} needs a "source" and a "target"')
        first, second = map(_id, ends)
        if "nodes" not in document:
            draft.mention(first, second)
        draft.add_link(first, second)
    return draft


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
