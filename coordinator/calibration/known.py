"""Picks the epochs that a calibration learns from: those of its walks whose truth is known."""

import logging
from collections import Counter
from collections.abc import Collection, Iterator, Mapping

from coordinator.settings import Settings
from node_agent.errors import InputError
from node_agent.files.joined_log import JoinedLog
from node_agent.files.sources import Readings
from node_agent.files.times import as_shown
from node_agent.files.truth import Stay, Truth
from node_agent.files.walks import Walks, walks_in
from node_agent.fusion.epochs import start_of
from node_agent.limits import EPOCHS_MAX, TRANSITION_LABELS_MAX
from node_agent.names import listing

log = logging.getLogger("beliefmesh")

_ABSENCE_END_EPOCHS = 1800
"""Of a long absence so many epochs at each end are enough, since the rest are just the same."""


def walks_of(readings: Mapping[str, Readings], files: JoinedLog, settings: Settings) -> Walks:
    if (walks := walks_in(readings.values(), files.extents, settings.period)) is None:
        raise InputError(f"{files.given}: there is no row of data")
    return walks


def lines_on(truth: Truth, walks: Walks, known: Collection[int]) -> Iterator[str]:
    """Tell the user how the files were understood, and warn of a walk that teaches nothing."""
    yield from truth.notes
    if len(walks.spans) == 1:
        return
    counts = Counter(walks.nearest(epoch) for epoch in known if walks.holds(epoch))
    sizes = listing([f"{counts[span]:,}" for span in walks.spans], 20)
    yield f"the log has {len(walks.spans):,} walks, whose truth is known in {sizes} epochs"
    if unused := [
        as_shown(start_of(span[0], walks.period_s)) for span in walks.spans if not counts[span]
    ]:
        log.warning("no truth is known for the walks from %s, which are left out", listing(unused))


def known_positions(truth: Truth, walks: Walks, settings: Settings) -> dict[int, tuple[float, ...]]:
    known = {epoch: at for epoch, at in truth.positions.items() if walks.holds(epoch)}
    _check_overlap(len(known), settings)
    return known


def known_labels(truth: Truth, walks: Walks, settings: Settings) -> dict[int, str]:
    parts = [
        (epochs, stay.label)
        for stay in truth.labels.stays
        for epochs in _epochs_of(stay, walks, is_absence=stay.label in truth.absences)
    ]
    count = sum(len(epochs) for epochs, _ in parts)
    _check_overlap(count if truth.meets_readings else 0, settings)
    if count > EPOCHS_MAX:
        raise InputError(f"the truth spans more epochs than the limit of {EPOCHS_MAX:,}")
    known = {epoch: label for epochs, label in parts for epoch in epochs}
    if not 2 <= len(labels := set(known.values())) <= TRANSITION_LABELS_MAX:
        raise InputError(
            f"{settings.truth}: there must be 2 to {TRANSITION_LABELS_MAX:,} labels while there "
            f"are readings, not {len(labels):,}"
        )
    return known


def _epochs_of(stay: Stay, walks: Walks, *, is_absence: bool) -> Iterator[range]:
    spans = [(walks.spans[0][0], walks.spans[-1][1])] if is_absence else walks.spans
    for first, stop in spans:
        epochs = range(max(first, stay.first), min(stop, stay.stop))
        if is_absence and len(epochs) > 2 * _ABSENCE_END_EPOCHS:
            yield from (epochs[:_ABSENCE_END_EPOCHS], epochs[-_ABSENCE_END_EPOCHS:])
        elif epochs:
            yield epochs


def _check_overlap(shared_epochs: int, settings: Settings) -> None:
    if shared_epochs < 2:
        raise InputError(
            f"{settings.truth} and {settings.readings} do not overlap in time; is one's clock or "
            "zone another?"
        )
