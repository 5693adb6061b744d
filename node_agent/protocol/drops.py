"""Counts what was dropped, so that it can be logged without flooding the log."""

from collections import Counter


class DropLog:
    def __init__(self) -> None:
        self._counts: Counter[tuple[bool, str]] = Counter()

    def note(
        self, cause: object, routine: bool = False, first: int = 8, what: str = "message"
    ) -> str | None:
        """Count a drop, and return a line for the log if this drop should have one.

        The `first` few get a line, and then each whose count is a power of two. Routine drops
        have their own count, so that they cannot hide the others.
        """
        self._counts[routine, what] += 1
        count = self._counts[routine, what]
        if count <= first or count.bit_count() == 1:
            return f"dropped {'an' if what[0] in 'aeiou' else 'a'} {what} ({count} so far): {cause}"
        return None

    @property
    def total(self) -> int:
        return self._counts.total()
