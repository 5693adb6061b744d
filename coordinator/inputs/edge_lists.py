"""Edge lists: a link on each row, with or without a header."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

from coordinator.inputs.adjacency import read_adjacency_matrix
from node_agent.errors import InputError
from node_agent.files.numbers import is_number
from node_agent.files.tables import TITLE_ROWS_MAX, Row, Sheet, Table
from node_agent.names import clean_name
from topologies.formats import Draft

_ENDS = (("source", "target"), ("from", "to"), ("src", "dst"), ("source", "destination"))
_HEADERS = [
    (first + ending, second + ending)
    for ending in ("", " node", "_node", " id", "_id", "nodeid")
    for first, second in _ENDS
]
_NETWORKX_ATTRIBUTES = re.compile(
    r"""[ \t,;|]\{(\}[ \t]*$|('[^'\n]*'|"[^"\n]*"|-?\d+): .*)""", re.MULTILINE
)
_NUMBERED_HEADINGS = re.compile(
    r"(\D+?)[ _]?[01ai]\n\1[ _]?[12bj]|u\nv|start\nend|head\ntail|parent\nchild"
)
_DECIMAL = re.compile(r"\d{1,15}(\.\d+)?(e[-+]\d\d)?")
_ADVICE = "add a source,target header, or put '# ' before a title"
_HASH_NOTE = "lines that begin with # are comments, not links"


def read_edge_list(path: Path, text: str) -> Draft:
    """A file of one name and no link is a graph of one node."""
    sheet = Sheet(path, _NETWORKX_ATTRIBUTES.sub("", text))
    draft = Draft()
    if table := _headed_table(sheet):
        delimiter = table.delimiter
        first, second = next(
            map(table.column, p) for p in _HEADERS if set(p) <= set(table.headings)
        )
        rows = (Row(row.line, [row.cells[first], row.cells[second]]) for row in table)
        _fill(draft, sheet, rows)
    elif matrix := read_adjacency_matrix(sheet, delimiter := _delimiter(sheet)):
        return matrix
    elif (first_row := next(sheet.head(delimiter), None)) and _has_index(first_row):
        _fill(
            draft,
            sheet,
            (Row(row.line, row.cells[1:3]) for row in Table(sheet, delimiter, first_row)),
        )
    else:
        _BareList(draft, sheet, delimiter).read()
    _note_odd_names(draft)
    if delimiter not in " \t":
        like_links = (comment for comment in sheet.comments() if comment.count(delimiter) == 1)
        for comment in itertools.islice(like_links, 1):
            draft.notes.append(f"lines such as {comment[:40]!r} are comments, not links")
    return draft


def _headed_table(sheet: Sheet) -> Table | None:
    table = sheet.find_table(lambda cells: any(map(set(cells).issuperset, _HEADERS)))
    if table is None:
        return None
    header = table.header
    head = list(sheet.head(table.delimiter))
    above = (row for row in head if row.line < header.line and len(row.cells) == len(header.cells))
    below = [len(row.cells) for row in head if row.line > header.line]
    names_nodes = any(set(row.cells) & set(header.cells) - {""} for row in above)
    is_sentence = table.delimiter == " " and below and len(header.cells) not in below
    return None if names_nodes or is_sentence else table


def _has_index(header: Row) -> bool:
    """As pandas saves a table: the first column has no heading, and numbers the rows."""
    return len(header.cells) > 2 and not header.cells[0]


def _delimiter(sheet: Sheet) -> str:
    """The first that splits most rows."""

    def splits_most(delimiter: str) -> bool:
        split = [len(row.cells) > 1 for row in sheet.head(delimiter)]
        return bool(split) and split[-1] and 2 * sum(split) >= len(split)

    best = max(sheet.delimiters, key=splits_most)
    words = [row.cells for row in sheet.head(" ")]
    if best == "," and all(len(row) == 3 and "," in row[2] and is_number(row[2]) for row in words):
        return " " if words else best  # the commas are those of decimal weights
    if best == "\t" and len(words) > 1 and all(len(pair) == 2 for pair in words):
        is_title = set(words[0]).isdisjoint(itertools.chain(*words[1:]))
        return best if is_title else " "  # tabs and spaces may be mixed
    return best


