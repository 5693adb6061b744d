"""The record of a run. Epochs go to disk as they close, so memory stays flat."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Self, TextIO

import coordinator.results.folder as files
from coordinator.inputs.loading import Inputs
from coordinator.results import retention
from coordinator.results.checkpoint import (
    EVENTS_KEPT,
    FORMAT,
    Checkpoint,
    Loss,
    Process,
    holds_live_run,
)
from coordinator.results.entries import Tally, entry_for
from coordinator.results.epoch_lines import EpochLines
from coordinator.results.health import HealthWatch
from coordinator.results.store import Store
from coordinator.results.verification import Verifier
from coordinator.supervision.news import (
    Closed,
    ClosedEpoch,
    Joined,
    Link,
    Lost,
    News,
    Notice,
    Planned,
    Started,
    Wired,
)
from coordinator.supervision.request import AgreedRun, StartState
from node_agent.epochs.entries import Entry, EntryMaker
from node_agent.errors import BeliefmeshError, ContradictoryEvidence, ExitStatus, InputError
from node_agent.files.writing import WriteError, replacing
from node_agent.fusion.spaces import axes_of
from node_agent.protocol.drops import DropLog
from node_agent.protocol.roster import names_in

log = logging.getLogger("beliefmesh")

_TOO_SLOW = (
    "the mesh did not keep up with the clock, or was away; if this goes on, a longer --period, "
    "--method tree or fewer hypotheses would help"
)


class RunRecorder:
    """Nothing in `--out` is touched until the run has started, so a false start loses nothing."""

    def __init__(self, inputs: Inputs, command: str = "") -> None:
        self.inputs = inputs
        self.command = command
        self.settings = inputs.request.settings
        self.tally = Tally()
        self.lost: list[Loss] = []
        self.names = list(inputs.request.names)
        """Every node that the run has had."""
        self.watchers: list[Callable[[News], None]] = []
        self.readers: list[Callable[[list[Entry], list[ClosedEpoch]], None]] = []
        """Each hears of epochs once they are on record."""
        self.finishers: list[Callable[[RunRecorder, Path], None]] = []
        """Each adds to the `--out` folder once result.json is there."""
        self.has_started = False
        self._out = self.settings.out
        self._failure: BeliefmeshError | None = None
        self._is_written = False
        self._checkpoint: Checkpoint | None = None
        self._verifier: Verifier | None = None
        self._down: set[Link] = set()
        self._everyone = 0
        self._skips = DropLog()
        self._open_files = ExitStack()
        if self._out:
            self._open_files.enter_context(files.claimed(self._out))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        """An interrupted run still gets its result.json, and can be resumed."""
        with self._open_files:
            if not isinstance(error, WriteError):
                self._write_result()

    # What happens.

    def begin(self, *, resume: bool = False) -> StartState | None:
        """Where to take the run up, if there is one to resume.

        If that turns out to be over but for its last files, they are written and it `is_complete`.
        """
        out = self._out
        if out is None or not (out / files.EPOCHS_FILE).exists():
            return None
        if not resume:
            if holds_live_run(out):
                raise InputError(
                    f"{out} holds the history of a live run; add --resume to go on with it, or "
                    "delete it"
                )
            return None
        if not ((out / files.CHECKPOINT_FILE).exists() or (out / files.EPOCHS_FILE).stat().st_size):
            return None
        saved = Checkpoint.load(out, self.inputs.request)
        is_over = saved.is_finished = saved.is_finished and not saved.agreed.run.is_live
        if is_over and (out / files.RESULT_FILE).exists() and (out / files.REPORT_FILE).exists():
            raise InputError(
                f"that run is over, and {out} has all its results; without --resume a new run "
                "replaces them"
            )
        self._checkpoint, self.lost, self.names = saved, saved.lost, saved.names
        retention.settle(out)
        bound_allowed = self.settings.suited_to(saved.agreed.run.space).bound_allowed
        with closing(EpochLines(out / files.EPOCHS_FILE)) as lines:
            for entry in lines.recover():
                self.tally.add(entry, bound_allowed)
        if is_over:
            self._start(saved.agreed)
            self.finish(None)
        return StartState(
            saved.agreed, saved.generation, self._open_epoch, saved.members, saved.names
        )

    def take(self, news: News) -> None:
        match news:
            case Closed():
                self._close(news)
            case Notice(text, is_warning):
                log.log(logging.WARNING if is_warning else logging.INFO, "%s", text)
            case Joined(name, address, count):
                nodes = len(self.inputs.request.names)
                log.info("%s joined from %s (%d of %d)", name, address, count, nodes)
            case Wired(_, names):
                self.names[:] = names
                if self.has_started:
                    self._save()
                    self._store.make_room_for(len(names))
            case Started(agreed):
                self._start(agreed)
            case Planned():
                self._note_plan(news)
            case Lost(name, cause, after_s, epoch):
                self.lost.append(Loss(name, epoch, round(after_s, 3), cause))
                log.warning("lost %s", self.lost[-1])
                del self.lost[:-EVENTS_KEPT]
                if self.has_started:
                    self._save()
        for watcher in self.watchers:
            watcher(news)

    def finish(self, failure: BeliefmeshError | None) -> None:
        self._failure = failure
        if self.has_started:
            # A run that lost all its nodes can be resumed if they are alive after all.
            self.saved.is_finished = failure is None
            self.health.finish(self._open_epoch - 1)
            self._write_result()

    # What came of it.

    @property
    def saved(self) -> Checkpoint:
        assert self._checkpoint is not None
        return self._checkpoint

    @property
    def agreed(self) -> AgreedRun:
        return self.saved.agreed

    @property
    def is_complete(self) -> bool:
        """False if the run was interrupted or failed."""
        return self._checkpoint is not None and self._checkpoint.is_finished

    @property
    def epochs_kept(self) -> int:
        """Fewer than the tally's once a live run has outlasted `--keep`."""
        return self._store.rows

    @property
    def error(self) -> BeliefmeshError | None:
        if self._verifier and self._verifier.breach:
            return BeliefmeshError(self._verifier.breach)
        epoch = self.tally.first_contradictory
        return self._failure or (
            None if epoch is None or self.agreed.run.is_live else ContradictoryEvidence(epoch)
        )

    @property
    def exit_status(self) -> ExitStatus:
        """Faults are routine in a live run, so they do not make it fail."""
        if (error := self.error) is not None:
            return error.exit_status
        is_degraded = (
            self.has_started and not self.agreed.run.is_live and (self.lost or self.tally.degraded)
        )
        return ExitStatus.DEGRADED if is_degraded else ExitStatus.OK

    @property
    def plan(self) -> dict[str, Any]:
        tuned, network = self.inputs.request.tuned, self.inputs.request.network
        size = {"nodes": network.count, "links": network.link_count}
        return {"method": tuned.method, **size, **tuned.details, "rate": tuned.rate}

    def entries(self) -> Iterator[Entry]:
        """Read back from disk."""
        return self._store.entries()

    def write_json(self, file: TextIO) -> None:
        saved, tally = self.saved, self.tally
        head = {
            "format": FORMAT,
            "command": self.command,
            "complete": self.is_complete,
            "plan": self.plan,
            "nodes": [vars(saved.processes.get(name) or Process(name)) for name in self.names],
            "lost": [vars(loss) for loss in self.lost],
            "failed_links": saved.failed_links,
            "rewirings": saved.rewirings,
            "suspects": [vars(suspect) for suspect in saved.findings.suspects],
            "misfit": saved.findings.misfit is not None,
        }
        where_known = {
            "advice": saved.findings.misfit,
            "period": saved.agreed.run.period_s,
            "skipped": tally.skipped if saved.agreed.run.is_live else None,
            "median_error": tally.median_error,
            "rms_error": tally.rms_error,
            "accuracy": tally.accuracy,
        }
        head |= {key: value for key, value in where_known.items() if value is not None}
        file.write(json.dumps(head, allow_nan=False).removesuffix("}") + ', "epochs": [')
        for place, line in enumerate(self._store.lines):
            file.write(f"{',' * bool(place)}\n{line.decode()}")
        file.write("]}\n")

    @property
    def _open_epoch(self) -> int:
        return self.tally.last[-1]["epoch"] + 1 if self.tally.last else self.agreed.first_epoch

    def _start(self, agreed: AgreedRun) -> None:
        request, out = self.inputs.request, self._out
        self.settings = settings = self.settings.suited_to(agreed.run.space)
        if out is not None:
            earlier = [] if self._checkpoint else [files.EPOCHS_FILE, files.CHECKPOINT_FILE]
            files.remove(out, *earlier, files.RESULT_FILE, files.REPORT_FILE)
        self._checkpoint = self._checkpoint or Checkpoint(
            agreed, self.names, list(request.names), lost=self.lost
        )
        self._maker = EntryMaker(agreed.run, settings.bound_allowed)
        self.health = HealthWatch(self.saved.findings, axes_of(agreed.run.space))
        if settings.verify and self.inputs.sources:
            self._verifier = Verifier(self.inputs.sources, agreed, request.run.prior)
        nodes = len(self.names) if settings.all_beliefs else None
        self._store = Store(out, agreed, nodes, self.tally.epochs, settings.keep)
        self._open_files.enter_context(closing(self._store))
        self._save()
        self.has_started = True

    def _note_plan(self, plan: Planned) -> None:
        saved, hellos = self.saved, plan.members
        saved.generation, saved.members = plan.generation, [hello.name for hello in hellos]
        saved.processes |= {h.name: Process(h.name, h.host, h.pid) for h in hellos}
        saved.positions |= {h.name: h.position for h in hellos if h.position}
        robust = {hello.name for hello in hellos if hello.is_robust}
        self.health.robust = {index for index, name in enumerate(self.names) if name in robust}
        for link in sorted(set(plan.down) - self._down):
            saved.failed_links.append(
                {"nodes": [self.names[end] for end in link], "epoch": self._open_epoch}
            )
        del saved.failed_links[:-EVENTS_KEPT]
        self._down = set(plan.down)
        if plan.generation == 1:  # a node that was back in time for the start has missed nothing
            self.lost[:] = [loss for loss in self.lost if loss.name not in saved.members]
        self._save()

    def _close(self, closed: Closed) -> None:
        entries, skipped = [], self.tally.skipped
        for each in closed.epochs:
            entry = entry_for(each, self._maker, self.inputs, self.names, closed.relays)
            if each.parts:
                self._note_part(each, entry)
            if self._verifier is not None:
                self._verify(self._verifier, each, entry)
            self.tally.add(entry, self._maker.bound_allowed)
            entries.append(entry)
        self._store.add(closed.epochs, entries)
        if self.tally.skipped > skipped and self._skips.note(_TOO_SLOW, first=2):
            log.warning("passed over %s epochs so far: %s", f"{self.tally.skipped:,}", _TOO_SLOW)
        for reader in self.readers:
            reader(entries, closed.epochs)

    def _note_part(self, closed: ClosedEpoch, entry: Entry) -> None:
        main, saved, health = closed.parts[0], self.saved, self.health
        if (everyone := main.first.members | main.first.excluded) != self._everyone:
            self._everyone, before, now = everyone, saved.present, names_in(everyone, self.names)
            added, removed = sorted(set(now) - set(before)), sorted(set(before) - set(now))
            if added or removed:
                saved.rewirings.append({"epoch": closed.epoch, "added": added, "removed": removed})
                del saved.rewirings[:-EVENTS_KEPT]
                saved.present = now
                self._save()
        if saved.positions or health.robust:
            found = len(saved.findings.suspects), saved.findings.misfit
            health.add(closed.epoch, main.reports, entry["heard"], self.names)
            if health.suspected:
                entry["suspects"] = list(health.suspected)
            if health.has_misfit:
                entry["misfit"] = True
            if found != (len(saved.findings.suspects), saved.findings.misfit):
                self._save()

    def _verify(self, verifier: Verifier, closed: ClosedEpoch, entry: Entry) -> None:
        reports = closed.parts[0].reports if closed.parts else {}
        sent = {
            self.names[i]: r.posterior
            for i, r in reports.items()
            if r.contradictory or r.posterior is not None
        }
        verifier.is_disturbed |= bool(self.lost)
        distance = verifier.check(entry, sent)
        if sent:
            entry["verified_error"] = distance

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
