"""The answer in words, as the stored report and the live page both show it."""

from collections.abc import Iterator

from coordinator.report.markup import Content, Html, facts, notes, section, tag
from coordinator.report.plot import Point
from coordinator.results import Entry
from coordinator.results.stays import StaysTable
from node_agent.epochs import wording
from node_agent.epochs.entries import is_present
from node_agent.epochs.phrases import Name, capitalized


def title(page: str, entry: Entry | None) -> str:
    """Make the text of the browser's tab, which leads with the presence if the run has one."""
    if entry is None or "presence" not in entry:
        return page
    return f"{capitalized(''.join(wording.whereabouts(entry)))} · {page}"


def heading(entry: Entry, last_present: Entry | None) -> Content:
    """Make a page's headline. Where that is no answer, a second line says what is known."""
    headline = tag(
        f"h1.{entry['presence']}" if "presence" in entry else "h1", wording.headline(entry)
    )
    if is_present(entry):
        return headline
    first, *rest = wording.instead_of_answer(entry, last_present)
    return headline, tag("p.instead", capitalized(first), rest)


def figures(entry: Entry, truth: Point | None, last_present: Entry | None) -> Iterator[Html]:
    """Make the figures that stand beside an epoch's picture."""
    badges: list[str] = [entry["presence"]] if "presence" in entry else []
    if not badges or entry["status"] != "ok":
        badges.append(entry["status"])
    shown = ((" ", tag(f"span.badge.{badge}", badge)) for badge in badges)
    yield tag("h3", capitalized(wording.when(entry)), shown)
    if reason := wording.reason_for_status(entry):
        yield tag("p", reason)
    yield facts(wording.details(entry, truth, last_present))


def no_answer(entry: Entry) -> Html:
    """Make the notice that takes the place of a picture in an epoch without an answer."""
    if is_present(entry):
        return tag("p.void", f"{wording.NO_ANSWER} in this epoch")
    presence = entry["presence"]
    return tag(
        f"p.void.{presence}", f"{capitalized(presence)}: {wording.reason_for_presence(entry)}"
    )


def stays_section(stays: StaysTable, heading: str = "Stays") -> Html:
    def row(cells: list[str]) -> Html:
        if len(cells) == 1:
            return tag("tr", tag("td", cells, colspan=len(stays.header)))
        has_label = any(isinstance(cell, Name) for cell in cells)
        return tag("tr" if has_label else "tr.without", (tag("td", cell) for cell in cells))

    header = tag("tr", (tag("th", capitalized(each)) for each in stays.header))
    return section(
        "stays",
        heading,
        tag("p.lead", stays.caption),
        tag("div", tag("table", header, map(row, stays.rows))),
        notes(["A stay's probability is that of its label, on average over its epochs."]),
    )
