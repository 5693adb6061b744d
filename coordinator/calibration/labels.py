"""Learns how each sensor reads under each label, and how labels follow each other."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from coordinator.calibration.earlier import Earlier
from coordinator.calibration.held_out import (
    EPOCHS_MIN,
    Progress,
    coverage_in_words,
    folds_of,
    observations_in,
    scored_epochs,
    sums_in,
    with_short_gaps_filled,
)
from coordinator.calibration.label_scores import Answer, answers_of, label_scores
from node_agent.files.sources import Readings
from node_agent.fusion.motion import Motion, Transitions
from node_agent.fusion.run import Run
from node_agent.fusion.sensors.learned import LearnedSensor
from node_agent.fusion.spaces import space_of_labels
from node_agent.fusion.spaces.base import Terms
from node_agent.fusion.vectors import Vector
from node_agent.names import listing

_WEIGHTS = (1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.1)
_CORRELATION_MAX = 0.6
_SPREAD_EPOCHS = 4
"""A label's spread begins as if it had this many epochs of the sensor's usual spread."""


class LabelFit:
    def __init__(
        self,
        readings: Mapping[str, Readings],
        holds_s: Mapping[str, float],
        truth: Mapping[int, str],
        dof: float | None,
        earlier: Earlier | None,
        progress: Progress,
    ) -> None:
        self._readings, self._holds_s, self._dof = readings, holds_s, dof
        self.space = space_of_labels(dict.fromkeys(truth[epoch] for epoch in sorted(truth)))
        self._truth = {epoch: self.space.index(truth[epoch]) for epoch in sorted(truth)}
        self._values = {
            name: {epoch: own.at(epoch) for epoch in self._truth} for name, own in readings.items()
        }
        self._held_out = self._try_weights(progress)
        self._weight = min(_WEIGHTS, key=self._log_loss)
        self.sensors = {
            name: replace(own, weight=round(own.weight * self._weight, 3))
            for name, own in self._learn(list(self._truth)).items()
        }
        self.motion: Motion | None = self._transitions(list(self._truth))
        answers = self._held_out[self._weight]
        self._after = label_scores(self.space, answers, truth)
        self._before = earlier.scores(readings, sorted(answers), truth) if earlier else None
        self.is_improved = self._before is None or self._after.right > self._before.right
        if earlier and not self.is_improved:
            self.space, self.sensors, self.motion = earlier

    def lines(self) -> Iterator[str]:
        before, after = self._before, self._after
        if before and not self.is_improved:
            yield (
                f"no calibration did better than the scenario as it was given. It gets "
                f"{before.accuracy:.1%} of {before.labelled:,} epochs of the walk right, and "
                f"{coverage_in_words(before.coverage)}; a new one gets {after.accuracy:.1%} right "
                "when they are held out"
            )
            return
        yield f"calibrated {len(self.sensors):,} sensors:"
        labels, counts = self.space.labels, Counter(self._truth.values())
        sizes = [f"{label} ({counts[i]:,} epochs)" for i, label in enumerate(labels)]
        yield f"  labels: {listing(sizes, 50)}"
        heard = {
            name: sum(v is not None for v in own.values()) for name, own in self._values.items()
        }
        for name, sensor in self.sensors.items():
            kind = f"the states {listing(sensor.states)}" if sensor.reads_states else "numbers"
            held = f", each standing for {sensor.hold_s:g} s" if sensor.hold_s else ""
            yield (
                f"  {name}: {kind}{held}, heard in {heard[name]:,} epochs, weight "
                f"{sensor.weight:.2f}"
            )
        for kind, amounts in (
            ("sensors", heard),
            ("labels", {labels[i]: count for i, count in counts.items()}),
        ):
            if scarce := [
                f"{name} ({count})" for name, count in amounts.items() if count < EPOCHS_MIN
            ]:
                yield (
                    f"too little data, under {EPOCHS_MIN} epochs, for these {kind}: "
                    f"{listing(scarce, 50)}"
                )
        found = self._held_out[self._weight]
        are_right = {
            epoch: int(answer.posterior.argmax()) == self._truth[epoch]
            for epoch, answer in found.items()
        }
        by_label = {
            i: [right for epoch, right in are_right.items() if self._truth[epoch] == i]
            for i in counts
        }
        shares = [f"{labels[i]} {np.mean(rights):.0%}" for i, rights in by_label.items() if rights]
        yield (
            f"on {len(found):,} epochs that were held out of the fit, "
            f"{np.mean(list(are_right.values())):.0%} are right: {listing(shares, 50)}"
        )
        yield coverage_in_words(after.coverage)

    def _try_weights(self, progress: Progress) -> dict[float, dict[int, Answer]]:
        """For each weight, the answer of each epoch while it was held out."""
        scored = scored_epochs(self._truth, len(_WEIGHTS) * self.space.count**2)
        epochs = with_short_gaps_filled(scored)
        found: dict[float, dict[int, Answer]] = {weight: {} for weight in _WEIGHTS}
        folds = folds_of(self._truth, scored)
        for done, fold in enumerate(folds, 1):
            sensors, motion = self._learn(fold.fitted), self._transitions(fold.fitted)
            run = Run(self.space, motion=motion, has_sensors=True)
            sums = sums_in(run, observations_in(sensors, self._readings, epochs))
            for weight in _WEIGHTS:
                # Weighing every sensor scales the terms, which are the first columns of the sums.
                weighed = sums.values.copy()
                weighed[:, : self.space.width] *= weight
                answers = answers_of(run, epochs, Terms(weighed, sums.marks))
                found[weight] |= {e: each for e, each in answers.items() if e in fold.held_out}
            progress(done / len(folds))
        return found

    def _log_loss(self, weight: float) -> float:
        """An epoch that is hopeless, as under a label seen nowhere else, must not decide it."""
        return -sum(
            math.log(each.posterior[self._truth[epoch]] + 1e-3)
            for epoch, each in self._held_out[weight].items()
        )

    def _learn(self, epochs: Sequence[int]) -> dict[str, LearnedSensor]:
        labels = np.array([self._truth[epoch] for epoch in epochs], np.intp)
        count = self.space.count
        sensors = {}
        for name, own in self._values.items():
            values: list[Any] = [own[epoch] for epoch in epochs]
            is_heard = np.array([value is not None for value in values], bool)
            heard = [value for value in values if value is not None]
            silence = _chances(labels, is_heard.astype(np.intp), count, 2)[0]
            means = sigmas = None
            weight = 1.0
            if states := self._readings[name].states:
                places = {state: place for place, state in enumerate(states)}
                codes = np.array([places[state] for state in heard], np.intp)
                chances = dict(
                    zip(states, _chances(labels[is_heard], codes, count, len(states)), strict=True)
                )
            else:
                numbers, under = np.array(heard, float), labels[is_heard]
                chances, (means, sigmas) = {}, _numbers(under, numbers, count)
                weight = _share_of_news(
                    np.array(epochs)[is_heard], (numbers - means[under]) / sigmas[under]
                )
            sensors[name] = LearnedSensor(
                self.space,
                np.minimum(silence, 0.9999),
                means,
                sigmas,
                chances,
                weight,
                self._dof,
                self._holds_s[name],
            )
        return sensors

    def _transitions(self, epochs: Sequence[int]) -> Transitions:
        """A change that was never seen keeps a small chance."""
        count = self.space.count
        seen = np.full((count, count), 0.5 / max(count - 1, 1)) + np.eye(count)
        for before, after in itertools.pairwise(epochs):
            first, second = self._truth[before], self._truth[after]
            if first == second or after == before + 1:
                seen[first, second] += min(after - before, 1)
        return Transitions(
            self.space, _rounded(seen / seen.sum(axis=1, keepdims=True)).astype("<f8").tobytes()
        )


def _chances(labels: Any, outcomes: Any, label_count: int, outcome_count: int) -> Vector:
    """Outcomes x labels. Each label starts from one epoch's worth of what is usual under all."""
    seen = np.zeros((outcome_count, label_count))
    np.add.at(seen, (outcomes, labels), 1)
    usual = (seen.sum(axis=1, keepdims=True) + 0.5) / (seen.sum() + outcome_count / 2)
    return _rounded((seen + usual) / (seen.sum(axis=0) + 1))


