"""What a node's state machine asks of whoever drives it."""

from dataclasses import dataclass


@dataclass(slots=True)
class Send:
    neighbours: tuple[int, ...]
    frame: bytes


@dataclass(slots=True)
class Tell:
    """Send to the coordinator."""

    frame: bytes


@dataclass(slots=True)
class Dial:
    """Open a fresh connection to a neighbour, in place of any earlier one."""

    neighbour: int
    address: str
    key: str | None


@dataclass(slots=True)
class HangUp:
    neighbour: int


@dataclass(slots=True)
class RedialCoordinator:
    """A connection whose far end vanished can look open for many minutes."""


@dataclass(slots=True)
class Allow:
    """From now on, let in these keys alone. Each maps to the neighbour that owns it."""

    owners: dict[str, int]
    neighbours: int


@dataclass(slots=True)
class Warn:
    text: str
    routine: bool = False
    """Worth a line in a node's own log, but no cause for concern."""


@dataclass(slots=True)
class Heard:
    """A live message has come by way of the coordinator."""

    payload: bytes


Effect = Heard | Send | Tell | Dial | HangUp | RedialCoordinator | Allow | Warn
