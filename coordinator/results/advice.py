"""Advice that the summary and the report both give."""

from coordinator.results.recorder import RunRecorder

_SAVING_MIN = 10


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
