"""What the coordinator says to a member, before the start and after."""

from coordinator.supervision.members import Member
from coordinator.supervision.news import Effect, Reply
from coordinator.supervision.roster import Roster
from coordinator.supervision.timekeeper import Timekeeper
from node_agent.protocol import wire
from node_agent.protocol.messages import Ack, FromCoordinator, Welcome
from node_agent.protocol.timing import Timing


class Replies:
    def __init__(
        self, run_id: int, roster: Roster, timing: Timing, effects: list[Effect], clock: Timekeeper
    ) -> None:
        self.run_id, self.roster, self.timing, self.effects = run_id, roster, timing, effects
        self.clock = clock

    def tell(self, route: object, message: FromCoordinator) -> None:
        self.effects.append(Reply(route, wire.encode(message)))

    def welcome(self, member: Member) -> None:
        index, roster = member.index, self.roster
        welcome = Welcome(
            self.run_id, index, self.timing.timeout_s, roster.wiring(index), roster.peers(index)
        )
        self.tell(member.route, welcome)

    def is_wired(self, member: Member) -> bool:
        return member.status is not None and member.status.wiring == self.roster.wiring(
            member.index
        )

    def acknowledge(self, member: Member, open_epoch: int, horizon: int, now_s: float) -> None:
        if (status := member.status) is not None:
            member.horizon_told = horizon
            wants_from = max(member.through, open_epoch) if member.has_gap else None
            ack = Ack(
                self.run_id,
                status.serial,
                status.sent_at_s,
                self.clock.time_at(now_s) if self.clock.is_settled else None,
                open_epoch,
                horizon,
                wants_from,
                member.sends_posteriors,
            )
            self.tell(member.route, ack)
