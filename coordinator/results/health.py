"""Finds sensors that seem wrong, from the scores in the nodes' reports. It changes no belief."""

import logging
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median

from node_agent.epochs.entries import Entry
from node_agent.protocol.messages import Hello, Report

log = logging.getLogger("beliefmesh")

WINDOW = 20
"""Sensors are judged by a median over so many epochs, so that a few outliers do not count."""
_SCORE_MAX = 3.0
_WITNESSES_MIN = 4
"""With fewer other sensors, one that is wrong drags the rest along."""
_GROSS, _GROSS_EPOCHS = 10.0, 3
"""A misfit of this many times the noise is reported after so few epochs."""
_CHECK = (
    "check the units, the sign and the convention of the readings, the sensors' positions and "
    "sigmas, and that a grid is fine enough and covers the target"
)


@dataclass(frozen=True)
class Suspect:
    name: str
    epoch: int
    why: str


@dataclass
class Findings:
    """All that a run has found so far."""

    suspects: list[Suspect] = field(default_factory=list)
    misfit: str | None = None
    """If the sensors as a whole have contradicted each other, this says what to check."""

    @property
    def count(self) -> int:
        """The number of findings, which never falls."""
        return len(self.suspects) + (0 if self.misfit is None else 1)

    def add_suspect(self, suspect: Suspect) -> None:
        self.suspects.append(suspect)

    def add_misfit(self, advice: str) -> None:
        self.misfit = advice


class HealthWatch:
    """Judges the sensors epoch by epoch, and adds what it finds to a run's `Findings`."""

    def __init__(self, findings: Findings, axes: int) -> None:
        self._findings, self._axes = findings, axes
        self._scores: dict[int, deque[float]] = {}
        self._misfits: deque[tuple[float, float]] = deque(maxlen=WINDOW)
        """Each pair is an epoch's chi-square per degree of freedom, and the limit for that."""
        self.robust: set[int] = set()
        """These nodes' noise has heavy tails. A sensor is blamed only if all are of this kind."""
        self.suspected: dict[str, None] = {}
        """The keys name the sensors that are suspect now, in the order in which they became so."""
        self.has_misfit = False

    def note_members(self, members: Iterable[Hello], names: Sequence[str]) -> None:
        """Learn from the members of a new plan which of them are robust."""
        robust = {hello.name for hello in members if hello.is_robust}
        self.robust = {index for index, name in enumerate(names) if name in robust}

    def add(
        self, epoch: int, reports: Mapping[int, Report], heard: int, names: Sequence[str]
    ) -> None:
        """Judge one more epoch, from the reports of nodes that fused the same data."""
        checks = {index: report.health for index, report in reports.items() if report.health}
        are_robust = checks.keys() <= self.robust
        if are_robust and len(checks) > _WITNESSES_MIN:
            for index, (score, _) in checks.items():
                scores = self._scores.setdefault(index, deque(maxlen=WINDOW))
                scores.append(score)
                if len(scores) == WINDOW:
                    self._judge(names[index], scores, epoch)
        if self._axes and len(checks) == heard > self._axes:
            freedom = heard - self._axes
            _, chi_square = next(iter(checks.values()))
            self._misfits.append((chi_square / freedom, 1.55 + 1.5 / freedom))
            self._judge_all(epoch, _GROSS_EPOCHS, are_robust)

    def add_to_entry(self, entry: Entry) -> None:
        """Write into an entry what is wrong with the sensors now, if anything is."""
        if self.suspected:
            entry["suspects"] = list(self.suspected)
        if self.has_misfit:
            entry["misfit"] = True

    def finish(self, epoch: int) -> None:
        """Judge a run that was too short for the usual tests, on the epochs that it had."""
        if 0 < len(self._misfits) < _GROSS_EPOCHS:
            self._judge_all(epoch, 1, bool(self.robust))

    def _judge(self, name: str, scores: deque[float], epoch: int) -> None:
        size = median(map(abs, scores))
        if size <= _SCORE_MAX:
            # A suspect is cleared only well below the limit, so that it does not come and go.
            if size < 0.8 * _SCORE_MAX:
                self.suspected.pop(name, None)
            return
        self.suspected[name] = None
        if all(suspect.name != name for suspect in self._findings.suspects):
            way = _direction_of(median(scores))
            why = (
                f"by all the other sensors' account it reads {size:.1f} sigma {way}, as a median "
                f"over {WINDOW} epochs; check its position, its calibration and what stands "
                "in its way"
            )
            self._findings.add_suspect(Suspect(name, epoch, why))
            log.warning("sensor %s is suspect from epoch %d: %s", name, epoch, why)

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
            robustly = (
                ""
                if are_robust
                else '; if one is at fault, noise = "student" withstands it and can name it'
            )
            self._findings.add_misfit(
                f"the sensors contradict each other, by {median(ratios):.3g} times what "
                f"their noise explains, in epoch {epoch}; {_CHECK}{robustly}"
            )
            log.warning("%s", self._findings.misfit)


def _direction_of(score: float) -> str:
    """Say which way a suspect errs. One that errs both ways has a median score near zero."""
    if abs(score) < _SCORE_MAX:
        return "off"
    return "too high" if score > 0 else "too low"
