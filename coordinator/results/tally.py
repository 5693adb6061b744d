"""The totals over all of a run's entries."""

from collections import Counter, deque
from dataclasses import dataclass, field

from coordinator.results.scores import Scores
from coordinator.results.stays import Stays
from node_agent.epochs.entries import Entry, is_sighting

ENDS_KEPT = 5


@dataclass
class Tally:
    """The totals so far. They take no more memory as epochs are added, except for the scores."""

    epochs: int = 0
    skipped: int = 0
    """So many epochs of a live run were passed over, and have no entry."""
    rounds: int = 0
    messages: int = 0
    bytes: int = 0
    seconds: float = 0.0
    error_bound: float | None = None
    """This is the largest bound of any epoch that has a posterior."""
    verified_error: float | None = None
    """This is the largest distance that `--verify` has measured."""
    degraded: int = 0
    imprecise: int = 0
    """So many epochs missed the tolerance."""
    contradictory: int = 0
    first_contradictory: int | None = None
    excluded: dict[str, int] = field(default_factory=dict)
    """For each node that was ever left out, this gives the first such epoch."""
    silences: dict[str, int] = field(default_factory=dict)
    """For each node, this counts the epochs in which it was silent and the target not away."""
    junk: Counter[str] = field(default_factory=Counter)
    """For each sensor that had any, this counts the readings that were left out as impossible."""
    presences: Counter[str] = field(default_factory=Counter)
    """This counts the epochs of each presence."""
    last_present: Entry | None = None
    """This is the latest entry that was a sighting."""
    stays: Stays = field(default_factory=Stays)
    """These mean something only in a run over labels."""
    scores: Scores = field(default_factory=Scores)
    first: list[Entry] = field(default_factory=list)
    """The first few entries and the last few are kept whole, for the summary."""
    last: deque[Entry] = field(default_factory=lambda: deque(maxlen=ENDS_KEPT))

    def add(self, entry: Entry, bound_allowed: float) -> None:
        if self.last:
            self.skipped += entry["epoch"] - self.last[-1]["epoch"] - 1
        self.last.append(entry)
        if self.epochs < ENDS_KEPT:
            self.first.append(entry)
        self.epochs += 1
        self.rounds += entry["rounds"]
        self.messages += entry["messages"]
        self.bytes += entry["bytes"]
        self.seconds += entry["seconds"]
        if entry["status"] == "degraded":
            self.degraded += 1
        if entry["status"] == "contradictory":
            self.contradictory += 1
            if self.first_contradictory is None:
                self.first_contradictory = entry["epoch"]
        for name in entry["excluded"]:
            self.excluded.setdefault(name, entry["epoch"])
        if entry.get("presence") != "away":
            for name in entry.get("silent", ()):
                self.silences[name] = self.silences.get(name, 0) + 1
        if entry["top"]:
            self.error_bound = max(self.error_bound or 0.0, entry["error_bound"])
            if entry["error_bound"] > bound_allowed:
                self.imprecise += 1
        if "verified_error" in entry:
            self.verified_error = max(self.verified_error or 0.0, entry["verified_error"])
        if "junk" in entry:
            self.junk.update(entry["junk"])
        if "presence" in entry:
            self.presences[entry["presence"]] += 1
        if is_sighting(entry):
            self.last_present = entry
        self.stays.add(entry)
        self.scores.add(entry)

    # Programs written for earlier releases read these three scores from `record.tally`.

    @property
    def median_error(self) -> float | None:
        return self.scores.median_error

    @property
    def rms_error(self) -> float | None:
        return self.scores.rms_error

    @property
    def accuracy(self) -> float | None:
        return self.scores.accuracy
