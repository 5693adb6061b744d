"""Tries sensors, a weight and a motion model on the survey, with the nodes' own filter."""

import itertools
import math
import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import cast

from coordinator.calibration.held_out import (
    Progress,
    filtered,
    observations_in,
    sums_in,
    with_short_gaps_filled,
)
from coordinator.calibration.maps import Fitted
from coordinator.calibration.survey import Survey
from coordinator.inputs.sections import space_moving_by
from coordinator.results.coverage import is_far_too_low
from coordinator.results.entries import add_true_place
from coordinator.results.scores import Scores
from node_agent.epochs.entries import Entry
from node_agent.fusion.certificate import EXACT
from node_agent.fusion.filter import Filtered, predict, update
from node_agent.fusion.motion import Motion
from node_agent.fusion.run import Run
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.spaces import Space
from node_agent.fusion.spaces.base import Terms
from node_agent.fusion.spaces.description import REGION_SHARE
from node_agent.limits import WEIGHT_MIN

_CELLS_MAX, _READINGS_MAX = 2_000_000, 2_400
"""A trial fuses at most this many grid cells, or a Gaussian's readings, to take a second or two."""
_EPOCHS_MIN, _EPOCHS_MAX = 20, 1_500
_TRIALS_MAX, _TANGENTS_MAX = 18, 60_000
"""The choice may spend this many trials or, with a Gaussian, this many linearizations."""
_UNTRACKED_READINGS_MAX, _UNTRACKED_EPOCHS_MIN = 360, 40
"""Without motion, a Gaussian searches for its target in every epoch, so fewer are affordable."""
_CELLS_AT_ONCE = 200_000
_PIECES, _PIECE_EPOCHS_MIN = 5, 50
_LENGTH_MIN_IN_RADII = 0.5
"""A Gaussian's maps must be at least this share of its median radius in length."""
_TAIL_DOF = 20
"""The loss takes errors to have Student's tails, so that one lost stretch does not decide it."""


@dataclass(frozen=True, eq=False)
class Sensors:
    """All the sensors, fitted in one way. Two of these are equal only if they are the same."""

    fitted: Mapping[str, Fitted]


@dataclass(frozen=True)
class Candidate:
    """One choice of sensors, weight and motion that can be tried."""

    sensors: Sensors
    weight: float
    """This is a factor on the weight that each sensor has."""
    motion: Motion | None

    def placed_in(self, space: Space, fold: int | None = None) -> dict[str, PlacedSensor]:
        """Return the sensors as they are without a fold, or else as the whole survey has them."""
        chosen = {
            name: own.whole if fold is None else own.without_fold[fold]
            for name, own in self.sensors.fitted.items()
        }
        return {
            name: replace(own, space=space, weight=_weighed(own.weight, self.weight))
            for name, own in chosen.items()
        }


@dataclass(frozen=True)
class Outcome:
    """How a candidate did on epochs that were held out of its fit."""

    epochs: int
    error: float
    """This and the radius are medians, in metres."""
    radius: float
    coverage: float | None
    """It is None if the target was never present."""
    is_too_sure: bool
    loss: float
    """This is minus the mean log-density of the truth, going by each estimate and its radius."""


