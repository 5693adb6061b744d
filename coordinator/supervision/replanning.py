"""When the coordinator makes new plans, and when it stands back from those that the nodes made."""

from coordinator.supervision.link_watch import link_between, silences, works
from coordinator.supervision.members import Event, Member, State
from coordinator.supervision.news import Link, Notice, Planned
from coordinator.supervision.outbox import Outbox
from coordinator.supervision.pace import pace_of
from coordinator.supervision.plan_making import PlanMaker, tuned_parts
from coordinator.supervision.request import StartState
from coordinator.supervision.roster import Roster
from node_agent.protocol.numbering import coordinators_number, generation_of
from node_agent.protocol.roster import holds, indices_in
from node_agent.protocol.timing import Timing


class Replanner:
    """Each replanning gives a plan to every ready member, and all those plans have one number.

    A member is *ready* if its state allows a plan. A new plan makes a node drop the rounds that it
    has under way, so the replanner makes none without a reason.
    """

    def __init__(self, start: StartState, roster: Roster, outbox: Outbox, timing: Timing) -> None:
        self._agreed = start.agreed
        self._roster, self._outbox, self._timing = roster, outbox, timing
        self._generation = start.generation
        self._last_included: list[Member] = []
        """The members that got a plan in the latest replanning."""
        self._down: dict[Link, int] = {}
        """The links that the plans avoid, each with the epoch that was open when it failed."""
        self._is_outdated = True
        """Whether new plans are due whatever the nodes say: at first, and after a rewiring."""
        self.pace = pace_of(roster.request, start.agreed.run)
        self.plan_number = 0
        """The number of this coordinator's latest plans, or 0 if it has made none."""
        self.is_split = False
        """Whether the latest plans are for several parts that cannot reach each other."""

    @property
    def has_planned(self) -> bool:
        return self.plan_number != 0

    def mark_outdated(self) -> None:
        self._is_outdated = True

    def is_due(self, open_epoch: int, now_s: float) -> bool:
        """Whether there is a ready member, and a reason to make new plans now."""
        ready = self._ready_members()
        if not ready:
            return False
        if self._is_outdated:
            return True
        # `ours` are the members under our own plans, as opposed to waiting or healed ones.
        ours = {index: m for index, m in ready.items() if m.state is State.PLANNED}
        # A fault holds the mesh up, so it is dealt with at once.
        if ours and (self._misses_a_node(ours) or self._has_broken_link(ready, now_s)):
            return True
        healed = [m for m in ready.values() if m.state is State.HEALED and not m.is_leaving]
        if healed and all(map(self._can_be_taken_over, healed)):
            return True
        # A node or link that is back can wait. The parts of a recorded run merge only between two
        # epochs, so that none has to skip one.
        are_in_step = all(member.epoch <= open_epoch for member in ours.values())
        if self.is_split and not (are_in_step or self._agreed.run.is_live):
            return False
        return self._has_mended_link(ours, open_epoch) or self._has_newcomer(ready, now_s)

    def replan(self, open_epoch: int, relays: int) -> list[Member]:
        """Assign a new plan to every ready member, and return those members."""
        roster, ready = self._roster, self._ready_members()
        self._last_included = list(ready.values())
        # The new number must be above any that the nodes have made themselves, or they ignore it.
        seen = (generation_of(m.status.plan_number) for m in ready.values() if m.status)
        self._generation = max(self._generation, *seen) + 1
        self.plan_number, self._is_outdated = coordinators_number(self._generation), False
        self._review_links(ready, open_epoch)
        hellos = [member.hello for member in ready.values()]
        self._outbox.announce(Planned(self._generation, hellos, list(self._down)))
        parts = tuned_parts(roster, ready, self._down)
        self.is_split = len(parts) > 1
        if self.is_split:
            sizes = ", ".join(str(len(part.indices)) for part in parts)
            self._outbox.announce(Notice(f"the mesh is split into parts of {sizes} nodes"))
        maker = PlanMaker(
            roster, ready, self._agreed, self.pace, self.plan_number, open_epoch, relays
        )
        for part in parts:
            for member, plan in maker.plans_for(part):
                member.assign(plan)
        return self._last_included

    def _ready_members(self) -> dict[int, Member]:
        return {member.index: member for member in self._roster if member.allows(Event.PLAN)}

    def _misses_a_node(self, ours: dict[int, Member]) -> bool:
        """Whether a member under our plan is held up by a node that is lost or has left."""
        for gone in (member for member in self._last_included if not member.is_in_touch):
            partners = [m for m in ours.values() if m.plan and holds(m.plan.members, gone.index)]
            if partners and gone.state is State.LOST:
                return True
            # Nodes leave one by one after their last epoch. That matters only if a partner with
            # evidence has begun another epoch.
            if any(m.status and m.status.is_fusing and not m.lacks_data for m in partners):
                return True
        return False

    def _has_broken_link(self, ready: dict[int, Member], now_s: float) -> bool:
        """Whether a link has newly failed at a member under our plan.

        If we have not heard lately from the node at the far end either, then it is probably that
        node which has failed. Its own timeout will tell.
        """
        return any(
            link_between(listener.index, speaker.index) not in self._down
            and now_s - speaker.heard_at_s <= 2 * self._timing.beat_s
            for listener, speaker in silences(ready)
            if listener.has_plan
            and speaker.has_plan
            and State.PLANNED in (listener.state, speaker.state)
        )

    def _can_be_taken_over(self, member: Member) -> bool:
        """Whether a healed member's tree is complete, and we can reach every node in it.

        Otherwise our plan would cut out a node with which the others are fusing well.
        """
        assert member.status is not None
        tree, roster = member.status.tree_members, self._roster
        others = (roster.members.get(index) for index in indices_in(tree & roster.everyone))
        return bool(tree) and all(
            other is not None and other.state not in (State.LOST, State.WELCOMED)
            for other in others
        )

    def _has_mended_link(self, ours: dict[int, Member], open_epoch: int) -> bool:
        """Whether a link that was down works again, and an epoch has closed since it failed.

        A bad link may pass pulses and no vectors, and so fail each time that it is used. Waiting
        for an epoch to close lets the mesh make progress between those failures.
        """
        return any(
            failed_in < open_epoch and works(link, ours) for link, failed_in in self._down.items()
        )

    def _has_newcomer(self, ready: dict[int, Member], now_s: float) -> bool:
        """Whether a member that has joined, or is back, should get a plan now.

        If one of its links is still silent, it waits two beats for that to come up. A plan made
        sooner would avoid the link, and would have to be replaced straight away.
        """
        waiting = [member for member in ready.values() if member.state is State.WAITING]
        if not waiting:
            return False
        at_silent_links = {member for pair in silences(ready) for member in pair}
        return any(
            member not in at_silent_links
            or now_s - member.waiting_since_s > 2 * self._timing.beat_s
            for member in waiting
        )

    def _review_links(self, ready: dict[int, Member], open_epoch: int) -> None:
        """Work out afresh which links are down, and tell the user of each change."""
        down_before, names = self._down, self._roster.names
        self._down = {}
        for listener, speaker in silences(ready):
            link = link_between(listener.index, speaker.index)
            # A status from before a rewiring may name a node that is no longer a neighbour.
            if speaker.index not in self._roster.neighbours(listener.index) or link in self._down:
                continue
            self._down[link] = down_before.get(link, open_epoch)
            if link not in down_before:
                text = (
                    f"the link between {names[link[0]]} and {names[link[1]]} is down: "
                    f"{listener.hello.name} hears nothing from {speaker.hello.name}, "
                    f"which tried to reach it at {listener.hello.address}"
                )
                self._outbox.announce(Notice(text))
        for first, second in down_before.keys() - self._down.keys():
            if works((first, second), ready):
                text = f"the link between {names[first]} and {names[second]} works again"
                self._outbox.announce(Notice(text, is_warning=False))
