"""The reports on epochs that are not yet closed."""

import math
from collections.abc import Collection

from coordinator.supervision.members import Member
from coordinator.supervision.news import ClosedEpoch, Part
from coordinator.supervision.request import AgreedRun
from node_agent.protocol.codec import Malformed
from node_agent.protocol.messages import NO_HORIZON, Reports


class Ledger:
    """Epochs close in order, each once every node with a plan has reported it or never will."""

    def __init__(self, agreed: AgreedRun, open_epoch: int, *, every_belief: bool) -> None:
        self.open_epoch = open_epoch
        self.stop_epoch = NO_HORIZON
        self.relays = 0
        self._agreed = agreed
        self._every_belief = every_belief
        self._reports: dict[int, dict[int, Part]] = {}
        """By epoch, and by the nodes whose evidence they hold."""
        self._expected: dict[int, Member] = {}
        self._behind: set[Member] = set()
        """Those of the expected who have not got past the open epoch."""
        self.asked: list[Member] = []
        """Those who must be told to send their posteriors."""

    def expect(self, members: Collection[Member]) -> None:
        self._expected = {member.index: member for member in members}
        self._behind = {member for member in members if member.through <= self.open_epoch}

    def stop_expecting(self, member: Member) -> None:
        self._expected.pop(member.index, None)
        self._behind.discard(member)

    def enter(self, member: Member, reports: Reports) -> None:
        space, own = self._agreed.run.space, 1 << member.index
        for report in reports.items:
            if not (0 <= report.error_bound <= 1 and math.isfinite(report.seconds)):
                raise Malformed("its report has impossible figures")
            if report.posterior is not None and not space.is_posterior(report.posterior):
                raise Malformed("its report has an impossible posterior")
            # A node that was away may have been handed a sum without its own data.
            if report.epoch >= self.open_epoch and report.members & own:
                parts = self._reports.setdefault(report.epoch, {})
                if (part := parts.get(report.members)) is None:
                    part = parts[report.members] = Part({})
                if report.posterior is not None or member.index not in part.reports:
                    part.reports[member.index] = report
        member.kept_from = max(member.kept_from, reports.kept_from)
        member.through = max(member.through, member.kept_from)
        member.has_gap = reports.first > max(member.through, self.open_epoch)
        if not member.has_gap:
            member.through = max(member.through, reports.stop)
        if member.through > self.open_epoch:
            self._behind.discard(member)

    def close(self) -> list[ClosedEpoch]:
        """All that can be closed now."""
        if self._behind:
            return []
        throughs = (member.through for member in self._expected.values())
        stop = min(min(throughs, default=max(self._reports, default=-1) + 1), self.stop_epoch)
        epochs: Collection[int] = range(self.open_epoch, stop)
        if self._agreed.run.is_live:
            epochs = sorted(epoch for epoch in self._reports if epoch < stop)
        closed = []
        for epoch in epochs:
            parts = self._parts(epoch)
            if owing := [member for part in parts for member in self._owing(part, epoch)]:
                for member in owing:
                    member.through, member.has_gap, member.sends_posteriors = epoch, True, True
                self.asked += owing
                stop = epoch
                break
            self._reports.pop(epoch, None)
            closed.append(
                ClosedEpoch(
                    epoch, [p for p in parts if p.is_contradictory or p.posterior is not None]
                )
            )
        self.open_epoch = max(self.open_epoch, stop)
        self.expect(list(self._expected.values()))
        return closed

    def _parts(self, epoch: int) -> list[Part]:
        """The largest first, but never one that has nothing to go on beside the prior."""
        parts = [
            Part(dict(sorted(p.reports.items()))) for p in self._reports.get(epoch, {}).values()
        ]
        if len(parts) > 1:
            parts.sort(
                key=lambda part: (
                    not (own := part.first.members) & ~self.relays,
                    -own.bit_count(),
                    own & -own,
                )
            )
        return parts

    def _owing(self, part: Part, epoch: int) -> list[Member]:
        """Normally one node of a part sends its posterior unasked, but that one may be lost."""
        if (not self._every_belief and part.posterior is not None) or part.is_contradictory:
            return []
        able = [
            member
            for index, report in part.reports.items()
            if report.posterior is None
            and (member := self._expected.get(index))
            and member.kept_from <= epoch
        ]
        return able if self._every_belief else able[:1]
