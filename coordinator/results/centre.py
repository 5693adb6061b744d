"""The fusion centre that `--verify` compares with: all the data in one place, in long doubles."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from node_agent.files.sources import Source
from node_agent.fusion.hypotheses import Hypotheses
from node_agent.fusion.motion import Motion
from node_agent.fusion.vectors import Vector


class FusionCentre:
    """When tracking it is a filter of its own, so call `advance` for each epoch in turn."""

    def __init__(
        self,
        sources: Mapping[str, Source],
        hypotheses: Hypotheses,
        prior: Vector | None,
        motion: Motion | None,
    ) -> None:
        self._sources = sources
        self._hypotheses = hypotheses
        self._motion = motion
        self._orders = {name: own.hypotheses.order_for(hypotheses) for name, own in sources.items()}
        self.prior = np.ones(hypotheses.count) if prior is None else prior

    def log_likelihoods(self, epoch: int) -> Iterator[tuple[str, Vector]]:
        """Of the nodes that observed something, in the run's order of hypotheses."""
        for name, source in self._sources.items():
            if (values := source.log_likelihood(epoch)) is not None:
                order = self._orders[name]
                yield name, values if order is None else values[order]

    def posterior(self, epoch: int, excluded: Collection[str] = ()) -> Vector | None:
        """None if the evidence rules out every hypothesis."""
        with np.errstate(divide="ignore"):
            total = np.log(self.prior.astype(np.longdouble))
        left_out = set(excluded)
        for name, values in self.log_likelihoods(epoch):
            if name not in left_out:
                peak = values.max()
                total += values.astype(np.longdouble) - (peak if peak > -np.inf else 0)
        if total.max() == -np.inf:
            return None
        weights = np.exp(total - total.max())
        return np.asarray(weights / weights.sum(), dtype=np.float64)

    def advance(self, posterior: Vector | None) -> None:
        if self._motion is not None and (grid := self._hypotheses.grid):
            self.prior = grid.predict(
                self.prior if posterior is None else posterior,
                self._motion.setting,  # type: ignore
            )


def distance(belief: Vector | None, posterior: Vector | None) -> float:
    """Total variation. None stands for contradictory evidence, which only matches itself."""
    if belief is None or posterior is None:
        return float(belief is not posterior)
    return float(np.abs(belief - posterior).sum() / 2)
