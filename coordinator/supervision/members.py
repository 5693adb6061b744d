"""A node as the coordinator knows it, and the events that move it between states.

`TRANSITIONS` is the only way in which a member's state changes. docs/architecture.md draws it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum

from coordinator.supervision.news import Route
from node_agent.protocol.messages import Hello, Plan, Reports, Role, Status
from node_agent.protocol.numbering import generation_of

_RIVALS_MAX = 8


class State(Enum):
    WELCOMED = "has not yet shown that it knows its neighbours"
    WAITING = "is ready for a plan: newly joined, or back after being lost"
    PLANNED = "is under the coordinator's plan"
    HEALED = "is under a plan that the nodes made themselves"
    LOST = "has been silent for a timeout"
    LEFT = "has been dismissed"


class Event(Enum):
    STATUS = "status"
    """A status has come which shows that the node hears the coordinator too."""
    PLAN = "plan"
    """The coordinator has made a new plan for the node."""
    WAVE = "wave"
    """The node has reported a plan number above the coordinator's latest."""
    SILENCE = "silence"
    """No such status has come for a timeout, or the node's launcher has seen it exit."""
    RELEASE = "release"
    """The coordinator has finished with this process."""


_ENDINGS = {Event.SILENCE: State.LOST, Event.RELEASE: State.LEFT}
TRANSITIONS: Mapping[State, Mapping[Event, State]] = {
    State.WELCOMED: {Event.STATUS: State.WAITING, **_ENDINGS},
    State.WAITING: {
        Event.STATUS: State.WAITING,
        Event.PLAN: State.PLANNED,
        Event.WAVE: State.HEALED,
        **_ENDINGS,
    },
    State.PLANNED: {
        Event.STATUS: State.PLANNED,
        Event.PLAN: State.PLANNED,
        Event.WAVE: State.HEALED,
        **_ENDINGS,
    },
    State.HEALED: {Event.STATUS: State.HEALED, Event.PLAN: State.PLANNED, **_ENDINGS},
    State.LOST: {Event.STATUS: State.WAITING, Event.RELEASE: State.LEFT},
    State.LEFT: {},
}
"""For each state, the events that may happen in it and the state to which each leads."""


class UnlistedEvent(RuntimeError):
    """The coordinator tried to move a member by an event that its state does not list.

    This is a bug in the coordinator. A frame may come late or twice and may say anything, so code
    that acts on one asks `Member.allows` first.
    """


