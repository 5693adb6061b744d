"""GraphML, read as a stream. A DOCTYPE is refused, so no entity is ever expanded."""

from xml.parsers import expat

from topologies.errors import NESTING_MAX, TopologyError
from topologies.formats.draft import Draft

_IN_A_GRAPH = {"node", "edge", "data", "desc"}
_FLATTENED = "nested graphs were flattened; a node that holds one is a node like any other"


def parse_graphml(text: str) -> Draft:
    return _Reader().read(text)


class _Reader:
    def __init__(self) -> None:
        self._draft = Draft()
        self._parser = expat.ParserCreate("utf-8")  # the text is decoded, whatever it declares
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._text: list[str] = []
        self._parser.CharacterDataHandler = self._text.append
        self._path: list[tuple[str, dict[str, str]]] = []
        self._key_names: dict[str, str] = {}
        self._open_nodes: list[dict[str, str]] = []
        self._graphs = 0

    def read(self, text: str) -> Draft:
        try:
            self._parser.Parse(text.lstrip().encode(errors="replace"), True)
        except expat.ExpatError as error:
            raise TopologyError(
                f"not valid XML: {expat.ErrorString(error.code)}", error.lineno
            ) from None
        return self._draft

    def _error(self, cause: str) -> TopologyError:
        return TopologyError(cause, self._parser.CurrentLineNumber)

    def _doctype(self, *declaration: object) -> None:
        raise self._error("a DOCTYPE is not allowed, since its entities can be of any size")

    def _start(self, qualified: str, attributes: dict[str, str]) -> None:
        tag, line = qualified.rpartition(":")[2], self._parser.CurrentLineNumber
        parent = self._path[-1][0] if self._path else None
        self._path.append((tag, attributes))
        self._text.clear()
        self._check_place(tag, parent)
        if attributes.get("edgedefault") == "directed":
            self._draft.note_directions()
        try:
            if tag == "key":
                self._key_names[attributes["id"]] = attributes.get("attr.name", attributes["id"])
            elif tag == "node" and parent == "graph":
                self._draft.add_node(attributes["id"], {}, line)
                self._open_nodes.append({})
            elif tag == "edge" and parent == "graph":
                self._draft.add_link(attributes["source"], attributes["target"], line)
            elif tag == "Geometry" and self._open_nodes:  # yEd
                self._open_nodes[-1].update(attributes)
        except KeyError as missing:
            raise self._error(f"this {tag} has no {missing.args[0]}") from None

    def _check_place(self, tag: str, parent: str | None) -> None:
        """Refuse whatever would leave a part of the graph unread."""
        self._graphs += tag == "graph" and parent == "graphml"
        if len(self._path) > NESTING_MAX:
            raise self._error(f"elements are nested more than {NESTING_MAX} deep")
        if parent is None and tag != "graphml":
            raise self._error(f"this is <{tag[:40]}>, not GraphML")
        if self._graphs > 1:
            raise self._error("the file holds more than one graph")
        if tag == "locator" or (parent == "graph" and tag not in _IN_A_GRAPH):
            raise self._error(f"a <{tag[:40]}> cannot be read as nodes and links")
        is_misplaced = tag in ("node", "edge") and parent != "graph"
        if is_misplaced and all(above != "data" for above, _ in self._path):
            raise self._error(f"this {tag} does not stand directly in a graph")
        if tag == "graph" and parent != "graphml" and _FLATTENED not in self._draft.notes:
            self._draft.notes.append(_FLATTENED)

    def _end(self, qualified: str) -> None:
        tag, attributes = self._path.pop()
        parent = self._path[-1][0] if self._path else None
        text = "".join(self._text).strip()
        self._text.clear()
        if tag == "node" and parent == "graph":
            self._draft.describe(attributes["id"], self._open_nodes.pop())
        elif self._open_nodes and text and tag == "data" and parent == "node":
            key = attributes.get("key", "")
            self._open_nodes[-1][self._key_names.get(key, key)] = text
        elif self._open_nodes and text and tag == "NodeLabel":  # yEd
            self._open_nodes[-1].setdefault("label", text)
