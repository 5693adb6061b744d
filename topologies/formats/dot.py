"""Graphviz DOT.

pydot needs seconds for a thousand links, and time exponential in the depth of subgraphs: 35 bytes
can keep it busy for most of a minute. The grammar is small enough to read here.
"""

import html
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from topologies.errors import NESTING_MAX, TopologyError, check_size
from topologies.formats.draft import Draft

_TOKEN = re.compile(
    r"""(?P<blank> \s+ | //[^\n]* | /\*.*?\*/ | \#[^\n]* )
      | (?P<mark> -- | -> | [][{};,=:+] )
      | "(?P<quoted> (?>(?:[^"\\]+|\\.)*) )"
      | <(?P<html> (?>(?:[^<>]+|<[^<>]*>)*) )>
      | (?P<word> (?:(?<![\w.])-(?=[\d.]))? [\w.\x80-\U0010ffff]+ )
      | (?P<stray> . )""",
    re.VERBOSE | re.DOTALL,
)
_BREAK = re.compile(r"<(br|hr|/td)\b", re.IGNORECASE)
_KEYWORDS = {"strict", "graph", "digraph", "subgraph", "node", "edge"}


@dataclass(slots=True)
class _Token:
    kind: str
    """"id", "end", or the mark or keyword itself."""
    text: str
    line: int


def parse_dot(text: str) -> Draft:
    return _Parser(text).read()


def _tokens(text: str) -> Iterator[_Token]:
    line = 1
    for match in _TOKEN.finditer(text):
        group = match.lastgroup or ""
        value = match[group]
        if group == "stray":
            fault = "is never closed" if value in '"<' else "is out of place; put names in quotes"
            raise TopologyError(f"{value!r} {fault}", line)
        if group == "mark" or (group == "word" and value.lower() in _KEYWORDS):
            yield _Token(value.lower(), value, line)
        elif group == "html":
            yield _Token("id", _without_markup(value), line)
        elif group != "blank":
            yield _Token("id", value.replace("\\\n", "").replace('\\"', '"'), line)
        line += match[0].count("\n")
    yield from itertools.repeat(_Token("end", "", line))


def _without_markup(label: str) -> str:
    text = re.sub("<[^<>]*>", lambda tag: " " if _BREAK.match(tag[0]) else "", label)
    return " ".join(html.unescape(text).split()).replace("\\", "\\\\")


def _as_shown(label: str, node: str) -> str:
    """As Graphviz draws it, on one line."""
    meanings = {"N": node, "n": " ", "l": " ", "r": " "}
    return re.sub(r"\\(.)", lambda escape: meanings.get(escape[1], escape[1]), label, count=1000)


class _Parser:
    def __init__(self, text: str) -> None:
        self._draft = Draft()
        self._tokens = _tokens(text)
        self._next = next(self._tokens)
        self._subgraphs: dict[str, dict[str, None]] = {}
        self._members_reused = 0

    def read(self) -> Draft:
        self._accept("strict")
        if self._next.kind == "digraph":
            self._draft.note_directions()
        self._expect("graph", "digraph")
        self._accept("id")
        self._block(depth=1)
        self._accept(";")
        if self._next.kind != "end":
            raise TopologyError("the file goes on after its graph has ended", self._next.line)
        return self._draft

    def _accept(self, *kinds: str) -> _Token | None:
        if self._next.kind not in kinds:
            return None
        token, self._next = self._next, next(self._tokens)
        return token

    def _expect(self, *kinds: str) -> _Token:
        if token := self._accept(*kinds):
            return token
        wanted = " or ".join(kinds).replace("id", "a name")
        found = "the end of the file" if self._next.kind == "end" else repr(self._next.text[:40])
        raise TopologyError(f"{found} stands where {wanted} belongs", self._next.line)

    def _name(self) -> str:
        name = self._expect("id").text
        while self._accept("+"):
            name += self._expect("id").text
        return name

    def _block(self, depth: int) -> dict[str, None]:
        """{ statements }. Returns the nodes named inside, in order."""
        if depth > NESTING_MAX:
            raise TopologyError(
                f"subgraphs are nested more than {NESTING_MAX} deep", self._next.line
            )
        self._expect("{")
        inside: dict[str, None] = {}
        while not self._accept("}"):
            if self._accept("graph", "node", "edge"):
                self._attributes()
            elif not self._accept(";"):
                self._statement(depth, inside)
        return inside

    def _statement(self, depth: int, inside: dict[str, None]) -> None:
        ends = [self._nodes(depth)]
        while arrow := self._accept("--", "->"):
            ends.append(self._nodes(depth))
            check_size(0, len(ends[-2]) * len(ends[-1]))
            for first, second in itertools.product(ends[-2], ends[-1]):
                self._draft.add_link(first, second, arrow.line)
        attributes = self._attributes()
        for node in itertools.chain(*ends):
            inside[node] = None
            if len(ends) == 1:
                label = (
                    {"label": _as_shown(attributes["label"], node)} if "label" in attributes else {}
                )
                self._draft.describe(node, attributes | label)

    def _nodes(self, depth: int) -> list[str]:
        """One end of a link: a subgraph, or names with their ports. `key = value` gives none."""
        if self._next.kind in ("subgraph", "{"):
            name = self._accept("subgraph") and self._accept("id")
            members = self._subgraphs.setdefault(name.text, {}) if name else {}
            self._members_reused += len(members)  # each costs as much to read as a link does
            check_size(0, self._members_reused)
            if not name or self._next.kind == "{":
                members.update(self._block(depth + 1))
            return list(members)
        names: list[str] = []
        while not names or self._accept(","):
            names.append(self._name())
            if self._accept("="):
                self._name()
                return []
            while self._accept(":"):
                self._name()
        self._draft.mention(*names)
        return names

    def _attributes(self) -> dict[str, str]:
        attributes = {}
        while self._accept("["):
            while not self._accept("]"):
                key = self._name()
                attributes[key] = self._name() if self._accept("=") else "true"
                self._accept(",", ";")
        return attributes
