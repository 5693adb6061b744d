"""The record of a run. Epochs go to disk as they close, so memory stays flat."""

import json
import logging
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, BinaryIO, Self, TextIO

import coordinator.results.folder as files
from coordinator.inputs.loading import Inputs
from coordinator.results.centre import FusionCentre, distance
from coordinator.results.checkpoint import FORMAT, Checkpoint, Loss, Process
from coordinator.results.entries import Entry, Tally, entry_for
from coordinator.supervision.terms import (
    AgreedRun,
    Closed,
    Joined,
    Lost,
    News,
    Notice,
    Planned,
    Started,
    StartState,
)
from node_agent.errors import BeliefmeshError, ContradictoryEvidence, ExitStatus, InputError
from node_agent.files.text import blaming

log = logging.getLogger("beliefmesh")

_LOSSES_KEPT = 1000


class RunRecorder:
    """Nothing in `--out` is touched until the run has started, so a false start loses nothing."""

    def __init__(self, inputs: Inputs, command: str = "") -> None:
        self.inputs = inputs
        self.command = command
        self.tally = Tally()
        self.lost: list[Loss] = []
        self.watchers: list[Callable[[News], None]] = []
        self.finishers: list[Callable[[RunRecorder, Path], None]] = []
        """Each adds to the `--out` folder once result.json is there."""
        self.has_started = False
        self._settings = inputs.request.settings
        self._out = self._settings.out
        self._failure: BeliefmeshError | None = None
        self._is_written = False
        self._checkpoint: Checkpoint | None = None
        self._folder: files.Folder | None = None
        self._centre: FusionCentre | None = None
        self._open_files = ExitStack()
        self._lines: BinaryIO
        if self._out:
            self._open_files.enter_context(files.claimed(self._out))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """An interrupted run still gets its result.json, and can be resumed."""
        with self._open_files:
            self._write_result()

    # What happens.

    def resume(self) -> StartState:
        assert self._out is not None
        self._checkpoint = saved = Checkpoint.load(self._out, self.inputs.request)
        self.lost = saved.lost
        path = self._out / files.EPOCHS_FILE
        with blaming(f"cannot resume from {path}"), path.open("r+b") as lines:
            whole = 0
            for line in lines:
                if line.endswith(b"\n"):  # the last may have been cut off by the crash
                    whole += len(line)
                    self._count(_parsed(line))
            lines.truncate(whole)
        open_epoch = saved.agreed.first_epoch + self.tally.epochs
        return StartState(saved.agreed, saved.plan, open_epoch, saved.members, saved.down)

    def take(self, news: News) -> None:
        match news:
            case Closed():
                self._close_epoch(news)
            case Notice(text, is_warning):
                log.log(logging.WARNING if is_warning else logging.INFO, "%s", text)
            case Joined(name, address, count):
                nodes = len(self.inputs.request.names)
                log.info("%s joined from %s (%d of %d)", name, address, count, nodes)
            case Started(agreed):
                self._start(agreed)
            case Planned(number, members, down):
                saved = self._saved
                saved.down = list(down)
                saved.plan, saved.members = number, [hello.name for hello in members]
                saved.processes |= {h.name: Process(h.name, h.host, h.pid) for h in members}
                if number == 1:  # a node that was back in time for the start has missed nothing
                    self.lost[:] = [loss for loss in self.lost if loss.name not in saved.members]
                self._save()
            case Lost(name, cause, after_s):
                epoch = self.agreed.first_epoch + self.tally.epochs if self._checkpoint else None
                self.lost.append(Loss(name, epoch, round(after_s, 3), cause))
                log.warning("lost %s", self.lost[-1])
                del self.lost[:-_LOSSES_KEPT]
        for watcher in self.watchers:
            watcher(news)

    def finish(self, failure: BeliefmeshError | None) -> None:
        self._failure = failure
        if self.has_started:
            # A run that lost all its nodes can be resumed if they are alive after all.
            self._saved.is_finished = failure is None
            self._write_result()

    # What came of it.

    @property
    def agreed(self) -> AgreedRun:
        return self._saved.agreed

    @property
    def is_complete(self) -> bool:
        """False if the run was interrupted or failed."""
        return self._saved.is_finished

    @property
    def error(self) -> BeliefmeshError | None:
        epoch = self.tally.first_contradictory
        return self._failure or (None if epoch is None else ContradictoryEvidence(epoch))

    @property
    def exit_status(self) -> ExitStatus:
        if (error := self.error) is not None:
            return error.exit_status
        return ExitStatus.DEGRADED if self.lost or self.tally.degraded else ExitStatus.OK

    @property
    def plan(self) -> dict[str, Any]:
        tuned, network = self.inputs.request.tuned, self.inputs.request.network
        size = {"nodes": network.count, "links": network.link_count}
        return {"method": tuned.method, **size, **tuned.details, "rate": tuned.rate}

    def entries(self) -> Iterator[Entry]:
        """Read back from disk, one pass at a time."""
        self._lines.seek(0)
        return map(json.loads, self._lines)

    def write_json(self, file: TextIO) -> None:
        processes = self._saved.processes
        head = {
            "format": FORMAT,
            "command": self.command,
            "complete": self.is_complete,
            "plan": self.plan,
            "nodes": [vars(processes.get(n) or Process(n)) for n in self.inputs.request.names],
            "lost": [vars(loss) for loss in self.lost],
        }
        if (median := self.tally.median_error) is not None:
            head["median_error"] = median
        file.write(json.dumps(head, allow_nan=False).removesuffix("}") + ', "epochs": [')
        self._lines.seek(0)
        for place, line in enumerate(self._lines):
            file.write(f"{',' * bool(place)}\n{line.decode().rstrip()}")
        file.write("]}\n")

    @property
    def _saved(self) -> Checkpoint:
        assert self._checkpoint is not None
        return self._checkpoint

    def _start(self, agreed: AgreedRun) -> None:
        request, kept = self.inputs.request, self.tally.epochs
        self._checkpoint = self._checkpoint or Checkpoint(agreed, lost=self.lost)
        if self._settings.verify and self.inputs.sources:
            sources = self.inputs.sources
            self._centre = FusionCentre(sources, agreed.hypotheses, request.prior, agreed.motion)
        if self._out is None:
            self._lines = self._open_files.enter_context(tempfile.TemporaryFile("a+b"))  # noqa: SIM115
        else:
            self._open_folder(self._out, kept)
        self.has_started = True

    def _open_folder(self, out: Path, kept: int) -> None:
        nodes = len(self.inputs.request.names) if self._settings.all_beliefs else None
        self._lines = self._open_files.enter_context((out / files.EPOCHS_FILE).open("a+b"))
        if not kept:
            self._lines.truncate(0)
        self._folder = files.Folder(out, self.agreed.hypotheses, nodes, kept)
        self._open_files.enter_context(closing(self._folder))
        for entry in self.entries():
            self._folder.add_estimate(entry)

    def _close_epoch(self, closed: Closed) -> None:
        entry = entry_for(closed, self.inputs, self.agreed.hypotheses)
        if self._centre is not None:
            self._verify(self._centre, closed, entry)
        if self._folder is not None:
            self._folder.add_beliefs(closed)
            self._folder.add_estimate(entry)
        # Last, since this line is what puts the epoch on record.
        self._lines.write(json.dumps(entry, allow_nan=False).encode() + b"\n")
        self._lines.flush()
        self._count(entry)

    def _verify(self, centre: FusionCentre, closed: Closed, entry: Entry) -> None:
        posterior = centre.posterior(closed.epoch, entry["excluded"])
        centre.advance(posterior)
        if not closed.parts:
            return
        reports = closed.parts[0].reports.values()
        sent = [
            each.posterior for each in reports if each.contradictory or each.posterior is not None
        ]
        entry["verified_error"] = max(distance(belief, posterior) for belief in sent)

    def _count(self, entry: Entry) -> None:
        misses = entry["error_bound"] > self._settings.bound_allowed
        self.tally.add(entry, misses_tolerance=misses)

    def _save(self) -> None:
        if self._out:
            self._saved.save(self._out, self.inputs.request)

    def _write_result(self) -> None:
        if self._is_written or not (self.has_started and self._out):
            return
        self._is_written = True
        self._save()
        with files.replacing(self._out / files.RESULT_FILE) as file:
            self.write_json(file)
        for finisher in self.finishers:
            finisher(self, self._out)


def _parsed(line: bytes) -> Entry:
    try:
        return dict(json.loads(line))
    except (ValueError, TypeError):
        raise InputError("it is damaged") from None