class Trials:
    """Each epoch is fused with sensors that were fitted without its stretch, in one long run."""

    def __init__(
        self, survey: Survey, space: Space, period_s: float | None, progress: Progress
    ) -> None:
        self._survey, self._space, self._period_s = survey, space, period_s
        self._outcomes: dict[Candidate, Outcome] = {}
        self._tangents, self._progress = 0, progress
        self._kept_sums: dict[Sensors, list[Terms]] = {}
        at_once = max(1, _CELLS_AT_ONCE // space.width)
        self._batches: list[tuple[int, list[int]]] = []
        for fold, group in itertools.groupby(self._tried_epochs(), survey.fold_of):
            epochs = list(group)
            self._batches += [
                (fold, epochs[i : i + at_once]) for i in range(0, len(epochs), at_once)
            ]

    @property
    def spent(self) -> float:
        """The share of the budget that is used. It counts work and not time, so results repeat."""
        return max(len(self._outcomes) / _TRIALS_MAX, self._tangents / _TANGENTS_MAX)

    def suits(self, sensors: Sensors, radius: float) -> bool:
        """Say whether these sensors' maps are smooth enough for a belief with this radius.

        A Gaussian takes a map to be straight across its whole belief. A grid can follow any map.
        """
        maps = (own.whole.site_map for own in sensors.fitted.values())
        lengths = [own.length.min() for own in maps if own is not None]
        return not self._space.terms_need_prior or min(lengths) >= _LENGTH_MIN_IN_RADII * radius

    def outcome_of(self, candidate: Candidate) -> Outcome:
        if candidate not in self._outcomes:
            self._outcomes[candidate] = self._tried(candidate)
            self._progress(min(self.spent, 1.0))
        return self._outcomes[candidate]

    def _tried_epochs(self) -> list[int]:
        """Return the epochs that a trial runs over. A long survey gives a few spaced pieces."""
        epochs = with_short_gaps_filled(self._survey.epochs.tolist())
        if self._space.terms_need_prior:
            affordable = _READINGS_MAX // len(self._survey.readings)
        else:
            affordable = _CELLS_MAX // self._space.width
        count = min(max(affordable, _EPOCHS_MIN), _EPOCHS_MAX)
        if len(epochs) <= count:
            return epochs
        pieces = min(max(count // _PIECE_EPOCHS_MIN, 1), _PIECES)
        known = [row for row, epoch in enumerate(epochs) if epoch in self._survey.truth]
        starts = (known[len(known) * piece // pieces] for piece in range(pieces))
        return sorted({epoch for row in starts for epoch in epochs[row : row + count // pieces]})

    def _tried(self, candidate: Candidate) -> Outcome:
        """Run the filter with a candidate, and score each epoch whose truth is known."""
        space = space_moving_by(self._space, candidate.motion)
        run = Run(space, motion=candidate.motion, period_s=self._period_s, has_sensors=True)
        in_turn = self._epoch_by_epoch if run.takes_passes else self._batch_by_batch
        scores, radii = Scores(), []
        for epochs, found in in_turn(run, candidate):
            rows = zip(epochs, found.beliefs.posteriors, found.judgements, strict=True)
            for epoch, posterior, judgement in rows:
                if epoch in self._survey.truth:
                    entry = cast(
                        Entry, {**space.describe(posterior), "presence": judgement.presence}
                    )
                    add_true_place(entry, space, self._survey.truth[epoch])
                    scores.add(entry)
                    radii.append(entry["radius"])
        # A radius is counted between the centres of cells, and the truth lies anywhere in one.
        slack = math.hypot(*space.cell_size) / 2
        widened = [math.hypot(radius, slack) for radius in radii]
        return Outcome(
            epochs=len(radii),
            error=statistics.median(scores.position_errors),
            radius=statistics.median(radii),
            coverage=scores.coverage,
            is_too_sure=is_far_too_low(scores.covered, scores.regions),
            loss=statistics.fmean(map(_loss, scores.position_errors, widened)),
        )

    def _epoch_by_epoch(
        self, run: Run, candidate: Candidate
    ) -> Iterator[tuple[list[int], Filtered]]:
        """Filter one epoch at a time, as a Gaussian must, and charge the work to the budget."""
        last, readings = None, self._survey.readings
        for fold, epochs in self._batches if run.motion else self._sampled_batches():
            sensors = candidate.placed_in(run.space, fold)
            for epoch, found, rows in filtered(run, sensors, readings, epochs, last):
                last = found.last
                self._tangents += rows * len(sensors) if run.motion else 0
                yield [epoch], found

    def _sampled_batches(self) -> list[tuple[int, list[int]]]:
        """Thin the epochs out evenly, for a trial in which none depends on the one before."""
        known = [epoch for _, own in self._batches for epoch in own if epoch in self._survey.truth]
        count = max(_UNTRACKED_READINGS_MAX // len(self._survey.readings), _UNTRACKED_EPOCHS_MIN)
        sampled = known[:: math.ceil(len(known) / count)]
        groups = itertools.groupby(sampled, self._survey.fold_of)
        return [(fold, list(epochs)) for fold, epochs in groups]

    def _batch_by_batch(
        self, run: Run, candidate: Candidate
    ) -> Iterator[tuple[list[int], Filtered]]:
        """Filter many epochs at a time, as a grid can, since its terms do not need the prior."""
        last = None
        for (_, epochs), sums in zip(self._batches, self._sums(run, candidate), strict=True):
            # On a grid, weighing every sensor scales both the terms and the checks.
            weighed = Terms(sums.values * candidate.weight, sums.marks)
            found = update(run, last, predict(run, last, epochs[0]), epochs, weighed, EXACT)
            last = found.last
            yield epochs, found

    def _sums(self, run: Run, candidate: Candidate) -> Iterator[Terms]:
        """Yield each batch's sums before they are weighed. They are kept, unless they are huge."""
        if candidate.sensors in self._kept_sums:
            yield from self._kept_sums[candidate.sensors]
            return
        kept = []
        for fold, epochs in self._batches:
            sensors = replace(candidate, weight=1.0).placed_in(run.space, fold)
            sums = sums_in(run, observations_in(sensors, self._survey.readings, epochs))
            if _EPOCHS_MIN * run.space.width <= _CELLS_MAX:
                kept.append(sums)
            yield sums
        if kept:
            self._kept_sums[candidate.sensors] = kept


def _weighed(own: float, factor: float) -> float:
    return own if factor == 1 else max(float(f"{own * factor:.3g}"), WEIGHT_MIN)


def _loss(error: float, radius: float) -> float:
    """Return minus the log-density, less its constant, of a round belief with this 95% radius."""
    scale = (1 - REGION_SHARE) ** (-2 / _TAIL_DOF) - 1
    return 2 * math.log(radius) + (_TAIL_DOF / 2 + 1) * math.log1p(scale * (error / radius) ** 2)
