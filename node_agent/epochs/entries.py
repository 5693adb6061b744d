"""An epoch's entry: the dict that is written to epochs.jsonl, published, and put into words."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NotRequired, TypedDict

from node_agent.fusion.health import Passes
from node_agent.fusion.presence import Presence
from node_agent.fusion.run import Run
from node_agent.fusion.spaces.description import Candidate, Description
from node_agent.fusion.vectors import Vector
from node_agent.protocol.messages import Report
from node_agent.protocol.roster import names_in

Status = Literal["ok", "degraded", "contradictory"]
_encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode


class OtherPart(TypedDict):
    """A group of nodes that fused apart from the largest group, during a partition."""

    nodes: list[str]
    """These nodes reported the group's belief."""
    excluded: list[str]
    """The evidence of these nodes is not in the group's belief."""
    top: list[Candidate]
    """These are the group's likeliest answers. Contradictory evidence leaves the list empty."""
    presence: NotRequired[Presence]
    """In a run with sensors, each group judges this by its own."""


class _Stamp(TypedDict):
    """The keys that an entry leads with."""

    epoch: int
    """This is the epoch's number."""
    time: NotRequired[float]
    """In a run with a period, the epoch began at this time, in Unix seconds."""
    presence: NotRequired[Presence]
    """In a run with sensors, this says whether the answer is to be acted on."""


class Entry(_Stamp, Description):
    """What came of one epoch, for the largest group of nodes that fused the same data.

    It is a plain dict, since programs index it and it is read back from JSON. The keys of
    `Description` give the answer. docs/outputs.md explains the same keys to users.
    """

    status: Status
    """An epoch is `degraded` if it lacks a node or missed the tolerance, and `contradictory` if
    its evidence rules out every hypothesis."""
    heard: NotRequired[int]
    """So many nodes had evidence. Only entries that release 0.1.0 wrote lack this key."""
    silent: NotRequired[list[str]]
    """These nodes took part, but their sensors said nothing. Release 0.1.0 did not write it."""
    junk: NotRequired[dict[str, int]]
    """So many readings of each of these nodes were left out as impossible, if any were."""
    excluded: list[str]
    """The evidence of these nodes is not in the posterior, because of a fault."""
    error_bound: float
    """No node's belief is further than this from the centralized posterior, in total variation."""
    rounds: int
    """The slowest node took so many rounds."""
    messages: int
    """The nodes sent so many vectors to their neighbours."""
    bytes: int
    """The nodes sent so many bytes to their neighbours, resends and signs of life included."""
    seconds: float
    """The slowest node took so long, from holding its evidence to holding its posterior."""
    surprise: NotRequired[float]
    """This is the S of the bound in docs/algorithm.md. It is left out where it is infinite."""
    stood_still: NotRequired[bool]
    """This key is present, and true, if the last belief went into the epoch without any motion."""

    # A Gaussian belief with sensors has the next keys. docs/gaussian.md explains its passes.

    sums: NotRequired[int]
    """The epoch took so many sums, which is one unless it had to be linearized again."""
    linearized_at: NotRequired[list[float]]
    """The last sum was linearized at this position. Without the key it was the predicted one."""
    searching: NotRequired[bool]
    """This key is present, and true, while the nodes have not got the target."""
    found_anew: NotRequired[bool]
    """This key is present, and true, if the track began afresh and owes nothing to the past."""
    unsettled: NotRequired[bool]
    """This key is present, and true, if the passes did not settle and so the prior stands."""

    # Only the coordinator adds the remaining keys, since no single node knows them.

    other_parts: NotRequired[list[OtherPart]]
    """During a partition, these are the groups other than the largest."""
    breaks_track: NotRequired[bool]
    """This key is present, and true, if a tracked belief does not follow from the entry before."""
    position_error: NotRequired[float]
    """With true positions, the estimate is so many metres from the truth, on the level."""
    true_label: NotRequired[str]
    """With true labels, this is the label that held."""
    covered: NotRequired[bool]
    """With a truth, this says whether it lies in the 95% region. Only a present target has it."""
    suspects: NotRequired[list[str]]
    """The sensors of these nodes disagree with the rest. The key is absent while none does."""
    misfit: NotRequired[bool]
    """This key is present, and true, while the sensors as a whole contradict each other."""
    verified_error: NotRequired[float]
    """With `--verify`, the worst node's belief was so far from the centralized posterior."""


