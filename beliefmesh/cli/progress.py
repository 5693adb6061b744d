"""A progress bar on standard error, if that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from coordinator.results import RunRecorder
from coordinator.supervision.news import Closed, Joined, News, Started

if TYPE_CHECKING:
    from rich.progress import Progress, ProgressColumn


@contextmanager
def progress_bar(record: RunRecorder) -> Iterator[None]:
    if not sys.stderr.isatty() or record.settings.follow:
        yield
        return
    from rich.progress import MofNCompleteColumn

    bar = _bar_with(MofNCompleteColumn())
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


@contextmanager
def share_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Give a function that shows what share of some work is done."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.progress import TaskProgressColumn

    with _bar_with(TaskProgressColumn()) as bar:
        task = bar.add_task(description, total=1.0)
        yield lambda share: bar.update(task, completed=share)


def _bar_with(count: "ProgressColumn") -> "Progress":
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        count,
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
    )
