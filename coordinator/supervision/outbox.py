"""Everything that the coordinator gives out: messages to the nodes, and news for the record."""

from coordinator.supervision.members import Member
from coordinator.supervision.news import Effect, Lost, News, Notice, Reply, Route
from coordinator.supervision.roster import Roster
from coordinator.supervision.timekeeper import Timekeeper
from node_agent.protocol import wire
from node_agent.protocol.drops import DropLog
from node_agent.protocol.messages import Ack, Dismissal, FromCoordinator, Welcome
from node_agent.protocol.timing import Timing

_REFUSALS_ALL_LOGGED = 100
_CAUSE_CHARS_MAX = 500


class Outbox:
    """Messages and news share one list, because some news must be on record before a message."""

    def __init__(self, run_id: int, roster: Roster, timing: Timing, clock: Timekeeper) -> None:
        self.effects: list[Effect] = []
        self.run_id = run_id
        self._roster, self._timing, self._clock = roster, timing, clock
        self._refusals = DropLog()

    def announce(self, news: News) -> None:
        self.effects.append(news)

    def announce_loss(self, name: str, cause: str, epoch: int | None, now_s: float) -> None:
        """Put a loss on record. The cause may be a node's own text, so it is cut to one line."""
        one_line = " ".join(cause[:_CAUSE_CHARS_MAX].split())
        self.announce(Lost(name, one_line, self._clock.elapsed_s(now_s), epoch))

    def tell(self, route: Route, message: FromCoordinator) -> None:
        self.effects.append(Reply(route, wire.encode(message)))

    def refuse(self, route: Route, who: str, cause: str) -> None:
        """Tell a process why it may not take part, and warn the user unless the log would flood."""
        self.tell(route, Dismissal(Dismissal.REFUSED, cause))
        if self._refusals.note(cause, first=_REFUSALS_ALL_LOGGED):
            self.announce(Notice(f"refused node {who}: {cause}"))

    def say_goodbye(self, route: Route, reason: str = "the run is over") -> None:
        """Tell a process that it may exit, through no fault of its own."""
        self.tell(route, Dismissal(Dismissal.OVER, reason))

    def welcome(self, member: Member) -> None:
        """Tell a member its index, the timeout, and who its neighbours are."""
        index, roster = member.index, self._roster
        welcome = Welcome(
            self.run_id, index, self._timing.timeout_s, roster.wiring(index), roster.peers(index)
        )
        self.tell(member.route, welcome)

    def renew_welcome(self, member: Member) -> None:
        """Welcome a member again, unless its status shows that it knows its present neighbours."""
        if member.status is None or member.status.wiring != self._roster.wiring(member.index):
            self.welcome(member)

    def acknowledge(self, member: Member, open_epoch: int, horizon: int, now_s: float) -> None:
        """Answer a member's newest status with the time, its horizon, and what to send again."""
        if (status := member.status) is None:
            return
        member.note_horizon_told(horizon)
        ack = Ack(
            run_id=self.run_id,
            serial=status.serial,
            sent_at_s=status.sent_at_s,
            time_s=None if self._clock.is_resuming else self._clock.time_at(now_s),
            open_epoch=open_epoch,
            horizon=horizon,
            wants_from=max(member.reported_to, open_epoch) if member.has_gap else None,
            wants_posteriors=member.sends_posteriors,
        )
        self.tell(member.route, ack)
