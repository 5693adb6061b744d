"""The entry that the coordinator records for an epoch, which says more than a node's own."""

import math
from collections.abc import Sequence
from typing import cast

from coordinator.inputs.loading import Inputs
from coordinator.results.coverage import covers_label, covers_place
from coordinator.supervision.news import ClosedEpoch, Part
from node_agent.epochs.entries import Entry, EntryMaker, OtherPart, estimated_place, is_present
from node_agent.fusion.spaces import Space
from node_agent.fusion.spaces.description import Description
from node_agent.fusion.vectors import Vector
from node_agent.protocol.messages import Report
from node_agent.protocol.roster import bits_of, names_in

_OF_THE_POSTERIOR = {*Description.__annotations__, "position_error", "covered"}


def entry_for(
    closed: ClosedEpoch,
    maker: EntryMaker,
    inputs: Inputs,
    names: Sequence[str],
    relays: int,
    previous: Entry | None,
) -> Entry:
    """Make an epoch's entry from all its reports, and add what the truth says of it.

    `previous` is the last entry on record.
    """
    main, *others = closed.parts or [_nobody(closed.epoch, inputs, names)]
    entry = maker.entry(closed.epoch, main.reports, main.posterior, names, relays)
    if others:
        if entry["status"] == "ok":
            entry["status"] = "degraded"
        entry["other_parts"] = [_other_part(part, maker, names) for part in others]
    is_tracked = maker.run.motion is not None and main.posterior is not None
    if is_tracked and previous is not None and not _follows(main.speaker, previous, names):
        entry["breaks_track"] = True
    _add_truth(entry, main.posterior, maker.run.space, inputs)
    return entry


def with_posterior(
    entry: Entry, posterior: Vector | None, maker: EntryMaker, inputs: Inputs
) -> Entry:
    """Make a copy of an entry with another belief, which is described and scored anew."""
    copy = {key: value for key, value in entry.items() if key not in _OF_THE_POSTERIOR}
    changed = cast(Entry, {**copy, **maker.describe(posterior)})
    _add_truth(changed, posterior, maker.run.space, inputs)
    return changed


def _follows(report: Report, previous: Entry, names: Sequence[str]) -> bool:
    """Say whether a node has gone on from the belief that an entry describes."""
    return (
        report.excluded_before is not None
        and report.epoch == previous["epoch"] + 1
        and names_in(report.excluded_before, names) == previous["excluded"]
    )


def _other_part(part: Part, maker: EntryMaker, names: Sequence[str]) -> OtherPart:
    other: OtherPart = {
        "nodes": [names[index] for index in part.reports],
        "excluded": names_in(part.first.excluded, names),
        "top": maker.describe(part.posterior)["top"],
    }
    if maker.run.has_sensors and part.first.sensing:
        other["presence"] = part.first.sensing.presence
    return other


def _add_truth(entry: Entry, posterior: Vector | None, space: Space, inputs: Inputs) -> None:
    epoch = entry["epoch"]
    if space.axes and epoch in inputs.truth:
        add_true_place(entry, space, inputs.truth[epoch])
    elif space.has_labels and (label := inputs.true_labels.get(epoch)):
        add_true_label(entry, space, posterior, label)


def add_true_label(entry: Entry, space: Space, posterior: Vector | None, label: str) -> None:
    """Write into an entry which label held, and whether its region holds that label."""
    entry["true_label"] = space.find_label(label) or label
    if is_present(entry):
        entry["covered"] = posterior is not None and covers_label(space, posterior, label)


def add_true_place(entry: Entry, space: Space, truth: tuple[float, ...]) -> None:
    """Write into an entry how far off it is, and whether its region holds the true position."""
    place = estimated_place(entry)
    if place is not None:
        entry["position_error"] = math.dist(place, truth[:2])
    if is_present(entry):
        entry["covered"] = place is not None and covers_place(space, entry, truth)


def _nobody(epoch: int, inputs: Inputs, names: Sequence[str]) -> Part:
    """Stand in for the reports of an epoch that has none, as if every node had been excluded."""
    current = set(inputs.request.names)
    everyone = bits_of(index for index, name in enumerate(names) if name in current)
    return Part({0: Report(epoch, 0, everyone, 0, False, 1.0, 0.0, 0, 0, 0, 0.0, None, None)})
