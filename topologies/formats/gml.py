"""GML, as published: labels may repeat, and so may links. networkx refuses both."""

import html
import re
from collections.abc import Iterator
from typing import Any

from topologies.errors import NESTING_MAX, TopologyError
from topologies.formats.draft import Draft

_TOKEN = re.compile(r'\s+|#[^\n]*|("[^"]*"|[][]|[^\s"\][]+|")')
_ENTITY = re.compile(r"&#?\w{1,32};")
# An edge's id is not among them: the Topology Zoo gives some links two.
_ONCE_ONLY = {("node", "id"), ("edge", "source"), ("edge", "target")}


def parse_gml(text: str) -> Draft:
    draft = Draft()
    graphs = 0
    for path, fields, line in _lists(text):
        graphs += path == ["graph"]
        if path == ["graph"] and fields.get("directed") == "1":
            draft.note_directions()
        if path == ["graph", "node"]:
            graphics = fields.get("graphics")
            attributes = (graphics if isinstance(graphics, dict) else {}) | fields
            draft.add_node(_field(fields, "id", line), attributes, line)
        elif path == ["graph", "edge"]:
            draft.add_link(_field(fields, "source", line), _field(fields, "target", line), line)
        elif path[-1] in ("node", "edge"):
            raise TopologyError(f"this {path[-1]} does not stand directly in the graph", line)
        elif len(path) == 2 and fields.keys() >= {"source", "target"}:
            raise TopologyError(
                f"{path[-1][:40]!r} has a source and a target, but is no edge", line
            )
        if graphs > 1:
            raise TopologyError("the file holds more than one graph", line)
    return draft


def _field(fields: dict[str, Any], key: str, line: int) -> str:
    if not isinstance(fields.get(key), str):
        raise TopologyError(f"this entry has no {key}", line)
    return str(fields[key])


def _lists(text: str) -> Iterator[tuple[list[str], dict[str, Any], int]]:
    """Each [...] as it closes: the keys that lead to it, its fields, and its first line."""
    path: list[str] = []
    open_lists: list[tuple[dict[str, Any], int]] = [({}, 1)]
    key: str | None = None
    line = 1
    for match in _TOKEN.finditer(text):
        token = match[1]
        if token is None:
            pass
        elif token == '"':
            raise TopologyError("a quotation mark is never closed", line)
        elif key is None and token == "]" and path:
            fields, first_line = open_lists.pop()
            # A key in capitals is an attribute of its own where the usual spelling is there too.
            fields = {name.lower(): value for name, value in fields.items()} | fields
            yield path, fields, first_line
            open_lists[-1][0][path.pop()] = fields
        elif key is None and token[0] not in '"[]':
            key = token
        elif key is None or token == "]":
            raise TopologyError(f"{token[:40]!r} is out of place", line)
        elif token == "[":
            if len(path) >= NESTING_MAX:
                raise TopologyError(f"lists are nested more than {NESTING_MAX} deep", line)
            path.append(key.lower())
            open_lists.append(({}, line))
            key = None
        else:
            fields = open_lists[-1][0]
            value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
            if key in fields and len(path) == 2 and (path[-1], key.lower()) in _ONCE_ONLY:
                raise TopologyError(f"this entry has a second {key}", line)
            if key == "pos" and isinstance(fields.get(key), str):  # networkx repeats a list's key
                fields[key] = [fields[key], value]
            else:
                fields.setdefault(key, value)
            key = None
        line += match[0].count("\n")
    if path or key:
        raise TopologyError("the file ends too soon; a ] is missing", line)
