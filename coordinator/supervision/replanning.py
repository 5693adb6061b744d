"""When the coordinator makes a new plan, and when it stands back from one that the nodes made."""

from collections.abc import Iterator

from coordinator.supervision.link_watch import link_between, silences, works
from coordinator.supervision.members import Event, Member, State
from coordinator.supervision.news import Effect, Link, Notice, Planned
from coordinator.supervision.pace import pace_of
from coordinator.supervision.request import StartState
from coordinator.supervision.roster import Roster
from coordinator.supervision.wiring import PlanContext, islands
from node_agent.protocol.numbering import coordinators_number, generation_of
from node_agent.protocol.roster import indices_in
from node_agent.protocol.timing import Timing


class Replanner:
    def __init__(
        self, start: StartState, roster: Roster, timing: Timing, effects: list[Effect]
    ) -> None:
        self._agreed = start.agreed
        self._roster = roster
        self._timing = timing
        self._effects = effects
        self._generation = start.generation
        self._in_plan: list[Member] = []
        self.pace = pace_of(roster.request, start.agreed.run)
        self.number = 0
        """Of this coordinator's latest plan."""
        self.down: dict[Link, int] = {}
        """Links that are planned around, each with the epoch that was open when it failed."""
        self.is_split = False
        self.is_outdated = True
        """Whether a new plan is due, whatever the nodes say."""

    def is_due(self, open_epoch: int, now_s: float) -> bool:
        roster = self._roster
        ready = {m.index: m for m in roster.having(State.WAITING, State.PLANNED, State.HEALED)}
        if not ready or self.is_outdated:
            return bool(ready)
        planned = {index: m for index, m in ready.items() if m.state is State.PLANNED}
        healed = [m for m in ready.values() if m.state is State.HEALED and not m.is_leaving]
        if self._is_broken(planned, ready, now_s):
            return True
        if healed and all(map(self._can_be_taken_over, healed)):
            return True
        # The parts of a recording merge between two epochs, so that none has to skip one.
        are_in_step = all(member.epoch <= open_epoch for member in planned.values())
        if self.is_split and not (are_in_step or self._agreed.run.is_live):
            return False
        # Waiting out an epoch ensures progress, even if a link passes pulses but no vectors.
        mended = (
            failed_in < open_epoch and works(link, planned) for link, failed_in in self.down.items()
        )
        return any(mended) or self._has_newcomer(ready, now_s)

    def replan(self, open_epoch: int, relays: int) -> list[Member]:
        """Gives a plan to every member that is ready, and returns them."""
        roster = self._roster
        self._in_plan = roster.having(State.WAITING, State.PLANNED, State.HEALED)
        members = {member.index: member for member in self._in_plan}
        seen = (
            generation_of(member.status.plan_number) for member in self._in_plan if member.status
        )
        self._generation = max(self._generation, *seen) + 1
        self.number, self.is_outdated = coordinators_number(self._generation), False
        self._effects.extend(self._review_links(members, open_epoch))
        for member in self._in_plan:
            member.move(Event.PLAN)
            member.since = self._generation if member.since is None else member.since
        hellos = [member.hello for member in self._in_plan]
        self._effects.append(Planned(self._generation, hellos, list(self.down)))
        parts = islands(roster, members, self.down)
        self.is_split = len(parts) > 1
        if self.is_split:
            sizes = ", ".join(str(len(part.indices)) for part in parts)
            self._effects.append(Notice(f"the mesh is split into parts of {sizes} nodes"))
        context = PlanContext(
            roster, members, self._agreed, self.pace, self.number, open_epoch, relays
        )
        for part in parts:
            for member, plan in context.plans_for(part):
                member.plan = plan
                member.sends_posteriors = plan.wants_posteriors = (
                    roster.request.wants_every_belief or member.index == part.indices[0]
                )
        return self._in_plan

    def _is_broken(
        self, planned: dict[int, Member], ready: dict[int, Member], now_s: float
    ) -> bool:
        """Whether nodes under our plan are held up by a node or a link that has failed."""
        if not planned:
            return False
        for gone in (member for member in self._in_plan if not member.is_in_touch):
            stuck = [m for m in planned.values() if m.plan and m.plan.members >> gone.index & 1]
            # Nodes that leave one by one after their last epoch are no reason to replan.
            if any(
                gone.state is State.LOST or (m.status and m.status.is_fusing and not m.is_relay)
                for m in stuck
            ):
                return True
        # If the far end is silent here too, it is the node that has failed, not the link.
        return any(
            link_between(listener.index, speaker.index) not in self.down
            and now_s - speaker.heard_at_s <= 2 * self._timing.beat_s
            for listener, speaker in silences(ready)
            if listener.has_plan
            and speaker.has_plan
            and State.PLANNED in (listener.state, speaker.state)
        )

    def _can_be_taken_over(self, member: Member) -> bool:
        """Not while its tree is being built, nor while that holds a node which we cannot reach."""
        assert member.status is not None
        roster = self._roster
        others = (roster.members.get(i) for i in indices_in(member.status.healed & roster.everyone))
        return bool(member.status.healed) and all(
            other is not None and other.state not in (State.LOST, State.WELCOMED)
            for other in others
        )

    def _has_newcomer(self, ready: dict[int, Member], now_s: float) -> bool:
        """One that is back gets a moment for its links to come up, which saves a second plan."""
        waiting = [member for member in ready.values() if member.state is State.WAITING]
        unsettled = {member for pair in silences(ready) for member in pair} if waiting else set()
        return any(
            m not in unsettled or now_s - m.ready_at_s > 2 * self._timing.beat_s for m in waiting
        )

    def _review_links(self, members: dict[int, Member], open_epoch: int) -> Iterator[Notice]:
        earlier, names = self.down, self._roster.names
        self.down = {}
        for listener, speaker in silences(members):
            link = link_between(listener.index, speaker.index)
            if speaker.index not in self._roster.neighbours(listener.index) or link in self.down:
                continue
            self.down[link] = earlier.get(link, open_epoch)
            if link not in earlier:
                yield Notice(
                    f"the link between {names[link[0]]} and {names[link[1]]} is down: "
                    f"{listener.hello.name} hears nothing from {speaker.hello.name}, "
                    f"which tried to reach it at {listener.hello.address}"
                )
        for first, second in earlier.keys() - self.down.keys():
            if works((first, second), members):
                yield Notice(
                    f"the link between {names[first]} and {names[second]} works again", False
                )
