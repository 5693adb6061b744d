"""Whose rows to take from a table."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

from node_agent.errors import InputError
from node_agent.names import suggestion


@dataclass(frozen=True)
class Wanted:
    """Whose evidence to read."""

    names: Collection[str]
    others_are_errors: bool
    """A launcher knows every node. A lone node does not, so it passes over other names."""
    listed_in: str = "the topology"
    """This is where the names come from, for a message about one that is not there."""

    @cached_property
    def _known(self) -> frozenset[str]:
        return frozenset(self.names)

    def admits(self, name: str) -> bool:
        if name not in self._known and self.others_are_errors:
            raise InputError(
                f"node {name!r} is not in {self.listed_in}{suggestion(name, self.names)}"
            )
        return name in self._known
