"""A node as the coordinator knows it, and what moves it between states.

docs/architecture.md draws this table.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum

from coordinator.supervision.news import Route
from node_agent.protocol.messages import Hello, Plan, Role, Status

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
    PLAN = "plan"
    WAVE = "wave"
    SILENCE = "silence"
    RELEASE = "release"


_ENDINGS = {Event.SILENCE: State.LOST, Event.RELEASE: State.LEFT}
TRANSITIONS: Mapping[State, Mapping[Event, State]] = {
    State.WELCOMED: {Event.STATUS: State.WAITING, **_ENDINGS},
    State.WAITING: {Event.PLAN: State.PLANNED, Event.WAVE: State.HEALED, **_ENDINGS},
    State.PLANNED: {Event.WAVE: State.HEALED, **_ENDINGS},
    State.HEALED: {Event.PLAN: State.PLANNED, **_ENDINGS},
    State.LOST: {Event.STATUS: State.WAITING, Event.RELEASE: State.LEFT},
    State.LEFT: {},
}
"""An event that a state does not list leaves the member in that state."""


@dataclass(slots=True, eq=False)
class Member:
    """One process under a node's name."""

    index: int
    hello: Hello
    route: Route
    heard_at_s: float
    joins_late: bool
    state: State = State.WELCOMED
    ready_at_s: float = 0.0
    """When it last began to wait for a plan."""
    status: Status | None = None
    plan: Plan | None = None
    plan_sent_at_s: float = 0.0
    since: int | None = None
    """The generation of plans from which its neighbours know where it is."""
    horizon_told: int = 0
    sends_posteriors: bool = False
    through: int = 0
    """All that it has to report of earlier epochs has arrived."""
    kept_from: int = 0
    has_gap: bool = False
    """Whether it must go back, and send its reports from `through` on again."""
    rivals: dict[int, float] = field(default_factory=dict)
    """When each other process that claims this name was first heard."""

    def move(self, event: Event) -> None:
        self.state = TRANSITIONS[self.state].get(event, self.state)

    @property
    def is_in_touch(self) -> bool:
        return self.state is not State.LOST and self.state is not State.LEFT

    @property
    def has_plan(self) -> bool:
        """Whether the record waits for its reports."""
        return self.state is State.PLANNED or self.state is State.HEALED

    @property
    def is_relay(self) -> bool:
        return self.hello.role is Role.RELAY

    @property
    def is_leaving(self) -> bool:
        return self.status is not None and self.status.leaving is not None

    @property
    def epoch(self) -> int:
        """The first that it has not finished, or -1 if it has not begun."""
        return -1 if self.status is None or self.status.epoch is None else self.status.epoch

    def outlives_rival(self, rival: int, now_s: float, margin_s: float) -> bool:
        """Whether it has spoken since another process first claimed its name.

        Until then the claim may as well be its own, started again after a crash.
        """
        first_heard_s = self.rivals.setdefault(rival, now_s)
        if len(self.rivals) > _RIVALS_MAX:
            del self.rivals[next(iter(self.rivals))]
        return self.heard_at_s > first_heard_s + margin_s and not self.is_leaving
