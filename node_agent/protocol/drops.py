"""Telling of dropped messages without letting them flood the log."""

from collections import Counter


class DropLog:
    def __init__(self) -> None:
        self._counts: Counter[bool] = Counter()

    def note(self, cause: object, routine: bool = False, first: int = 8) -> str | None:
        """A line for the first few drops, and then for ever fewer. Routine ones count apart."""
        self._counts[routine] += 1
        count = self._counts[routine]
        if count <= first or count.bit_count() == 1:
            return f"dropped a message ({count} so far): {cause}"
        return None
