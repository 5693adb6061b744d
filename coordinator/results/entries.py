"""An epoch's entry in result.json, and the totals over all of them."""

import math
import statistics
from array import array
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from coordinator.inputs.loading import Inputs
from coordinator.supervision.terms import Closed, Part
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.fusion.vectors import Vector

Entry = dict[str, Any]
_TOP = 5


def entry_for(closed: Closed, inputs: Inputs, hypotheses: Hypotheses) -> Entry:
    """An epoch that no node could report counts as one from which all were excluded."""
    settings, names = inputs.request.settings, inputs.request.names
    main, *others = closed.parts or [Part(tuple(names), {})]
    reports = main.reports.values()
    error_bound = max((report.error_bound for report in reports), default=1.0)
    is_degraded = main.excluded or others or error_bound > settings.bound_allowed
    entry: Entry = {
        "epoch": closed.epoch,
        "status": "contradictory" if main.is_contradictory else "degraded" if is_degraded else "ok",
        "top": top_of(main.posterior, hypotheses),
        "rounds": max((report.rounds for report in reports), default=0),
        "messages": sum(report.messages for report in reports),
        "bytes": sum(report.bytes for report in reports),
        "seconds": max((report.seconds for report in reports), default=0.0),
        "error_bound": error_bound,
        "excluded": list(main.excluded),
    }
    if math.isfinite(surprise := max((report.surprise for report in reports), default=0.0)):
        entry["surprise"] = surprise
    if hypotheses.grid and entry["top"] and closed.epoch in inputs.truth:
        best = entry["top"][0]
        entry["position_error"] = math.dist((best["x"], best["y"]), inputs.truth[closed.epoch])
    if others:
        entry["other_parts"] = [
            {
                "nodes": [names[index] for index in part.reports],
                "excluded": list(part.excluded),
                "top": top_of(part.posterior, hypotheses),
            }
            for part in others
        ]
    return entry


def top_of(posterior: Vector | None, hypotheses: Hypotheses) -> list[dict[str, Any]]:
    """The likeliest first, and among equals the first in order."""
    if posterior is None:
        return []
    rest, top = np.array(posterior), []
    for _ in range(min(_TOP, rest.size)):
        index = int(rest.argmax())
        item = {"hypothesis": hypotheses.label(index), "probability": float(rest[index])}
        if hypotheses.grid:
            item["x"], item["y"] = hypotheses.grid.position(index)
        top.append(item)
        rest[index] = -1.0
    return top


@dataclass
class Tally:
    """Grows with nothing but the truth file and the number of nodes."""

    epochs: int = 0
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
    position_errors: "array[float]" = field(default_factory=lambda: array("d"))

    @property
    def median_error(self) -> float | None:
        return statistics.median(self.position_errors) if self.position_errors else None

    def add(self, entry: Entry, *, misses_tolerance: bool) -> None:
        self.epochs += 1
        self.rounds += entry["rounds"]
        self.messages += entry["messages"]
        self.bytes += entry["bytes"]
        self.seconds += entry["seconds"]
        self.degraded += entry["status"] == "degraded"
        for name in entry["excluded"]:
            self.excluded.setdefault(name, entry["epoch"])
        if entry["top"]:
            self.error_bound = max(self.error_bound or 0.0, entry["error_bound"])
            self.imprecise += misses_tolerance
        if entry["status"] == "contradictory" and self.first_contradictory is None:
            self.first_contradictory = entry["epoch"]
        if "verified_error" in entry:
            self.verified_error = max(self.verified_error or 0.0, entry["verified_error"])
        if "position_error" in entry:
            self.position_errors.append(entry["position_error"])
