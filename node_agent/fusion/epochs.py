"""Epochs, the numbered steps of a run, in each of which the nodes fuse once."""

Span = tuple[int, int]
"""The first epoch, and the one after the last."""
NO_EPOCHS: Span = (0, 0)
"""The span of a relay, which runs for as long as the others do."""


def joint_span(spans: list[Span | None]) -> Span | None:
    """The epochs of a run: from the first that any node has to the last."""
    known = [span for span in spans if span is not None and span != NO_EPOCHS]
    return (min(first for first, _ in known), max(stop for _, stop in known)) if known else None
