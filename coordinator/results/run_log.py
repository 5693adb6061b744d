"""Tells the user, on standard error, what happens while a run goes on."""

import logging

from coordinator.results.events import Loss
from coordinator.supervision.news import Joined, Lost, News, Notice
from node_agent.fusion.run import RunOutline
from node_agent.protocol.drops import DropLog

log = logging.getLogger("beliefmesh")

_TOO_SLOW = (
    "the mesh did not keep up with the clock, or was away; if this goes on, a longer --period, "
    "--method tree or fewer hypotheses would help"
)


class RunLog:
    def __init__(self) -> None:
        self._skips = DropLog()

    def tell(self, news: News, nodes_expected: int, run: RunOutline) -> None:
        """Log the news if it is of a kind that the user should hear of at once."""
        match news:
            case Notice(text, is_warning):
                log.log(logging.WARNING if is_warning else logging.INFO, "%s", text)
            case Joined(name, address, count):
                log.info("%s joined from %s (%d of %d)", name, address, count, nodes_expected)
            case Lost():
                log.warning("lost %s", Loss.of(news).in_words(run))

    def warn_of_skips(self, skipped_so_far: int) -> None:
        """Warn that more epochs were passed over. The warnings get rarer as they repeat."""
        if self._skips.note(_TOO_SLOW, first=2):
            log.warning("passed over %s epochs so far: %s", f"{skipped_so_far:,}", _TOO_SLOW)
