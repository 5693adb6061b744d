"""The reports on epochs that are not yet closed."""

import math
from collections.abc import Iterable, Sequence

from coordinator.supervision.roster import Member
from coordinator.supervision.terms import Closed, Part
from node_agent.protocol.codec import Malformed
from node_agent.protocol.messages import Report
from node_agent.protocol.wire import is_belief


class Ledger:
    """Epochs close in order, each once every planned node has reported it or never will."""

    def __init__(
        self, names: Sequence[str], count: int, open_epoch: int, window: int, every_belief: bool
    ) -> None:
        self.open_epoch = open_epoch
        self.window = window
        self._names = names
        self._count = count
        self._every_belief = every_belief
        self._reports: dict[int, dict[int, Report]] = {}
        self._planned: dict[int, Member] = {}
        self._awaited: set[int] = set()
        self._relays: set[int] = set()
        self.owing_posterior: list[Member] = []
        """Those who alone keep the open epoch from closing, and must be asked."""

    def expect(self, planned: Iterable[Member]) -> None:
        self._planned = {member.index: member for member in planned}
        self._relays |= {index for index, member in self._planned.items() if member.is_relay}
        self._await_open_epoch()

    def stop_expecting(self, member: Member) -> None:
        self._planned.pop(member.index, None)
        self._awaited.discard(member.index)

    def enter(self, member: Member, reports: Iterable[Report]) -> None:
        for report in reports:
            self._check(report)
            if self.open_epoch <= report.epoch < self.open_epoch + self.window:
                held = self._reports.setdefault(report.epoch, {})
                if member.index not in held or report.posterior is not None:
                    held[member.index] = report
        if not self._is_awaited(member):
            self._awaited.discard(member.index)

    def wanted_from(self, member: Member) -> tuple[int, ...]:
        """Epochs that the node has finished and still holds, of which too little has arrived."""
        finished = range(self.open_epoch, min(member.epoch, self.open_epoch + self.window))
        return tuple(
            epoch
            for epoch in finished
            if member.could_report(epoch)
            and (
                member.index not in self._reports.get(epoch, ())
                or (epoch == self.open_epoch and member in self.owing_posterior)
            )
        )

    def close_next(self) -> Closed | None:
        if self._awaited:
            return None
        epoch = self.open_epoch
        if epoch not in self._reports and all(m.epoch <= epoch for m in self._planned.values()):
            return None
        parts = self._parts(self._reports.get(epoch, {}))
        self.owing_posterior = [member for part in parts for member in self._owing(part)]
        if self.owing_posterior:
            return None
        self._reports.pop(epoch, None)
        self.open_epoch += 1
        self._await_open_epoch()
        return Closed(epoch, [p for p in parts if p.is_contradictory or p.posterior is not None])

    def _await_open_epoch(self) -> None:
        self._awaited = {
            index for index, member in self._planned.items() if self._is_awaited(member)
        }

    def _is_awaited(self, member: Member) -> bool:
        reported = member.index in self._reports.get(self.open_epoch, ())
        return not reported and member.could_report(self.open_epoch)

    def _parts(self, reports: dict[int, Report]) -> list[Part]:
        parts: dict[tuple[str, ...], Part] = {}
        for index, report in sorted(reports.items()):
            # A node that was away may have been handed a sum without its own data.
            if self._names[index] not in report.excluded:
                parts.setdefault(report.excluded, Part(report.excluded, {})).reports[index] = report
        return sorted(parts.values(), key=self._rank)

    def _rank(self, part: Part) -> tuple[bool, int, int]:
        """The largest first, but never one that has nothing to go on beside the prior."""
        return part.reports.keys() <= self._relays, -len(part.reports), len(part.excluded)

    def _owing(self, part: Part) -> list[Member]:
        """Normally one node of a part sends its posterior unasked, but that one may be lost."""
        if part.is_contradictory or (part.posterior is not None and not self._every_belief):
            return []
        able = [
            member
            for index, report in part.reports.items()
            if report.posterior is None
            and (member := self._planned.get(index))
            and member.could_report(self.open_epoch)
        ]
        return able if self._every_belief else able[:1]

    def _check(self, report: Report) -> None:
        if not (0 <= report.error_bound <= 1 and math.isfinite(report.seconds)):
            raise Malformed("its report has impossible figures")
        if report.posterior is not None and not is_belief(report.posterior, self._count):
            raise Malformed("its report has an impossible posterior")
