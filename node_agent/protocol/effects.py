"""What a node's state machine asks of whoever drives it."""

from dataclasses import dataclass


@dataclass(slots=True)
class Send:
    """Send a frame to each of these neighbours."""

    neighbours: tuple[int, ...]
    frame: bytes


@dataclass(slots=True)
class Tell:
    """Send a frame to the coordinator."""

    frame: bytes


@dataclass(slots=True)
class Dial:
    """Open a fresh connection to a neighbour, in place of any earlier one."""

    neighbour: int
    address: str
    key: str | None


@dataclass(slots=True)
class HangUp:
    """Close the connection to a neighbour."""

    neighbour: int


@dataclass(slots=True)
class RedialCoordinator:
    """Connect to the coordinator afresh, since a dead connection can look open for minutes."""


@dataclass(slots=True)
class Allow:
    """From now on, accept connections only under these keys."""

    owners: dict[str, int]
    """The index of the neighbour that owns each key."""
    neighbours: int
    """The number of neighbours, for which the driver reserves file descriptors."""


@dataclass(slots=True)
class Warn:
    """Write a line in the node's log."""

    text: str
    routine: bool = False
    """Whether the line is only information, and no cause for concern."""


@dataclass(slots=True)
class Heard:
    """Give the program a live message that has come by way of the coordinator."""

    payload: bytes


Effect = Heard | Send | Tell | Dial | HangUp | RedialCoordinator | Allow | Warn
