"""What the summary and the report both have to suggest."""

from coordinator.results.recorder import RunRecorder

_WORTH_A_WORD = 10


def cheaper_method(record: RunRecorder) -> str | None:
    """No method sends less than a tree, which has two messages for each of its links."""
    tally = record.tally
    by_tree = 2 * (len(record.inputs.request.names) - 1) * tally.epochs
    if (
        not by_tree
        or tally.messages < _WORTH_A_WORD * by_tree
        or record.settings.rounds is not None
    ):
        return None
    times = tally.messages / by_tree
    return (
        f"--method tree would send {times:,.0f} times fewer bytes, about "
        f"{tally.bytes / times / 1e6:.2g} MB; "
        "--method auto picks the quickest"
    )
