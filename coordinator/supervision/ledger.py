"""The reports on epochs that are not yet closed, and the rule by which an epoch closes."""

import math
from collections.abc import Collection, Iterable

from coordinator.supervision.members import Member
from coordinator.supervision.news import ClosedEpoch, Part
from coordinator.supervision.request import AgreedRun
from node_agent.protocol.codec import Malformed
from node_agent.protocol.messages import NO_HORIZON, Report, Reports
from node_agent.protocol.roster import indices_in


class Ledger:
    """Epochs close in order, each once every node with a plan has reported it or never will."""

    def __init__(self, agreed: AgreedRun, open_epoch: int, *, every_belief: bool) -> None:
        """With `every_belief`, an epoch needs each node's posterior, and not one for each part."""
        self.open_epoch = open_epoch
        """The first epoch that is not yet closed."""
        self.stop_epoch = NO_HORIZON
        """The first epoch that will never be closed, because the run has been stopped."""
        self.relays = 0
        """The nodes that have no evidence of their own, as bits."""
        self._agreed = agreed
        self._every_belief = every_belief
        self._reports: dict[int, dict[int, dict[int, Report]]] = {}
        """The reports by epoch, then by the set of nodes that they fused, then by their sender."""
        self._expected: dict[int, Member] = {}
        """The members whose reports an epoch waits for, by index."""
        self._behind: set[Member] = set()
        """The expected members that have not yet reported the open epoch."""

    def expect(self, members: Collection[Member]) -> None:
        """Wait for the reports of exactly these members from now on."""
        self._expected = {member.index: member for member in members}
        self._behind = {member for member in members if member.reported_to <= self.open_epoch}

    def stop_expecting(self, member: Member) -> None:
        self._expected.pop(member.index, None)
        self._behind.discard(member)

    def stop_before(self, epoch: int) -> None:
        self.stop_epoch = epoch

    def note_relays(self, members: Iterable[Member]) -> None:
        """Bring `relays` up to date. A node may restart with a sensor, or without its old one."""
        for member in members:
            if member.is_relay:
                self.relays |= 1 << member.index
            else:
                self.relays &= ~(1 << member.index)

    def enter(self, member: Member, reports: Reports) -> None:
        """File a member's reports. Raise `Malformed` at the first one that cannot be true."""
        space, own_bit = self._agreed.run.space, 1 << member.index
        for report in reports.items:
            if not (0 <= report.error_bound <= 1 and math.isfinite(report.seconds)):
                raise Malformed("its report has impossible figures")
            if report.posterior is not None and not space.is_posterior(report.posterior):
                raise Malformed("its report has an impossible posterior")
            if report.tail is not None and report.tail.size != space.state_size:
                raise Malformed("its report has an impossible tail")
            # A node that was away may have been handed a sum that lacks its own evidence. It does
            # not belong to the part that made that sum, so its report is not filed there.
            if report.epoch >= self.open_epoch and report.members & own_bit:
                by_sender = self._reports.setdefault(report.epoch, {}).setdefault(
                    report.members, {}
                )
                # A repeat without the posterior must not replace a report that has it.
                if report.posterior is not None or member.index not in by_sender:
                    by_sender[member.index] = report
        member.note_reports(reports, self.open_epoch)
        if member.reported_to > self.open_epoch:
            self._behind.discard(member)

    def close(self) -> tuple[list[ClosedEpoch], list[Member]]:
        """Close every epoch that is complete.

        This returns the closed epochs, and the members that must be asked for their posteriors
        before the next epoch can close.
        """
        if self._behind:
            return [], []
        stop = min(self._reported_by_all_to(), self.stop_epoch)
        epochs: Collection[int] = range(self.open_epoch, stop)
        if self._agreed.run.is_live:
            # Live nodes pass over epochs that they are too late for, and those leave no entry.
            epochs = sorted(epoch for epoch in self._reports if epoch < stop)
        closed: list[ClosedEpoch] = []
        to_ask: list[Member] = []
        for epoch in epochs:
            parts = self._parts(epoch)
            to_ask = [member for part in parts for member in self._owing_posteriors(part, epoch)]
            if to_ask:
                for member in to_ask:
                    member.ask_for_posteriors(epoch)
                stop = epoch
                break
            self._reports.pop(epoch, None)
            answered = [p for p in parts if p.is_contradictory or p.posterior is not None]
            closed.append(ClosedEpoch(epoch, answered))
        self.open_epoch = max(self.open_epoch, stop)
        self.expect(list(self._expected.values()))
        return closed, to_ask

    def _reported_by_all_to(self) -> int:
        """Return the first epoch on which a report may still come."""
        if self._expected:
            return min(member.reported_to for member in self._expected.values())
        return max(self._reports, default=-1) + 1

    def _parts(self, epoch: int) -> list[Part]:
        """Return an epoch's parts, beginning with the one whose belief goes on record."""
        groups = self._reports.get(epoch, {}).values()
        parts = [Part(dict(sorted(by_sender.items()))) for by_sender in groups]
        return sorted(parts, key=self._rank) if len(parts) > 1 else parts

    def _rank(self, part: Part) -> tuple[bool, int, int]:
        """Sort larger parts first, and equal ones by their lowest index.

        A part of relays alone comes last whatever its size, since its belief is only the prior.
        """
        members = part.first.members
        has_only_relays = not members & ~self.relays
        return has_only_relays, -members.bit_count(), next(indices_in(members))

    def _owing_posteriors(self, part: Part, epoch: int) -> list[Member]:
        """Return the members to ask for a posterior that the record needs and lacks.

        One node of each part sends its posteriors unasked, but that node may have been lost.
        """
        if part.is_contradictory or (part.posterior is not None and not self._every_belief):
            return []
        able = [
            member
            for index, report in part.reports.items()
            if report.posterior is None
            and (member := self._expected.get(index))
            and member.kept_from <= epoch
        ]
        return able if self._every_belief else able[:1]
