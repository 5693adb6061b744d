"""Which sensors seem wrong, from the scores in the nodes' reports. It is advice, and only that."""

import logging
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median

from node_agent.protocol.messages import Report

log = logging.getLogger("beliefmesh")

WINDOW = 20
"""Epochs, over which a median passes over outliers."""
_SCORE_MAX = 3.0
_WITNESSES_MIN = 4
"""With fewer other sensors, one that is wrong drags the rest along."""
_GROSS, _GROSS_EPOCHS = 10.0, 3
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
    """What to check, if the sensors as a whole have contradicted each other."""


class HealthWatch:
    def __init__(self, findings: Findings, axes: int) -> None:
        self._findings, self._axes = findings, axes
        self._scores: dict[int, deque[float]] = {}
        self._misfits: deque[tuple[float, float]] = deque(maxlen=WINDOW)
        """Each epoch's chi-square for a degree of freedom, and what sound sensors stay under."""
        self.robust: set[int] = set()
        """The nodes whose noise has heavy tails. Only among those can one be blamed."""
        self.suspected: dict[str, None] = {}
        """Those under suspicion now."""
        self.has_misfit = False

    def add(
        self, epoch: int, reports: Mapping[int, Report], heard: int, names: Sequence[str]
    ) -> None:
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
            self._misfits.append((next(iter(checks.values()))[1] / freedom, 1.55 + 1.5 / freedom))
            self._judge_all(epoch, _GROSS_EPOCHS, are_robust)

    def finish(self, epoch: int) -> None:
        """A run of an epoch or two is judged on what there is."""
        if 0 < len(self._misfits) < _GROSS_EPOCHS:
            self._judge_all(epoch, 1, bool(self.robust))

    def _judge(self, name: str, scores: deque[float], epoch: int) -> None:
        size = median(map(abs, scores))
        if size <= _SCORE_MAX:
            if size < 0.8 * _SCORE_MAX:  # so that one at the edge does not come and go
                self.suspected.pop(name, None)
            return
        self.suspected[name] = None
        if all(suspect.name != name for suspect in self._findings.suspects):
            way = (
                "off"
                if abs(median(scores)) < _SCORE_MAX
                else "too high"
                if median(scores) > 0
                else "too low"
            )
            why = (
                f"by all the other sensors' account it reads {size:.1f} sigma {way}, as a median "
                f"over {WINDOW} epochs; check its position, its calibration and what stands "
                "in its way"
            )
            self._findings.suspects.append(Suspect(name, epoch, why))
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
            self._findings.misfit = (
                f"the sensors contradict each other, by {median(ratios):.3g} times what "
                "their noise "
                f"explains, in epoch {epoch}; {_CHECK}{robustly}"
            )
            log.warning("%s", self._findings.misfit)
