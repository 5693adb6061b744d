"""The prior of each epoch: the run's own or, when tracking, the last belief moved on."""

from dataclasses import dataclass

from node_agent.fusion.run import Run
from node_agent.fusion.vectors import Vector


@dataclass(frozen=True, slots=True, eq=False)
class LastBelief:
    epoch: int
    state: Vector


class Predictor:
    def __init__(self, run: Run) -> None:
        space, prior, motion, period_s = run.space, run.prior, run.motion, run.period_s
        self._space = space
        self._first_prior = None if prior is None else space.state_of(prior)
        self._motion = motion and motion.fitted_to(space)
        self._period_s = period_s or 1.0
        self._cached: tuple[LastBelief, int, Vector] | None = None
        self.is_tracking = motion is not None

    def prior_at(self, epoch: int, last: LastBelief | None) -> Vector | None:
        """As a state, or None for the space's own prior."""
        if self._motion is None or last is None:
            return self._first_prior
        if self._cached is None or self._cached[:2] != (last, epoch):
            moved = self._motion.predict(
                self._space, last.state, epoch - last.epoch, self._period_s
            )
            self._cached = last, epoch, moved
        return self._cached[2]
