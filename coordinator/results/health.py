"""Finds sensors that seem wrong, from the scores in the nodes' reports. It changes no belief."""

import logging
import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean, median

from coordinator.results.findings import Findings, Suspect
from coordinator.results.track_watch import TrackWatch
from node_agent.epochs.entries import Entry
from node_agent.epochs.wording import when_in
from node_agent.fusion.health import Sensing
from node_agent.fusion.run import Run
from node_agent.protocol.messages import Hello, Report

log = logging.getLogger("beliefmesh")

WINDOW = 20
"""Sensors are judged by a median over so many epochs, so that a few outliers do not count."""
_SCORE_MAX = 3.0
_REPEATS_MAX = 4.0
_WITNESSES_MIN = 4
"""With fewer other sensors, one that is wrong drags the rest along."""
_GROSS, _GROSS_EPOCHS = 10.0, 3
"""A misfit of this many times the noise is reported after so few epochs."""
_MISSED_MAX = 20.0
"""A receiver is taken for dead once it has missed so many expected hearings in a row."""
_UNEXPLAINED_MAX = 10
"""A misfit that the nodes find is reported once it has lasted for so many epochs with readings."""
_CHECK_LABELS = (
    "the target may be in a place that the calibration never saw; if not, check that the readings "
    "have the units that it learned, and that no sensor has been moved or replaced"
)
_TRY_STUDENT = '; if one is at fault, noise = "student" withstands it and can name it'
_CHECK = (
    "check the units, the sign and the convention of the readings, the sensors' positions and "
    "sigmas, and that a grid is fine enough and covers the target"
)


