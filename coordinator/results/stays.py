"""The stays of a run over labels: the stretches of epochs that had the same answer."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from node_agent.epochs import phrases, wording
from node_agent.epochs.entries import Entry, has_answer
from node_agent.fusion.presence import AWAY_AFTER_S
from node_agent.fusion.run import RunOutline
from node_agent.names import counted

STAYS_KEPT = 200
_DAY_S = 86_400
_NO_RECORD = "no record"


@dataclass
class Stay:
    """Some epochs in a row. They have one label, or else one reason for having none."""

    state: str
    """This is the presence, if the run has one. Otherwise it is empty while there is a label."""
    label: str | None
    first: int
    last: int
    epochs: int = 0
    probability_sum: float = 0.0

    def extend(self, epoch: int, probability: float) -> None:
        self.last = epoch
        self.epochs += 1
        self.probability_sum += probability


class StaysTable(NamedTuple):
    """Stays in words. A row with a single cell stands for those that were left out."""

    caption: phrases.Phrase
    header: list[str]
    rows: list[list[str]]


class Stays:
    """Keeps the first stays and the latest, and counts those between, so that memory is flat."""

    def __init__(self) -> None:
        self.count = 0
        self._first: list[Stay] = []
        self._latest: deque[Stay] = deque(maxlen=STAYS_KEPT)
        self._previous: Entry | None = None

    def add(self, entry: Entry) -> None:
        epoch, state = entry["epoch"], str(entry.get("presence", ""))
        label, probability = None, 0.0
        if has_answer(entry):
            best = entry["top"][0]
            label, probability = best["hypothesis"], best.get("probability", 0.0)
        elif state in ("", "present"):
            state = "contradictory" if entry["status"] == "contradictory" else _NO_RECORD
        if self._previous is not None and _is_long_gap(self._previous, entry):
            self._begin(Stay(_NO_RECORD, None, self._previous["epoch"] + 1, epoch - 1))
        if not self._latest or (self._latest[-1].state, self._latest[-1].label) != (state, label):
            self._begin(Stay(state, label, epoch, epoch))
        self._latest[-1].extend(epoch, probability)
        self._previous = entry

    def table(self, run: RunOutline, most: int = STAYS_KEPT) -> StaysTable:
        """List up to `most` stays, of which there must be one. A third of them are the first."""
        start, stop = run.time_of(self._first[0].first), run.time_of(self._latest[-1].last + 1)
        caption = [
            counted(self.count, "stay"),
            ", from ",
            wording.when_in(run, self._first[0].first),
        ]
        needs_dates = start is not None and stop is not None and stop - start > _DAY_S
        form: phrases.TimeForm = "full" if needs_dates else "clock"
        header = ["likeliest", "from", "to", "for", "probability"]
        rows = [
            [f"... and {self.count - most:,} more"] if stay is None else _row(stay, run, form)
            for stay in self._some(most)
        ]
        return StaysTable(caption, ["presence", *header] if run.has_sensors else header, rows)

    def _begin(self, stay: Stay) -> None:
        self.count += 1
        self._latest.append(stay)
        if len(self._first) < STAYS_KEPT // 3:
            self._first.append(stay)

    def _some(self, most: int) -> Iterator[Stay | None]:
        if self.count <= most:
            yield from self._latest
        else:
            yield from self._first[: most // 3]
            yield None
            yield from list(self._latest)[most // 3 - most :]


def _is_long_gap(before: Entry, after: Entry) -> bool:
    """A stay goes on over a few epochs that a live run passed over, but not over a long stop."""
    has_skipped = after["epoch"] > before["epoch"] + 1
    return has_skipped and after.get("time", 0) - before.get("time", 0) > AWAY_AFTER_S


def _row(stay: Stay, run: RunOutline, form: phrases.TimeForm) -> list[str]:
    start, stop = run.time_of(stay.first), run.time_of(stay.last + 1)
    if start is None or stop is None:
        times = [str(stay.first), str(stay.last), counted(stay.last + 1 - stay.first, "epoch")]
    else:
        times = [phrases.time_in_words(each, form) for each in (start, stop)]
        times.append(phrases.duration(stop - start))
    if stay.label is None:
        return [stay.state, "", *times, ""] if run.has_sensors else [f"({stay.state})", *times, ""]
    cells = [
        phrases.Name(stay.label),
        *times,
        phrases.probability(stay.probability_sum / stay.epochs),
    ]
    return [stay.state, *cells] if run.has_sensors else cells