@dataclass(slots=True, eq=False)
class Member:
    """One process that runs under a node's name. A node that restarts becomes a new member."""

    index: int
    hello: Hello
    route: Route
    heard_at_s: float
    """When it last showed that it is alive and that it hears the coordinator."""
    joins_late: bool
    """Whether it came after the start, and so must begin wherever its neighbours are."""
    located_since: int | None = None
    """The first generation of plans that told its neighbours its address, once there is one.

    A neighbour under an older plan does not know where it is, and cannot be expected to hear it.
    """
    state: State = State.WELCOMED
    waiting_since_s: float = 0.0
    """When it last entered the state `WAITING`."""
    status: Status | None = None
    """The newest status that it has sent, without the reports."""
    plan: Plan | None = None
    """The last plan that the coordinator made for it, kept to be sent again."""
    plan_sent_at_s: float = 0.0
    horizon_told: int = 0
    """The horizon in the last acknowledgement that it was sent."""
    sends_posteriors: bool = False
    """Whether its reports are to carry posteriors, which are too large to ask of every node."""
    reported_to: int = 0
    """Every report that it can give on an epoch before this one has arrived."""
    kept_from: int = 0
    """The earliest epoch on which it still holds a report that it could send again."""
    has_gap: bool = False
    """Whether it must go back, and send its reports from `reported_to` on again."""
    _rivals: dict[int, float] = field(default_factory=dict)
    """When each other process that claims this name was first heard, by its incarnation."""

    # What its state and its last status say of it.

    def allows(self, event: Event) -> bool:
        return event in TRANSITIONS[self.state]

    @property
    def is_in_touch(self) -> bool:
        return self.state is not State.LOST and self.state is not State.LEFT

    @property
    def has_plan(self) -> bool:
        """Whether it is under a plan, whoever made that. If so, epochs wait for its reports."""
        return self.state is State.PLANNED or self.state is State.HEALED

    @property
    def lacks_data(self) -> bool:
        """Whether it brings no epochs of its own, and so works only for as long as others do."""
        return self.hello.role in (Role.RELAY, Role.SILENT)

    @property
    def is_relay(self) -> bool:
        return self.hello.role is Role.RELAY

    @property
    def is_leaving(self) -> bool:
        return self.status is not None and self.status.leaving is not None

    @property
    def epoch(self) -> int:
        """The first epoch that it has not finished, or -1 if it has not begun."""
        return -1 if self.status is None or self.status.epoch is None else self.status.epoch

    # The events.

    def hear(self, now_s: float) -> None:
        """Note a status which shows that the node hears the coordinator too."""
        state_before = self.state
        self._move(Event.STATUS)
        self.heard_at_s = now_s
        if self.state is not state_before:
            self.waiting_since_s = now_s

    def assign(self, plan: Plan) -> None:
        """Put it under a new plan of the coordinator's."""
        self._move(Event.PLAN)
        self.plan, self.sends_posteriors = plan, plan.wants_posteriors
        if self.located_since is None:
            self.located_since = generation_of(plan.number)

    def mark_healed(self) -> None:
        self._move(Event.WAVE)

    def mark_lost(self) -> None:
        self._move(Event.SILENCE)

    def release(self) -> None:
        self._move(Event.RELEASE)

    def _move(self, event: Event) -> None:
        if not self.allows(event):
            raise UnlistedEvent(
                f"node {self.hello.name!r} is {self.state.name}, which allows no {event.name}"
            )
        self.state = TRANSITIONS[self.state][event]

    # Bookkeeping, which leaves its state as it is.

    def note_route(self, route: Route) -> None:
        """Send replies this way from now on. A node's route changes when it dials again."""
        self.route = route

    def note_status(self, status: Status, route: Route) -> bool:
        """Keep a status unless a newer one has overtaken it, and return whether it was kept."""
        if self.status is not None and status.serial <= self.status.serial:
            return False
        # The reports would keep their whole frame in memory.
        self.status = status if status.reports is None else replace(status, reports=None)
        self.route = route
        return True

    def note_reports(self, reports: Reports, open_epoch: int) -> None:
        """Move `reported_to` past these reports, unless earlier ones have gone missing.

        Reports that the node no longer keeps, or whose epochs are closed, are not missed.
        """
        self.kept_from = max(self.kept_from, reports.kept_from)
        self.reported_to = max(self.reported_to, self.kept_from)
        self.has_gap = reports.first > max(self.reported_to, open_epoch)
        if not self.has_gap:
            self.reported_to = max(self.reported_to, reports.stop)

    def ask_for_posteriors(self, epoch: int) -> None:
        """Make its next acknowledgement ask for the reports from `epoch` on, with posteriors."""
        self.reported_to, self.has_gap, self.sends_posteriors = epoch, True, True

    def note_plan_sent(self, now_s: float) -> None:
        self.plan_sent_at_s = now_s

    def note_horizon_told(self, horizon: int) -> None:
        self.horizon_told = horizon

    def note_new_neighbours(self) -> None:
        """Note that the topology has changed around it. The next plans will give its address."""
        self.located_since = None

    def excuse(self, pause_s: float, now_s: float) -> None:
        """Do not count a pause of the coordinator's process as this member's silence."""
        self.heard_at_s = min(now_s, self.heard_at_s + pause_s)

    def outlives_rival(self, rival: int, now_s: float, margin_s: float) -> bool:
        """Note that a rival claims this name, and return whether the member has spoken since.

        Until it has, the rival may be this same node, started again after a crash. The margin
        allows for a last status that was still on its way when the rival first spoke.
        """
        first_heard_s = self._rivals.setdefault(rival, now_s)
        if len(self._rivals) > _RIVALS_MAX:
            oldest = next(iter(self._rivals))
            del self._rivals[oldest]
        return self.heard_at_s > first_heard_s + margin_s and not self.is_leaving