class HealthWatch:
    """Judges the sensors epoch by epoch, and adds what it finds to a run's `Findings`."""

    def __init__(self, findings: Findings, run: Run) -> None:
        self._findings, self._run, self._axes = findings, run, run.space.axes
        self._missed: dict[int, float] = {}
        """For each node, the hearings that were expected of it since it last had one."""
        self._dead: dict[str, None] = {}
        self._are_robust = False
        """Whether every sensor that had a reading in the latest epoch has heavy tails."""
        self._judged = self._unexplained = 0
        """The epochs with readings, and in how many of the latest the nodes have found a misfit."""
        self._scores: dict[int, deque[float]] = {}
        self._misfits: deque[tuple[float, float]] = deque(maxlen=WINDOW)
        """Each pair is an epoch's chi-square per degree of freedom, and the limit for that."""
        self.robust: set[int] = set()
        """These nodes' noise has heavy tails. A sensor is blamed only if all are of this kind."""
        self.suspected: dict[str, None] = {}
        """The keys name the sensors that are suspect now, in the order in which they became so."""
        self.has_misfit = False
        self._track = TrackWatch(findings, run)

    def note_members(self, members: Iterable[Hello], names: Sequence[str]) -> None:
        """Learn from the members of a new plan which of them are robust."""
        hellos = list(members)
        if not self._run.has_sensors and any(hello.run.has_sensors for hello in hellos):
            log.warning(
                "this run began without sensors, so it has no presence and no check on their "
                "health; start a new run to get those"
            )
        robust = {hello.name for hello in hellos if hello.is_robust}
        self.robust = {index for index, name in enumerate(names) if name in robust}

    def add(
        self, epoch: int, reports: Mapping[int, Report], heard: int, names: Sequence[str]
    ) -> None:
        """Judge one more epoch, from the reports of nodes that fused the same data."""
        found = {index: report.sensing for index, report in reports.items() if report.sensing}
        checks = {index: each.agreement for index, each in found.items() if each.agreement}
        quiet = next(iter(reports.values())).quiet
        for index, sensing in found.items():
            self._note_hearing(index, names[index], sensing, bool(quiet >> index & 1), epoch)
        self._track.add(epoch, next(iter(found.values()), None))
        has_misfit = any(each.has_misfit for each in found.values())
        if heard or not has_misfit:
            self._judged += 1 if heard else 0
            self._unexplained = self._unexplained + 1 if has_misfit else 0
        are_robust = self._are_robust = all(
            index in self.robust for index in found if not quiet >> index & 1
        )
        # Where no hypothesis explains the readings, the others' belief is no witness.
        if are_robust and len(checks) > _WITNESSES_MIN and not has_misfit:
            for index, (score, _, _) in checks.items():
                scores = self._scores.setdefault(index, deque(maxlen=WINDOW))
                scores.append(score)
                if len(scores) == WINDOW:
                    self._judge(names[index], scores, epoch)
        if self._axes and len(checks) == heard > self._axes:
            freedom = heard - self._axes
            _, chi_square, _ = next(iter(checks.values()))
            weight = fmean(own for _, _, own in checks.values())
            self._misfits.append((chi_square / weight / freedom, _misfit_limit(freedom, weight)))
            self._judge_all(epoch, _GROSS_EPOCHS, are_robust)
        if self._unexplained >= _UNEXPLAINED_MAX:
            self._report_unexplained(epoch)

    def add_to_entry(self, entry: Entry) -> None:
        """Write into an entry what is wrong with the sensors now, if anything is."""
        if self.suspected or self._dead:
            entry["suspects"] = list(self.suspected | self._dead)
        if self.has_misfit or self._unexplained:
            entry["misfit"] = True

    def finish(self, epoch: int) -> None:
        """Judge a run that was too short for the usual tests, on the epochs that it had."""
        if 0 < len(self._misfits) < _GROSS_EPOCHS:
            self._judge_all(epoch, 1, bool(self.robust))
        self._track.finish(epoch)
        if 2 * self._unexplained > self._judged:
            self._report_unexplained(epoch)

    def _note_hearing(
        self, index: int, name: str, sensing: Sensing, is_quiet: bool, epoch: int
    ) -> None:
        if not is_quiet:
            self._missed.pop(index, None)
            self._dead.pop(name, None)
            return
        self._missed[index] = missed = self._missed.get(index, 0.0) + sensing.missed
        if missed >= _MISSED_MAX:
            self._dead[name] = None
            self._accuse(
                name,
                epoch,
                "it has stayed silent while the others put the target where it hears best; check "
                "that it has power and that its readings arrive",
            )

    def _accuse(self, name: str, epoch: int, why: str) -> None:
        if all(suspect.name != name for suspect in self._findings.suspects):
            self._findings.add_suspect(Suspect(name, epoch, why))
            log.warning("sensor %s is suspect from %s: %s", name, when_in(self._run, epoch), why)

    def _report_unexplained(self, epoch: int) -> None:
        if self._findings.misfit is None:
            what, check = ("position", _CHECK) if self._axes else ("label", _CHECK_LABELS)
            check += "" if self._are_robust else _TRY_STUDENT
            self._findings.add_misfit(
                f"no {what} explains the readings, in {when_in(self._run, epoch)}; {check}"
            )
            log.warning("%s", self._findings.misfit)

    def _judge(self, name: str, scores: deque[float], epoch: int) -> None:
        size = median(map(abs, scores))
        if size <= _SCORE_MAX:
            # A suspect is cleared only well below the limit, so that it does not come and go.
            if size < 0.8 * _SCORE_MAX:
                self.suspected.pop(name, None)
            return
        self.suspected[name] = None
        self._accuse(
            name,
            epoch,
            f"by all the other sensors' account it reads {size:.1f} sigma "
            f"{_direction_of(median(scores))}, as a median over {WINDOW} epochs; check its "
            "position, its calibration and what stands in its way",
        )

    def _judge_all(self, epoch: int, epochs_min: int, are_robust: bool) -> None:
        ratios = [ratio for ratio, _ in self._misfits]
        is_gross = (
            len(ratios) >= epochs_min
            and min(ratios[-_GROSS_EPOCHS:]) > _GROSS
            and median(ratios) > _GROSS
        )
        is_lasting = (
            len(ratios) == WINDOW and median(ratio / most for ratio, most in self._misfits) > 1
        )
        self.has_misfit = is_gross or is_lasting
        if self.has_misfit and self._findings.misfit is None:
            robustly = "" if are_robust else _TRY_STUDENT
            self._findings.add_misfit(
                f"the sensors contradict each other, by {median(ratios):.3g} times what "
                f"their noise explains, in {when_in(self._run, epoch)}; {_CHECK}{robustly}"
            )
            log.warning("%s", self._findings.misfit)


def _misfit_limit(freedom: int, weight: float) -> float:
    """Return the chi-square per degree of freedom that a window's median may reach by chance.

    A low weight says that errors repeat themselves, and the median then strays further from 1.
    """
    repeats = min(max(1 / weight, 1.0), _REPEATS_MAX)
    return 1 + (0.55 + 1.5 / freedom) * math.sqrt(repeats)


def _direction_of(score: float) -> str:
    """Say which way a suspect errs. One that errs both ways has a median score near zero."""
    if abs(score) < _SCORE_MAX:
        return "off"
    return "too high" if score > 0 else "too low"