class _BareList:
    """With no header to go by, whatever is passed over is named in a note."""

    def __init__(self, draft: Draft, sheet: Sheet, delimiter: str) -> None:
        self._draft = draft
        self._sheet = sheet
        self._delimiter = delimiter

    def read(self) -> None:
        head = list(itertools.islice(self._rows(), TITLE_ROWS_MAX + 1))
        titles = list(itertools.takewhile(lambda row: len(row.cells) == 1, head))
        if len(titles) == len(head):
            titles = []
        if self._begins_with_words(head[len(titles) :]):
            titles.append(head[len(titles)])
        _fill(self._draft, self._sheet, self._links(skip=len(titles)))
        for row in titles:
            if row.cells[0] in self._draft.nodes:
                raise _no_other_end(self._sheet, row)
            self._draft.notes.append(f"line {row.line} is taken for a title: {_shown(row)}")
        if len(head) > len(titles) + 1:
            self._doubt_first_link(head[len(titles)])

    def _rows(self) -> Iterator[Row]:
        """Between spaces, a cell that begins with # begins a comment, as in networkx."""
        for row in self._sheet.rows(self._delimiter):
            if self._delimiter != " ":
                yield row
            elif cells := list(itertools.takewhile(lambda cell: cell[:1] != "#", row.cells)):
                yield Row(row.line, cells)
            elif len(row.cells) == 2 and _HASH_NOTE not in self._draft.notes:
                self._draft.notes.append(_HASH_NOTE)

    def _links(self, skip: int) -> Iterator[Row]:
        width, words, ends = 0, dict[str, int](), set[str]()
        for row in itertools.islice(self._rows(), skip, None):
            if len(row.cells) > 1:
                width = width or len(row.cells)
                if len(row.cells) != width:
                    raise self._unclear(min(words.values(), default=row.line))
                words |= {
                    cell: row.line
                    for cell in row.cells[2:]
                    if not is_number(cell) and cell not in words
                }
                ends.update(row.cells[:2])
            yield row
        # A further cell that names a node is no attribute, but a neighbour or part of a name.
        if lines := [line for word, line in words.items() if word in ends]:
            raise self._unclear(min(lines))
        if width > 2:
            kind = "attributes" if words else "weights"
            self._draft.notes.append(f"cells after the first two are taken for {kind}, and ignored")

    def _unclear(self, line: int) -> InputError:
        return self._sheet.error(
            line, f"which two of the cells are the link's ends? Please {_ADVICE}"
        )

    def _begins_with_words(self, head: list[Row]) -> bool:
        """A header that we do not know: words over numbered nodes, or such as `node1,node2`."""
        if len(head) < 2 or any(map(is_number, head[0].cells)):
            return False
        nodes = self._after(head[0])[0]
        if not nodes.isdisjoint(head[0].cells[:2]):
            return False
        if len(head[0].cells) == len(head[1].cells) and all(map(is_number, nodes)):
            return True
        match = _NUMBERED_HEADINGS.fullmatch("\n".join(head[0].cells[:2]).casefold())
        stem = match and match[1]
        return bool(match) and not (
            stem and all(node.casefold().startswith(stem) for node in nodes)
        )

    def _doubt_first_link(self, first: Row) -> None:
        """It may be a header after all, such as pandas' `0,1`, or the counts of nodes and links."""
        nodes, links = self._after(first)
        is_numbering = first.cells[:2] == ["0", "1"] and "0" not in nodes and self._delimiter != " "
        if (
            nodes.isdisjoint(first.cells[:2])
            or is_numbering
            or first.cells == [str(len(nodes)), str(links)]
        ):
            self._draft.notes.append(
                f"line {first.line} ({_shown(first)}) is read as a link; if it is none, {_ADVICE}"
            )

    def _after(self, first: Row) -> tuple[set[str], int]:
        """The nodes that the later rows name, and the count of those rows."""
        nodes, links = set(), 0
        for row in self._rows():
            if row.line > first.line:
                nodes.update(row.cells[:2])
                links += 1
        return nodes, links


def _fill(draft: Draft, sheet: Sheet, rows: Iterable[Row]) -> None:
    lone = None
    for count, row in enumerate(rows):
        try:
            ends = [clean_name(cell) for cell in row.cells[:2] if cell]
        except InputError as error:
            raise sheet.error(row.line, error) from None
        if not ends:
            raise sheet.error(row.line, "the row names no node")
        draft.mention(*ends)
        if len(ends) == 2:
            draft.add_link(ends[0], ends[1], row.line)
        else:
            lone = lone or row
        if lone and count:
            raise _no_other_end(sheet, lone)


def _no_other_end(sheet: Sheet, row: Row) -> InputError:
    return sheet.error(row.line, f"the link from {_shown(row)} has no other end")


def _shown(row: Row) -> str:
    return repr(" ".join(filter(None, row.cells[:2]))[:40])


def _note_odd_names(draft: Draft) -> None:
    """A name declares a node here, so a slip in one makes another graph."""
    spellings: dict[str | float, str] = {}
    for name in draft.nodes:
        plain = unicodedata.normalize("NFKC", name).casefold().partition(" #")[0].lstrip("#")
        other = spellings.setdefault(float(plain) if _DECIMAL.fullmatch(plain) else plain, name)
        if other != name:
            draft.notes.append(f"{other!r} and {name!r} are taken for different nodes")
            return
