"""Graph file formats. Each parser takes decoded text and fills a `Draft`."""

import re
from collections.abc import Callable

from topologies.formats.dot import parse_dot
from topologies.formats.draft import Draft
from topologies.formats.gml import parse_gml
from topologies.formats.graphml import parse_graphml
from topologies.formats.matrix_market import parse_matrix_market
from topologies.formats.node_link import parse_node_link

Parser = Callable[[str], Draft]

_COMMENTS = r"(?>(?:\s+|#[^\n]*|//[^\n]*|/\*.*?\*/)*)"
_FORMATS: tuple[tuple[Parser, tuple[str, ...], str], ...] = (
    (parse_matrix_market, (".mtx", ".mm"), r"\s*%%MatrixMarket"),
    (parse_graphml, (".graphml", ".xml"), r"\s*<(\?xml|graphml|!--|!DOCTYPE)"),
    (parse_node_link, (".json", ".netjson"), r'\s*\{\s*"'),
    (parse_dot, (".dot", ".gv"), _COMMENTS + r'(strict\s+)?(di)?graph(?>\s*("[^"]*"|\w*)\s*)\{'),
    (parse_gml, (".gml",), _COMMENTS + r"(?>(Creator|Version)[^\n]*\s+)*graph\s*\["),
)


def parser_for(suffix: str, text: str) -> Parser | None:
    """By how the text begins, or else by the file's suffix. None means an edge list."""
    for parser, _, beginning in _FORMATS:
        if re.match(beginning, text[:10_000], re.IGNORECASE | re.DOTALL):
            return parser
    return next((parser for parser, suffixes, _ in _FORMATS if suffix.lower() in suffixes), None)


__all__ = ["Draft", "parser_for"]
