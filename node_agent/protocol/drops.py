"""Telling of what was dropped, without letting that flood the log."""

from collections import Counter


class DropLog:
    def __init__(self) -> None:
        self._counts: Counter[tuple[bool, str]] = Counter()

    def note(
        self, cause: object, routine: bool = False, first: int = 8, what: str = "message"
    ) -> str | None:
        """A line for the first few drops, and then for ever fewer. Routine ones count apart."""
        self._counts[routine, what] += 1
        count = self._counts[routine, what]
        if count <= first or count.bit_count() == 1:
            return f"dropped {'an' if what[0] in 'aeiou' else 'a'} {what} ({count} so far): {cause}"
        return None

    @property
    def total(self) -> int:
        return self._counts.total()
