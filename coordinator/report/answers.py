"""The figures that stand beside an epoch's picture, in the stored report and on the live page."""

from collections.abc import Iterator

from coordinator.report.markup import Html, facts, tag
from coordinator.report.plot import Point
from coordinator.results import Entry
from node_agent.epochs import wording


def figures(entry: Entry, truth: Point | None) -> Iterator[Html]:
    status, title = entry["status"], wording.capitalized(wording.when(entry))
    yield tag("h3", f"{title} ", tag(f"span.badge.{status}", status))
    if reason := wording.reason_for_status(entry):
        yield tag("p", reason)
    yield facts(wording.details(entry, truth))


def no_posterior() -> Html:
    """Make the notice that takes the place of a picture in an epoch without a belief."""
    return tag("p.void", f"{wording.NO_ANSWER} in this epoch")
