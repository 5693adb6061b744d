"""An epoch's entry on record, and the totals over all of them."""

import math
import statistics
from array import array
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from coordinator.inputs.loading import Inputs
from coordinator.supervision.news import ClosedEpoch, Part
from node_agent.epochs.entries import Entry, EntryMaker
from node_agent.fusion.spaces.labels import Hypotheses
from node_agent.protocol.messages import Report
from node_agent.protocol.roster import bits_of, names_in

ENDS_KEPT = 5


def entry_for(
    closed: ClosedEpoch, maker: EntryMaker, inputs: Inputs, names: Sequence[str], relays: int
) -> Entry:
    main, *others = closed.parts or [_nobody(closed.epoch, inputs, names)]
    entry = maker.entry(closed.epoch, main.reports.values(), main.posterior, names, relays)
    if others:
        entry["status"] = "degraded" if entry["status"] == "ok" else entry["status"]
        entry["other_parts"] = [
            {
                "nodes": [names[index] for index in part.reports],
                "excluded": names_in(part.first.excluded, names),
                "top": []
                if part.posterior is None
                else maker.run.space.describe(part.posterior)["top"],
            }
            for part in others
        ]
    space, best = maker.run.space, entry["top"][0] if entry["top"] else {}
    if "x" in best and closed.epoch in inputs.truth:
        entry["position_error"] = math.dist((best["x"], best["y"]), inputs.truth[closed.epoch][:2])
    if (
        "x" not in best
        and isinstance(space, Hypotheses)
        and (label := inputs.true_labels.get(closed.epoch))
    ):
        entry["true_label"] = space.label(space.index(label)) if space.has(label) else label
    return entry


def _nobody(epoch: int, inputs: Inputs, names: Sequence[str]) -> Part:
    """An epoch that no node could report counts as one from which all were excluded."""
    current = set(inputs.request.names)
    everyone = bits_of(index for index, name in enumerate(names) if name in current)
    return Part({0: Report(epoch, 0, everyone, 0, False, 1.0, 0.0, 0, 0, 0, 0.0, None, None)})


@dataclass
class Tally:
    """Grows with nothing but the truth file and the number of nodes."""

    epochs: int = 0
    skipped: int = 0
    """Epochs of a live run that have no entry."""
    rounds: int = 0
    messages: int = 0
    bytes: int = 0
    seconds: float = 0.0
    error_bound: float | None = None
    verified_error: float | None = None
    degraded: int = 0
    imprecise: int = 0
    first_contradictory: int | None = None
    excluded: dict[str, int] = field(default_factory=dict)
    """The first epoch that each was left out of."""
    silences: dict[str, int] = field(default_factory=dict)
    """In how many epochs each was silent."""
    position_errors: "array[float]" = field(default_factory=lambda: array("d"))
    labelled: int = 0
    right: int = 0
    first: list[Entry] = field(default_factory=list)
    last: deque[Entry] = field(default_factory=lambda: deque(maxlen=ENDS_KEPT))

    @property
    def median_error(self) -> float | None:
        return statistics.median(self.position_errors) if self.position_errors else None

    @property
    def rms_error(self) -> float | None:
        errors = self.position_errors
        return math.sqrt(statistics.fmean(error**2 for error in errors)) if errors else None

    @property
    def accuracy(self) -> float | None:
        return self.right / self.labelled if self.labelled else None

    def add(self, entry: Entry, bound_allowed: float) -> None:
        self.skipped += entry["epoch"] - self.last[-1]["epoch"] - 1 if self.last else 0
        self.last.append(entry)
        if self.epochs < ENDS_KEPT:
            self.first.append(entry)
        self.epochs += 1
        self.rounds += entry["rounds"]
        self.messages += entry["messages"]
        self.bytes += entry["bytes"]
        self.seconds += entry["seconds"]
        self.degraded += entry["status"] == "degraded"
        for name in entry["excluded"]:
            self.excluded.setdefault(name, entry["epoch"])
        for name in entry.get("silent", ()):
            self.silences[name] = self.silences.get(name, 0) + 1
        if entry["top"]:
            self.error_bound = max(self.error_bound or 0.0, entry["error_bound"])
            self.imprecise += entry["error_bound"] > bound_allowed
        if entry["status"] == "contradictory" and self.first_contradictory is None:
            self.first_contradictory = entry["epoch"]
        if "verified_error" in entry:
            self.verified_error = max(self.verified_error or 0.0, entry["verified_error"])
        if "position_error" in entry:
            self.position_errors.append(entry["position_error"])
        if "true_label" in entry:
            self.labelled += 1
            self.right += (
                bool(entry["top"]) and entry["top"][0]["hypothesis"] == entry["true_label"]
            )
