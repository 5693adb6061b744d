"""Chooses the maps, the weight and the motion model together, by how they do on held-out epochs."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from coordinator.calibration.ladders import MotionLadder, quickened, speed_of
from coordinator.calibration.trials import Candidate, Outcome, Sensors, Trials

Rung = TypeVar("Rung")
_FIRST_WEIGHT = 0.5
"""The search begins with the weight that is nearest to this."""
_LIGHTER, _QUICKER = 0.9, 1.1
"""A widening skips any rung within these factors of the present value, as it would do little."""
_COVERAGE_MIN, _WIDENINGS_MAX = 0.93, 3
"""While the held-out coverage is below this, the belief is widened by a step, but only so often."""
_CLEARLY = 0.1
"""Two median errors differ clearly if they are this share apart."""
_CLEAR_LOSS = 0.4
"""A loss is clearly lower if it falls by this much, as it does if radii and errors fall by 20%."""


class Chooser:
    """Searches for the candidate with the least held-out loss, and then makes it more cautious.

    Each setting has a ladder, which is a list of its possible values (rungs) in rising order.
    `doubt` is the survey's: the shorter the survey, the more cautious the result.
    """

    def __init__(
        self,
        trials: Trials,
        weights: Sequence[float],
        motions: Sequence[MotionLadder],
        doubt: float,
    ) -> None:
        self._trials, self._weights, self._motions = trials, weights, motions
        self._doubt, self._outcome_of = doubt, trials.outcome_of

    def choose(self, given: Candidate, law: Sensors, mapped: Sequence[Sensors]) -> Candidate:
        """Return a candidate that does better than the one that was given, or else that one.

        `law` has the fitted sensors without maps, and `mapped` has them with maps of each length,
        from the shortest up.
        """
        before = self._outcome_of(given)
        for finalist in self._finalists(given, law, mapped):
            if is_better(self._outcome_of(finalist), before, self._doubt):
                return finalist
        return given

    def _finalists(
        self, given: Candidate, law: Sensors, mapped: Sequence[Sensors]
    ) -> Iterator[Candidate]:
        """Yield the candidates that may replace the given one, beginning with the most changed.

        The search picks a kind of motion, tries the most promising maps, and then descends the
        ladders. Its result is made cautious and comes first. The fallbacks drop the
        maps, then the fitted sensors, and at last all but the motion.
        """
        weight = min(self._weights, key=lambda each: abs(each - _FIRST_WEIGHT))
        best = self._best_of([Candidate(law, weight, each.start) for each in self._motions])
        radius = self._outcome_of(best).radius
        mapped = [each for each in mapped if self._trials.suits(each, radius)]
        best = self._best_of([best, replace(best, sensors=max(mapped, key=_gain_of, default=law))])
        if given.motion is not None:
            best = self._best_of([best, replace(best, motion=given.motion)])
        best = self._descended(best, [*mapped, law])
        humble = self._humbled(best)
        yield humble
        yield replace(humble, sensors=law)
        yield replace(humble, sensors=given.sensors)
        if given.motion is None:
            yield replace(given, motion=humble.motion)
            yield replace(given, motion=best.motion)

    def _descended(self, best: Candidate, mapped: Sequence[Sensors]) -> Candidate:
        """Move along one ladder after another, for as long as any step lowers the loss."""
        motions = self._ladder_of(best).rungs
        moves: list[Callable[[Candidate, int], Candidate]] = [
            lambda at, by: replace(at, weight=_beside(at.weight, self._weights, by)),
            lambda at, by: replace(at, motion=_beside(at.motion, motions, by)),
            lambda at, by: replace(at, sensors=_beside(at.sensors, mapped, by)),
        ]
        before = None
        while best != before:
            before = best
            for move in moves:
                for step in -1, 1:
                    while self._trials.spent < 1:
                        if (better := self._best_of([best, move(best, step)])) == best:
                            break
                        best = better
        return best

    def _humbled(self, best: Candidate) -> Candidate:
        """Lower the weight and allow more motion, so that the radius holds on another walk too.

        The weight falls by the survey's doubt, and the motion grows to match, at least to its
        ladder's floor. The result is widened further if its coverage is still too low.
        """
        ladder, lightest = self._ladder_of(best), self._weights[0]
        assert best.motion is not None
        weight = max(float(f"{best.weight * (1 - self._doubt):.2g}"), lightest)
        is_precise = self._outcome_of(best).radius < ladder.floor_needs_radius
        # The motion widens as the readings do, or else the estimate would lag behind the target.
        motion = quickened(best.motion, math.sqrt(best.weight / weight))
        if not is_precise:
            motion = max(motion, ladder.slowest, key=speed_of)
        return self._widened(replace(best, weight=weight, motion=motion), ladder)

    def _widened(self, best: Candidate, ladder: MotionLadder) -> Candidate:
        """While coverage is too low, take the next lower weight or quicker motion, if it helps."""
        for _ in range(_WIDENINGS_MAX):
            assert best.motion is not None
            if self._coverage_of(best) >= _COVERAGE_MIN:
                break
            lighter = [each for each in self._weights if each < _LIGHTER * best.weight]
            quicker = [
                each for each in ladder.rungs if speed_of(each) > _QUICKER * speed_of(best.motion)
            ]
            wider = [replace(best, weight=each) for each in lighter[-1:]]
            wider += [replace(best, motion=each) for each in quicker[:1]]
            if (widest := max([best, *wider], key=self._coverage_of)) == best:
                break
            best = widest
        return best

    def _ladder_of(self, candidate: Candidate) -> MotionLadder:
        return next(each for each in self._motions if type(each.start) is type(candidate.motion))

    def _coverage_of(self, candidate: Candidate) -> float:
        return self._outcome_of(candidate).coverage or 0.0

    def _best_of(self, candidates: Sequence[Candidate]) -> Candidate:
        return min(candidates, key=lambda each: self._outcome_of(each).loss)


def is_better(new: Outcome, old: Outcome, doubt: float) -> bool:
    """Say whether one outcome is an improvement on another.

    An outcome that is too sure never wins if it covers less than the old one. Otherwise, the better
    its radii fit, the less is asked of its error: with clearly better radii the error may rise a
    little, with slightly better ones it must not rise, and else it must clearly fall.
    """
    if new.coverage is None:
        return False
    if old.coverage is None:
        return new.error <= old.error
    if new.is_too_sure and new.coverage < old.coverage:
        return False
    if (old.is_too_sure and not new.is_too_sure) or new.loss < old.loss - _CLEAR_LOSS:
        return new.error <= (1 + _CLEARLY) * old.error
    if new.loss < old.loss:
        return new.error <= old.error
    # On a short survey, luck alone may lower the error by a good deal.
    return new.error < (1 - max(_CLEARLY, doubt / 2)) * old.error


def _gain_of(sensors: Sensors) -> float:
    return sum(own.gain for own in sensors.fitted.values())


def _beside(rung: Rung, ladder: Sequence[Rung], step: int) -> Rung:
    """Return the next rung up or down, or the same one if there is no such rung."""
    if rung not in ladder:
        return rung
    return ladder[min(max(ladder.index(rung) + step, 0), len(ladder) - 1)]
