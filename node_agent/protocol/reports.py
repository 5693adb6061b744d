"""The reports that a node keeps until the coordinator has their epochs on record."""

import itertools
from collections import deque

from node_agent.limits import MIB
from node_agent.protocol.messages import Ack, Report, Reports

_BACKLOG_BYTES = 16 * MIB
_REPORT_BYTES = 1024  # A report takes about this much memory, not counting its posterior.


class ReportBook:
    """Gives out reports in epoch order, and gives them out again if the coordinator misses some.

    The book has a fixed size. If the coordinator stays away for long, the oldest reports are lost.
    """

    def __init__(self, width: int, window: int, open_epoch: int) -> None:
        most = max(2 * window, _BACKLOG_BYTES // (8 * width + _REPORT_BYTES))
        self._kept: deque[Report] = deque(maxlen=most)
        self._window = window
        self._open_epoch = open_epoch
        self._sent_to = 0
        """The reports on all epochs before this one have been sent."""
        self._went_back_at = 0
        """The serial of the status with which we last began to send reports again.

        An answer to an earlier status may still ask for those reports, and is not obeyed.
        """
        self.unsent = 0
        """The number of reports that have been added since the last status."""

    def add(self, reports: list[Report]) -> None:
        self._kept.extend(reports)
        self.unsent += len(reports)

    def on_ack(self, ack: Ack, next_serial: int) -> bool:
        """Forget the reports that are now on record, and return whether to send a status at once.

        That is so if the coordinator asks for reports again, or if its window has moved on while
        reports were waiting for room in it. `next_serial` is the serial of that status.
        """
        was_held_back = bool(self._kept) and self._kept[-1].epoch >= self._limit
        has_moved, self._open_epoch = ack.open_epoch > self._open_epoch, ack.open_epoch
        while self._kept and self._kept[0].epoch < ack.open_epoch:
            self._kept.popleft()
        if ack.wants_from is not None and ack.serial >= self._went_back_at:
            self._sent_to, self._went_back_at = ack.wants_from, next_serial
            return True
        return was_held_back and has_moved

    def take(self, epoch: int, *, with_posteriors: bool, is_heard: bool) -> Reports:
        """Return the reports for the next status, as far as the coordinator's window reaches.

        `epoch` is the first epoch that the node has not finished. `is_heard` says whether the
        coordinator has answered lately. If not, no report is given out, as it would likely be lost.
        """
        first, self.unsent = self._sent_to, 0
        new = list(itertools.takewhile(lambda report: report.epoch >= first, reversed(self._kept)))
        items = []  # `new` has the latest report first, so they are taken from its end.
        while new and is_heard and new[-1].epoch < self._limit:
            items.append(new.pop() if with_posteriors else new.pop().without_posterior())
        self._sent_to = new[-1].epoch if new else epoch
        kept_from = self._kept[0].epoch if self._kept else epoch
        return Reports(first, self._sent_to, kept_from, tuple(items))

    @property
    def _limit(self) -> int:
        """The first epoch that lies beyond the coordinator's window."""
        return self._open_epoch + self._window
