"""The entry that the coordinator records for an epoch, which says more than a node's own."""

import math
from collections.abc import Sequence

from coordinator.inputs.loading import Inputs
from coordinator.results.coverage import covers_label, covers_place
from coordinator.supervision.news import ClosedEpoch, Part
from node_agent.epochs.entries import Entry, EntryMaker, OtherPart, estimated_place, is_present
from node_agent.fusion.spaces import Space
from node_agent.fusion.vectors import Vector
from node_agent.protocol.messages import Report
from node_agent.protocol.roster import bits_of, names_in


def entry_for(
    closed: ClosedEpoch, maker: EntryMaker, inputs: Inputs, names: Sequence[str], relays: int
) -> Entry:
    """Make an epoch's entry from all its reports, and add what the truth says of it."""
    main, *others = closed.parts or [_nobody(closed.epoch, inputs, names)]
    entry = maker.entry(closed.epoch, main.reports, main.posterior, names, relays)
    if others:
        if entry["status"] == "ok":
            entry["status"] = "degraded"
        entry["other_parts"] = [_other_part(part, maker, names) for part in others]
    _add_truth(entry, main.posterior, maker.run.space, inputs)
    return entry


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
        place, truth = estimated_place(entry), inputs.truth[epoch]
        if place is not None:
            entry["position_error"] = math.dist(place, truth[:2])
        if is_present(entry):
            entry["covered"] = place is not None and covers_place(space, entry, truth)
    elif space.has_labels and (label := inputs.true_labels.get(epoch)):
        entry["true_label"] = space.find_label(label) or label
        if is_present(entry):
            entry["covered"] = posterior is not None and covers_label(space, posterior, label)


def _nobody(epoch: int, inputs: Inputs, names: Sequence[str]) -> Part:
    """Stand in for the reports of an epoch that has none, as if every node had been excluded."""
    current = set(inputs.request.names)
    everyone = bits_of(index for index, name in enumerate(names) if name in current)
    return Part({0: Report(epoch, 0, everyone, 0, False, 1.0, 0.0, 0, 0, 0, 0.0, None, None)})
