"""Advice and remarks that the summary and the report both give."""

from coordinator.results.coverage import is_far_too_low
from coordinator.results.recorder import RunRecorder
from node_agent.epochs.phrases import Name, Phrase, share
from node_agent.names import counted

_SAVING_MIN = 10
_SENSORS_NAMED = 8


def too_sure(record: RunRecorder) -> str | None:
    """Say what would help if the 95% regions miss the truth far too often, and else return None."""
    beliefs, scores, run = "beliefs", record.tally.scores, record.agreed.run
    if record.smoothed is not None and not is_far_too_low(scores.covered, scores.regions):
        beliefs, scores = "smoothed beliefs", record.smoothed.scores
    if not is_far_too_low(scores.covered, scores.regions):
        return None
    said = (
        f"the {beliefs} are too sure: their 95% regions hold the truth in only "
        f"{share(scores.covered / scores.regions)} of the epochs. "
    )
    if run.has_sensors:
        said += "Calibrate the sensors on this site, or give them a lower weight"
    else:
        said += "Scale the log-likelihoods down, and check that the nodes' errors are independent"
    if run.motion is None:
        return said
    return (
        f"{said}, or allow a larger motion. Tracking takes each epoch for news, so errors that "
        "repeat themselves make it too sure, above all when the target stands still for long"
    )


def junk_left_out(record: RunRecorder) -> Phrase:
    """Say how many impossible readings of which sensors were left out. It is empty if none were."""
    junk = record.tally.junk
    if not junk:
        return []
    phrase = [f"{counted(junk.total(), 'impossible reading')} left out: "]
    for place, (name, count) in enumerate(junk.most_common(_SENSORS_NAMED)):
        phrase += [", " if place else "", f"{count:,} of ", Name(name)]
    if len(junk) > _SENSORS_NAMED:
        phrase.append(f", and the rest of {counted(len(junk) - _SENSORS_NAMED, 'other sensor')}")
    return phrase


def cheaper_method(record: RunRecorder) -> str | None:
    """Suggest `--method tree` if it would have sent far less, and else return None.

    No method sends less than a tree, which takes two messages an epoch for each of its links.
    """
    tally = record.tally
    by_tree = 2 * (len(record.inputs.request.names) - 1) * tally.epochs
    if not by_tree or tally.messages < _SAVING_MIN * by_tree or record.settings.rounds is not None:
        return None
    times = tally.messages / by_tree
    return (
        f"--method tree would send {times:,.0f} times fewer bytes, about "
        f"{tally.bytes / times / 1e6:.2g} MB; "
        "--method auto picks the quickest"
    )