@dataclass(frozen=True)
class EntryMaker:
    """Makes the entries of one run from its nodes' reports."""

    run: Run
    bound_allowed: float
    """An epoch whose error bound is above this is degraded."""

    def entry(
        self,
        epoch: int,
        reports_by_node: Mapping[int, Report],
        posterior: Vector | None,
        names: Sequence[str],
        relays: int,
    ) -> Entry:
        """Make an entry from the reports of one or more nodes that fused the same data.

        `names` has the nodes' names by index, and `relays` has a bit for each node with no sensor.
        """
        reports = reports_by_node.values()
        first = next(iter(reports))
        error_bound = max([report.error_bound for report in reports])
        stamp: _Stamp = {"epoch": epoch}
        if (time := self.run.time_of(epoch)) is not None:
            stamp["time"] = time
        if self.run.has_sensors:
            stamp["presence"] = first.sensing.presence if first.sensing else "unknown"
        # mypy wants a `**` item to account for every optional key, though none is needed here.
        entry: Entry = {
            **stamp,
            "status": self._status(reports, error_bound),
            **self.describe(posterior),  # type: ignore[typeddict-item]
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
        if self.run.has_sensors and (junk := _junk_in(reports_by_node, names)):
            entry["junk"] = junk
        if first.sensing and first.sensing.has_stood_still:
            entry["stood_still"] = True
        if first.sensing and first.sensing.passes:
            _add_passes(entry, first.sensing.passes)
        return entry

    def describe(self, posterior: Vector | None) -> Description:
        if posterior is None:
            return {"top": []}
        return self.run.space.describe(posterior)

    def _status(self, reports: Collection[Report], error_bound: float) -> Status:
        if any([report.contradictory for report in reports]):
            return "contradictory"
        if next(iter(reports)).excluded or error_bound > self.bound_allowed:
            return "degraded"
        return "ok"


def _add_passes(entry: Entry, passes: Passes) -> None:
    entry["sums"] = passes.sums
    if passes.linearized_at is not None:
        entry["linearized_at"] = passes.linearized_at.tolist()
    if passes.is_searching:
        entry["searching"] = True
    if passes.is_found_anew:
        entry["found_anew"] = True
    if passes.has_given_up:
        entry["unsettled"] = True


def _junk_in(reports: Mapping[int, Report], names: Sequence[str]) -> dict[str, int]:
    counts = {index: each.sensing.junk for index, each in reports.items() if each.sensing}
    return {names[index]: count for index, count in counts.items() if count > 0}


def is_present(entry: Entry) -> bool:
    """Say whether the belief stands. In a run without sensors it always does."""
    return entry.get("presence", "present") == "present"


def has_answer(entry: Entry) -> bool:
    """Say whether there is a likeliest hypothesis that may be shown as the answer."""
    return bool(entry["top"]) and is_present(entry)


def is_sighting(entry: Entry) -> bool:
    """Say whether an entry shows where the target was present, on the evidence of some node.

    A silent epoch does not, since in a run with no motion model its belief is only the prior.
    """
    return has_answer(entry) and entry.get("heard") != 0


def estimated_place(entry: Entry) -> tuple[float, float] | None:
    """Return the answer's x and y, or None if there is no answer or it is not a place."""
    if entry["top"] and "x" in (best := entry["top"][0]):
        return best["x"], best["y"]
    return None


def as_line(entry: Entry) -> str:
    """Encode an entry as strict JSON in ASCII, without the line's end."""
    return _encode(entry)
