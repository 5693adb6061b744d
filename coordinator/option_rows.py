"""What a row of the table of options holds. The table itself is in `settings.py`."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

EVIDENCE_OPTIONS = ("log_likelihoods", "likelihoods", "readings")


class Usual(float):
    """A default that may give way to one that suits the run better, as a user's never does."""


class UsualChoice(str):
    """A default among choices, which can be told from the same choice made by a user."""


def is_usual(value: object) -> bool:
    return isinstance(value, Usual | UsualChoice)


@dataclass(frozen=True)
class Option:
    """A row of the table."""

    name: str
    """As in Python, such as `join_timeout`."""
    kind: type
    default: Any
    placeholder: str
    help: str
    takers: Collection[str]
    choices: Collection[str] = ()
    method: str | None = None
    """The only method that it is for, if any."""
    takes_several: bool = False
    """Whether its flag may be given again, and its key a list, to add more files."""

    @property
    def may_be_live(self) -> bool:
        return self.name in EVIDENCE_OPTIONS

    @property
    def key(self) -> str:
        """As in a scenario, and after the two dashes of its flag."""
        return self.name.replace("_", "-")
