"""The reports that a node keeps until the coordinator has their epochs on record."""

import itertools
from collections import deque

from node_agent.limits import MIB
from node_agent.protocol.messages import Ack, Report, Reports

_BACKLOG_BYTES = 16 * MIB
_REPORT_BYTES = 1024  # beside its posterior


class ReportBook:
    """Sends reports in order, and goes back when the coordinator finds a gap.

    While the coordinator is away, the oldest give way so that memory stays flat.
    """

    def __init__(self, width: int, window: int, open_epoch: int) -> None:
        most = max(2 * window, _BACKLOG_BYTES // (8 * width + _REPORT_BYTES))
        self._kept: deque[Report] = deque(maxlen=most)
        self._window = window
        self._open_epoch = open_epoch
        self._sent_to = 0
        self._went_back_at = 0
        """The serial of the first status since it last went back."""
        self.unsent = 0
        """About how many."""

    def add(self, reports: list[Report]) -> None:
        self._kept.extend(reports)
        self.unsent += len(reports)

    def settle(self, ack: Ack, next_serial: int) -> bool:
        """Take in the coordinator's word. Returns whether it is waiting for what we could send."""
        was_held_back = bool(self._kept) and self._kept[-1].epoch >= self._limit
        has_moved, self._open_epoch = ack.open_epoch > self._open_epoch, ack.open_epoch
        while self._kept and self._kept[0].epoch < ack.open_epoch:
            self._kept.popleft()
        if ack.wants_from is not None and ack.serial >= self._went_back_at:
            self._sent_to, self._went_back_at = ack.wants_from, next_serial
            return True
        return was_held_back and has_moved

    def take(self, epoch: int, *, with_posteriors: bool, is_heard: bool) -> Reports:
        """The next stretch. `epoch` is the first that the node has not finished."""
        first, self.unsent = self._sent_to, 0
        new = list(itertools.takewhile(lambda report: report.epoch >= first, reversed(self._kept)))
        items = []
        while new and is_heard and new[-1].epoch < self._limit:
            items.append(new.pop() if with_posteriors else new.pop().without_posterior())
        self._sent_to = new[-1].epoch if new else epoch
        kept_from = self._kept[0].epoch if self._kept else epoch
        return Reports(first, self._sent_to, kept_from, tuple(items))

    @property
    def _limit(self) -> int:
        return self._open_epoch + self._window
