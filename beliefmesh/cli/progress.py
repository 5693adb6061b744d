"""A progress bar on standard error, if that is a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from coordinator.results import RunRecorder
from coordinator.supervision.news import Closed, Joined, News, Started


@contextmanager
def progress_bar(record: RunRecorder) -> Iterator[None]:
    if not sys.stderr.isatty() or record.settings.follow:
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
    task = bar.add_task("nodes joined", total=len(record.inputs.request.names))

    def show(news: News) -> None:
        nonlocal task
        match news:
            case Joined(count=count) if not record.has_started:
                bar.update(task, completed=count)
            case Started(agreed):
                bar.remove_task(task)
                epochs = agreed.span[1] - agreed.span[0] if agreed.span else None
                task = bar.add_task("epochs fused", total=epochs, completed=record.tally.epochs)
            case Closed(closed):
                bar.advance(task, len(closed))

    record.watchers.append(show)
    with bar:
        yield
