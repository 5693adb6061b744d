"""The phases of a node, and what moves it between them. docs/architecture.md draws this table."""

from collections.abc import Mapping
from enum import Enum


class Phase(Enum):
    JOINING = "says hello until the coordinator answers"
    WAITING = "knows its neighbours, and waits for a plan"
    SETTING_UP = "regularizes the graph, and agrees with the others where to go on"
    FUSING = "fuses epochs"
    HEALING = "builds a spanning tree with the nodes that it can still reach"
    LEAVING = "stays only while the others need it"
    LEFT = "has ended in order"
    FAILED = "has ended with an error"


class Event(Enum):
    WELCOME = "welcome"
    PLAN = "plan"
    SET_UP = "set up"
    WAVE = "wave"
    TREE = "tree"
    LEAVE = "leave"
    RELEASE = "release"
    FAULT = "fault"


_ENDINGS = {Event.LEAVE: Phase.LEAVING, Event.FAULT: Phase.FAILED}
_WITH_A_PLAN = {Event.PLAN: Phase.SETTING_UP, Event.WAVE: Phase.HEALING, **_ENDINGS}

TRANSITIONS: Mapping[Phase, Mapping[Event, Phase]] = {
    Phase.JOINING: {Event.WELCOME: Phase.WAITING, **_ENDINGS},
    Phase.WAITING: {Event.PLAN: Phase.SETTING_UP, **_ENDINGS},
    Phase.SETTING_UP: {Event.SET_UP: Phase.FUSING, **_WITH_A_PLAN},
    Phase.FUSING: _WITH_A_PLAN,
    Phase.HEALING: {Event.TREE: Phase.SETTING_UP, **_WITH_A_PLAN},
    Phase.LEAVING: {Event.RELEASE: Phase.LEFT, Event.FAULT: Phase.FAILED},
    Phase.LEFT: {},
    Phase.FAILED: {},
}
"""An event that a phase does not list leaves the node in that phase."""
