"""The epochs whose true positions are known, cut into stretches that are held out in turn."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coordinator.calibration.held_out import FOLDS, STRETCHES
from node_agent.files.sources import Readings
from node_agent.fusion.vectors import Mask, Rows, Vector

Indices = NDArray[np.intp]
_STRETCH_EPOCHS_MIN, _STRETCHES_MIN = 30, 4
"""A short stretch lies so close to its neighbours that holding it out would prove little."""
_EPOCHS_FOR_HALF_DOUBT = 100


class Heard(NamedTuple):
    """One sensor's readings in the survey. Each field has an item for each reading."""

    values: Vector
    places: Rows
    """These are the target's x, y and z."""
    stretches: Indices

    @property
    def folds(self) -> Indices:
        return self.stretches % FOLDS

    def part(self, which: Mask | slice) -> "Heard":
        return Heard(self.values[which], self.places[which], self.stretches[which])


class Survey:
    """The readings and the true positions from which a site is learned.

    A stretch is a run of consecutive known epochs. The stretches are dealt out to the folds in
    turn, and each fold is held out of one fit, so that it can judge that fit.
    """

    def __init__(
        self,
        readings: Mapping[str, Readings],
        truth: Mapping[int, tuple[float, ...]],
        height: float,
    ) -> None:
        self.readings, self.truth = readings, truth
        self.epochs = np.array(sorted(truth))
        self.places = np.array([(*truth[epoch], height)[:3] for epoch in self.epochs.tolist()])
        size = len(truth)
        count = min(max(size // _STRETCH_EPOCHS_MIN, _STRETCHES_MIN), STRETCHES, size)
        self._stretches = np.arange(size) * count // size
        self.fold_count = min(count, FOLDS)
        self.heard = {name: self._heard_in(own) for name, own in readings.items()}

    @property
    def extent(self) -> float:
        """The diagonal of the area that was walked, in metres."""
        return float(np.hypot(*np.ptp(self.places[:, :2], axis=0)))

    @property
    def doubt(self) -> float:
        """How humble a calibration must be, from 1 for no epochs down to 0 for very many.

        Held-out stretches flatter a short survey, whose neighbours in time are its neighbours in
        space, and which has seen little of the site and of the ways in which the target moves.
        """
        return _EPOCHS_FOR_HALF_DOUBT / (self.epochs.size + _EPOCHS_FOR_HALF_DOUBT)

    def fold_of(self, epoch: int) -> int:
        """Return an epoch's fold. One with no truth has that of the last known epoch before it."""
        row = max(int(self.epochs.searchsorted(epoch, "right")) - 1, 0)
        return int(self._stretches[row]) % FOLDS

    def _heard_in(self, readings: Readings) -> Heard:
        values = np.array([readings.at(epoch) for epoch in self.epochs.tolist()], float)
        return Heard(values, self.places, self._stretches).part(~np.isnan(values))
