"""The record of a run. It hands each piece of the supervisor's news to the parts that need it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self, TextIO

import coordinator.results.folder as files
from coordinator.inputs.loading import Inputs
from coordinator.results import result_json, resuming, smoothed_files
from coordinator.results.checkpoint import Checkpoint
from coordinator.results.entries import entry_for
from coordinator.results.events import Loss, MeshEvents
from coordinator.results.health import HealthWatch
from coordinator.results.outcome import Outcome
from coordinator.results.run_log import RunLog
from coordinator.results.smoothing import Smoothed, Smoother
from coordinator.results.store import Store
from coordinator.results.tally import Tally
from coordinator.results.verification import Verifier
from coordinator.supervision.news import (
    Closed,
    ClosedEpoch,
    Lost,
    News,
    Part,
    Planned,
    Started,
    Wired,
)
from coordinator.supervision.request import AgreedRun, StartState
from node_agent.epochs.entries import Entry, EntryMaker
from node_agent.epochs.wording import contradiction
from node_agent.errors import BeliefmeshError, ExitStatus
from node_agent.files.writing import WriteError, replacing


class RunRecorder:
    """Keeps the record of one run. Epochs go to disk as they close, so memory stays flat.

    Call `begin`, then `take` with each piece of news, and then `finish`. No file in `--out` is
    touched until the run has started, so a false start loses nothing.
    """

    def __init__(self, inputs: Inputs, command: str = "") -> None:
        self.inputs = inputs
        self.command = command
        self.settings = inputs.request.settings
        self.tally = Tally()
        self.watchers: list[Callable[[News], None]] = []
        """Each of these is called with every piece of news."""
        self.readers: list[Callable[[list[Entry], list[ClosedEpoch]], None]] = []
        """Each of these is called with epochs once they are on record."""
        self.finishers: list[Callable[[RunRecorder, Path], None]] = []
        """Each of these may add to the `--out` folder once result.json is there."""
        self.has_started = False
        self.smoothed: Smoothed | None = None
        """With `--smooth`, this is the smoothed track once the run has ended."""
        self._smoother: Smoother | None = None
        self._out = self.settings.out
        self._log = RunLog()
        self._events = MeshEvents(list(inputs.request.names))
        """Once the run has started or been resumed, this is the checkpoint itself."""
        self._checkpoint: Checkpoint | None = None
        self._verifier: Verifier | None = None
        self._failure: BeliefmeshError | None = None
        self._is_written = False
        self._open_files = ExitStack()
        if self._out:
            self._open_files.enter_context(files.claimed(self._out))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        """Close the files. An interrupted run still gets its result.json, and can be resumed."""
        with self._open_files:
            if not isinstance(error, WriteError):
                self._write_result()

    # What happens.

    def begin(self, *, resume: bool = False) -> StartState | None:
        """Return the state from which to take a run up again, or None to start a new one.

        A run may turn out to be over, and to lack only its last files. Then those are written
        here, and `is_complete` becomes true.
        """
        if self._out is None:
            return None
        if self.settings.smooth:
            smoothed_files.check_has_room(self._out)
        if not resume:
            resuming.check_may_be_replaced(self._out)
            return None
        saved = resuming.checkpoint_to_resume(self._out, self.inputs.request)
        if saved is None:
            return None
        self._events = self._checkpoint = saved
        bound_allowed = self.settings.suited_to(saved.agreed.run.space).bound_allowed
        for entry in resuming.recovered_entries(self._out):
            self.tally.add(entry, bound_allowed)
        if saved.is_finished:
            self._start(saved.agreed)
            self.finish(None)
        return StartState(
            saved.agreed, saved.generation, self._open_epoch, saved.members, saved.names
        )

    def take(self, news: News) -> None:
        """Record a piece of the supervisor's news, and pass it on to the watchers."""
        request = self.inputs.request
        self._log.tell(
            news, len(request.names), self.agreed.run if self.has_started else request.run
        )
        match news:
            case Closed():
                self._close(news)
            case Wired(_, names):
                self._events.note_names(names)
                if self.has_started:
                    self._save()
                    self._store.make_room_for(len(names))
            case Started(agreed):
                self._start(agreed)
            case Planned():
                self._events.note_plan(news, self._open_epoch)
                self.health.note_members(news.members, self.names)
                self._save()
            case Lost():
                self._events.note_loss(Loss.of(news))
                if self.has_started:
                    self._save()
        for watcher in self.watchers:
            watcher(news)

    def finish(self, failure: BeliefmeshError | None) -> None:
        """End the run and write its results. `failure` is what stopped it early, if anything."""
        self._failure = failure
        if self.has_started:
            self.saved.note_end(has_failed=failure is not None)
            self.health.finish(self._open_epoch - 1)
            if self._smoother is not None:
                self.smoothed = self._smoother.smooth(self._store, self._maker, self.inputs)
            self._write_result()
            if self._smoother is not None and self.is_complete:
                self._smoother.drop_tails()

    # What came of it.

    @property
    def saved(self) -> Checkpoint:
        """The run's checkpoint, which exists once the run has started or been resumed."""
        assert self._checkpoint is not None
        return self._checkpoint

    @property
    def agreed(self) -> AgreedRun:
        return self.saved.agreed

    @property
    def names(self) -> list[str]:
        """The names of all nodes that the run has had, by index."""
        return self._events.names

    @property
    def lost(self) -> list[Loss]:
        return self._events.lost

    @property
    def is_complete(self) -> bool:
        """Whether the run reached its end, and was neither interrupted nor stopped by a failure."""
        return self._checkpoint is not None and self._checkpoint.is_finished

    @property
    def epochs_kept(self) -> int:
        """The number of epochs on disk. A live run drops those that are older than `--keep`."""
        return self._store.rows

    @property
    def error(self) -> BeliefmeshError | None:
        return self._outcome.error

    @property
    def exit_status(self) -> ExitStatus:
        return self._outcome.exit_status

    @property
    def tuning(self) -> dict[str, Any]:
        """The method's name and figures, as result.json has them under `plan`."""
        return result_json.tuning_of(self.inputs.request)

    @property
    def plan(self) -> dict[str, Any]:
        """The released name of `tuning`."""
        return self.tuning

    def entries(self) -> Iterator[Entry]:
        """Read the entries back from disk, the oldest first."""
        return self._store.entries()

    def write_json(self, file: TextIO) -> None:
        """Write the text of result.json to `file`."""
        scores = self.smoothed.scores if self.smoothed else None
        head = result_json.head_of(
            self.command, self.inputs.request, self.saved, self.tally, scores
        )
        result_json.write(file, head, self._store.lines)

    @property
    def _outcome(self) -> Outcome:
        first, counts = (
            self.tally.first_contradictory,
            (self.tally.contradictory, self.tally.epochs),
        )
        return Outcome(
            breach=self._verifier.breach if self._verifier else None,
            failure=self._failure,
            contradiction=None if first is None else contradiction(self.agreed.run, first, *counts),
            is_degraded=self.has_started and bool(self.lost or self.tally.degraded),
            is_live=self._checkpoint is not None and self.agreed.run.is_live,
        )

    @property
    def _open_epoch(self) -> int:
        """The first epoch that is not yet on record."""
        return self.tally.last[-1]["epoch"] + 1 if self.tally.last else self.agreed.first_epoch

    def _start(self, agreed: AgreedRun) -> None:
        request, out = self.inputs.request, self._out
        self.settings = settings = self.settings.suited_to(agreed.run.space)
        if out is not None:
            keeps_tails = self._checkpoint is not None and settings.smooth
            smoothed_files.remove_stale(out, keeps_tails=keeps_tails)
        if self._checkpoint is None:
            if out is not None:
                files.remove(out, files.EPOCHS_FILE, files.CHECKPOINT_FILE)
            self._events = self._checkpoint = Checkpoint(
                agreed=agreed, names=self.names, present=list(request.names), lost=self.lost
            )
        if out is not None:
            files.remove(out, files.RESULT_FILE, files.REPORT_FILE)
        self._maker = EntryMaker(agreed.run, settings.bound_allowed)
        self.health = HealthWatch(self.saved.findings, agreed.run)
        if settings.verify and self.inputs.sources:
            self._verifier = Verifier(self.inputs.sources, agreed, request.run.prior)
        nodes = len(self.names) if settings.all_beliefs else None
        if settings.smooth:
            # Smoothing reads the arrays back, so it needs a folder even if the user keeps none.
            out = out or Path(self._open_files.enter_context(TemporaryDirectory()))
            self._smoother = Smoother(out, agreed, self.tally.epochs)
            self._open_files.enter_context(closing(self._smoother))
        self._store = Store(out, agreed, nodes, self.tally.epochs, settings.keep)
        self._open_files.enter_context(closing(self._store))
        self._save()
        self.has_started = True

    def _close(self, closed: Closed) -> None:
        """Put epochs on record, and then tell the readers of them."""
        entries, skipped_before = [], self.tally.skipped
        for each in closed.epochs:
            previous = self.tally.last[-1] if self.tally.last else None
            entry = entry_for(each, self._maker, self.inputs, self.names, closed.relays, previous)
            if each.parts:
                self._examine(each.parts[0], entry)
            if self._verifier is not None:
                if self.lost:
                    self._verifier.note_fault()
                self._verifier.add_to_entry(entry, each, self.names)
            self.tally.add(entry, self._maker.bound_allowed)
            entries.append(entry)
        if self._smoother is not None:
            self._smoother.add(closed.epochs)
        self._store.add(closed.epochs, entries)
        if self.tally.skipped > skipped_before:
            self._log.warn_of_skips(self.tally.skipped)
        for reader in self.readers:
            reader(entries, closed.epochs)

    def _examine(self, main: Part, entry: Entry) -> None:
        """Look in an epoch's largest part for a rewiring and for faulty sensors."""
        findings_before = self.saved.findings.count
        in_topology = main.first.members | main.first.excluded
        is_rewired = self._events.note_present(entry["epoch"], in_topology)
        if self.agreed.run.has_sensors:
            self.health.add(entry["epoch"], main.reports, entry["heard"], self.names)
            self.health.add_to_entry(entry)
        if is_rewired or self.saved.findings.count > findings_before:
            self._save()

    def _save(self) -> None:
        if self._out:
            self.saved.save(self._out, self.inputs.request)

    def _write_result(self) -> None:
        if self._is_written or not (self.has_started and self._out):
            return
        self._is_written = True
        self._store.trim(self._open_epoch - 1)
        self._save()
        with replacing(self._out / files.RESULT_FILE) as file:
            self.write_json(file)
        for finisher in self.finishers:
            finisher(self, self._out)
