"""An epoch's entry, as in epochs.jsonl."""

import json
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from node_agent.fusion.run import Run
from node_agent.fusion.vectors import Vector
from node_agent.protocol.messages import Report
from node_agent.protocol.roster import names_in

Entry = dict[str, Any]
_encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode


@dataclass(frozen=True)
class EntryMaker:
    run: Run
    bound_allowed: float

    def entry(
        self,
        epoch: int,
        reports: Collection[Report],
        posterior: Vector | None,
        names: Sequence[str],
        relays: int,
    ) -> Entry:
        """`reports` are of nodes that fused the same data, and there must be one."""
        first = next(iter(reports))
        error_bound = max([report.error_bound for report in reports])
        is_degraded = first.excluded or error_bound > self.bound_allowed
        is_contradictory = any([report.contradictory for report in reports])
        entry: Entry = {"epoch": epoch}
        if (time := self.run.time_of(epoch)) is not None:
            entry["time"] = time
        entry["status"] = (
            "contradictory" if is_contradictory else "degraded" if is_degraded else "ok"
        )
        entry |= {"top": []} if posterior is None else self.run.space.describe(posterior)
        entry |= {
            "heard": (first.members & ~first.quiet).bit_count(),
            "silent": names_in(first.quiet & ~relays, names),
            "excluded": names_in(first.excluded, names),
            "error_bound": error_bound,
            "rounds": max([report.rounds for report in reports]),
            "messages": sum([report.messages for report in reports]),
            "bytes": sum([report.bytes for report in reports]),
            "seconds": max([report.seconds for report in reports]),
        }
        if math.isfinite(surprise := max([report.surprise for report in reports])):
            entry["surprise"] = surprise
        return entry


def as_line(entry: Entry) -> str:
    """Strict JSON in ASCII, without the line's end."""
    return _encode(entry)
