"""A progress bar on standard error, if that is a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from coordinator.results import Record
from coordinator.supervision.terms import Closed, Joined, News, Started


@contextmanager
def progress_bar(record: Record) -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
    )
    task = bar.add_task("nodes joined", total=len(record.inputs.brief.names))

    def show(news: News) -> None:
        nonlocal task
        match news:
            case Joined(count=count) if not record.has_started:
                bar.update(task, completed=count)
            case Started(charter):
                bar.remove_task(task)
                epochs = charter.span[1] - charter.span[0] if charter.span else None
                task = bar.add_task("epochs fused", total=epochs, completed=record.tally.epochs)
            case Closed():
                bar.advance(task)

    record.watchers.append(show)
    with bar:
        yield
