"""The reports that a node keeps until the coordinator has their epochs on record."""

from collections import deque

from node_agent.limits import MIB
from node_agent.protocol.messages import Report

_BACKLOG_BYTES = 16 * MIB
_REPORT_BYTES = 1024  # beside its posterior


class ReportBook:
    """While the coordinator is away, the oldest give way so that memory stays flat."""

    def __init__(self, count: int, window: int) -> None:
        most = max(window, _BACKLOG_BYTES // (8 * count + _REPORT_BYTES))
        self._kept: deque[Report] = deque(maxlen=most)
        self._wanted: set[int] = set()
        self.unsent = 0

    @property
    def oldest(self) -> int | None:
        return self._kept[0].epoch if self._kept else None

    def add(self, report: Report) -> None:
        self._kept.append(report)
        self.unsent += 1

    def settle(self, open_epoch: int, wanted: tuple[int, ...]) -> bool:
        """Take in the coordinator's word. Returns whether it waits for something that we hold."""
        while self._kept and self._kept[0].epoch < open_epoch:
            self._kept.popleft()
        if wanted:
            self._wanted = {report.epoch for report in self._kept}.intersection(wanted)
        return bool(self._wanted)

    def take(self, with_posteriors: bool, coordinator_listens: bool) -> tuple[Report, ...]:
        """What is new, and in full whatever was asked for."""
        first_new = max(0, len(self._kept) - self.unsent)
        wanted, self._wanted, self.unsent = self._wanted, set(), 0
        if not coordinator_listens:
            return ()
        return tuple(
            report if with_posteriors or report.epoch in wanted else report.without_posterior()
            for slot, report in enumerate(self._kept)
            if slot >= first_new or report.epoch in wanted
        )
