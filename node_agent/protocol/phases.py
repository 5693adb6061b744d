"""The phases of a node's life, and the events that each allows.

docs/architecture.md draws the table. Whether a working node is setting a plan up, fusing or
healing is not a phase: the runner and the healer hold that.
"""

from collections.abc import Mapping
from enum import Enum

from node_agent.errors import MeshError


class Phase(Enum):
    JOINING = "says hello until the coordinator answers"
    WAITING = "knows its neighbours, and waits for a plan"
    WORKING = "has a plan, and fuses epochs"
    LEAVING = "begins no new epoch, and stays only while the others need it"
    LEFT = "has ended in order"
    FAILED = "has ended with an error"


class Event(Enum):
    WELCOME = "welcome"
    """The coordinator has named the node's neighbours. It does so again when they change."""
    PLAN = "plan"
    """The node takes a plan from the coordinator."""
    WAVE = "wave"
    """The node starts or joins a wave, in which the nodes make a plan themselves."""
    LEAVE = "leave"
    """The node's program has no more work for it."""
    RELEASE = "release"
    """The coordinator lets a leaving node go, or the node has waited long enough."""
    FAULT = "fault"
    """The node cannot go on."""


TRANSITIONS: Mapping[Phase, Mapping[Event, Phase]] = {
    Phase.JOINING: {
        Event.WELCOME: Phase.WAITING,
        Event.LEAVE: Phase.LEAVING,
        Event.FAULT: Phase.FAILED,
    },
    Phase.WAITING: {
        Event.WELCOME: Phase.WAITING,
        Event.PLAN: Phase.WORKING,
        Event.LEAVE: Phase.LEAVING,
        Event.FAULT: Phase.FAILED,
    },
    Phase.WORKING: {
        Event.WELCOME: Phase.WORKING,
        Event.PLAN: Phase.WORKING,
        Event.WAVE: Phase.WORKING,
        Event.LEAVE: Phase.LEAVING,
        Event.FAULT: Phase.FAILED,
    },
    # A leaving node still takes plans, since it may hold a sum that its neighbours lack. It joins
    # no wave, since a tree that held it would break as soon as it went.
    Phase.LEAVING: {
        Event.WELCOME: Phase.LEAVING,
        Event.PLAN: Phase.LEAVING,
        Event.RELEASE: Phase.LEFT,
        Event.FAULT: Phase.FAILED,
    },
    Phase.LEFT: {},
    Phase.FAILED: {},
}


class ForbiddenEvent(RuntimeError):
    """The code has caused an event that the node's phase does not list.

    This is always a bug. A message that comes at the wrong time is dropped before it becomes an
    event, so no frame can cause this error.
    """


class Lifecycle:
    """A node's phase, which changes only as `TRANSITIONS` allows."""

    def __init__(self) -> None:
        self.phase = Phase.JOINING
        self.has_ended = False
        """Whether the phase allows no further event. It is stored because each frame reads it."""
        self.failure: MeshError | None = None
        """The error that ended the node. It is set exactly when the phase is `FAILED`."""
        self.why_leaving: str | None = None
        """The reason given to `leave`, which is empty if the node has simply done its work."""

    @property
    def is_leaving(self) -> bool:
        return self.phase is Phase.LEAVING

    def allows(self, event: Event) -> bool:
        return event in TRANSITIONS[self.phase]

    def move(self, event: Event) -> None:
        """Go to the phase that the table names. Call this before acting on the event."""
        if not self.allows(event):
            raise ForbiddenEvent(f"the phase {self.phase.name} has no event {event.name}")
        self.phase = TRANSITIONS[self.phase][event]
        self.has_ended = not TRANSITIONS[self.phase]

    def leave(self, why: str) -> None:
        self.move(Event.LEAVE)
        self.why_leaving = why

    def fail(self, error: MeshError) -> None:
        self.move(Event.FAULT)
        self.failure = error
