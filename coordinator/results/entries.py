"""The entry that the coordinator records for an epoch, which says more than a node's own."""

import math
from collections.abc import Sequence

from coordinator.inputs.loading import Inputs
from coordinator.supervision.news import ClosedEpoch, Part
from node_agent.epochs.entries import Entry, EntryMaker, estimated_place
from node_agent.fusion.spaces import Space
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
        entry["other_parts"] = [
            {
                "nodes": [names[index] for index in part.reports],
                "excluded": names_in(part.first.excluded, names),
                "top": maker.describe(part.posterior)["top"],
            }
            for part in others
        ]
    _add_truth(entry, maker.run.space, inputs)
    return entry


def _add_truth(entry: Entry, space: Space, inputs: Inputs) -> None:
    epoch, place = entry["epoch"], estimated_place(entry)
    if place is not None:
        if epoch in inputs.truth:
            entry["position_error"] = math.dist(place, inputs.truth[epoch][:2])
    elif space.has_labels and (label := inputs.true_labels.get(epoch)):
        entry["true_label"] = space.find_label(label) or label


def _nobody(epoch: int, inputs: Inputs, names: Sequence[str]) -> Part:
    """Stand in for the reports of an epoch that has none, as if every node had been excluded."""
    current = set(inputs.request.names)
    everyone = bits_of(index for index, name in enumerate(names) if name in current)
    return Part({0: Report(epoch, 0, everyone, 0, False, 1.0, 0.0, 0, 0, 0, 0.0, None, None)})