def _numbers(labels: Any, values: Vector, label_count: int) -> tuple[Vector, Vector]:
    """A mean and a deviation under each label. One without readings gets those of all."""
    if not values.size:
        return np.zeros(label_count), np.ones(label_count)
    groups = [_without_outliers(values[labels == label]) for label in range(label_count)]
    together, steps = np.concatenate(groups), np.diff(np.unique(values))
    means = np.array([(group if group.size else together).mean() for group in groups])
    squares = np.array(
        [np.square(group - mean).sum() for group, mean in zip(groups, means, strict=True)]
    )
    sizes = np.array([group.size for group in groups])
    usual = (squares.sum() + together.var()) / (np.maximum(sizes - 1, 0).sum() + 1)
    variances = (squares + _SPREAD_EPOCHS * usual) / (np.maximum(sizes - 1, 0) + _SPREAD_EPOCHS)
    variances = np.where(sizes, variances * (1 + 1 / np.maximum(sizes, 1)), together.var() + usual)
    sigmas = np.maximum(np.sqrt(variances), steps.min() / 2 if steps.size else 1.0)
    return means.round(3 - math.floor(math.log10(sigmas.min()))), _rounded(sigmas)


def _share_of_news(epochs: Any, sigmas_off: Vector) -> float:
    """(1 − r) / (1 + r), where r is the correlation of one reading's error with the next."""
    off, follows = sigmas_off.clip(-3, 3), np.diff(epochs) == 1
    products = (off[1:] * off[:-1])[follows]
    if products.size < EPOCHS_MIN or not off.any():
        return 1.0
    correlation = float(np.clip(products.mean() / np.square(off).mean(), 0, _CORRELATION_MAX))
    return (1 - correlation) / (1 + correlation)


def _without_outliers(values: Vector) -> Vector:
    """Those far out are moved in to the edge of the rest."""
    if values.size < 5:
        return values
    low, high = np.percentile(values, [10, 90], method="nearest")
    return values.clip(2 * low - high, 2 * high - low) if high > low else values


def _rounded(values: Vector) -> Vector:
    """To four digits, for the person who reads the table."""
    return np.array([float(f"{value:.4g}") for value in values.ravel().tolist()]).reshape(
        values.shape
    )
