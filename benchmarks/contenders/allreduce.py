"""Open MPI's Allreduce and the normalization: the same sum, with no regard for the topology."""

import numpy as np
from mpi4py import MPI

from benchmarks.contenders.trial import Trial, normalized

trial, world = Trial.given(), MPI.COMM_WORLD
values = np.tile(trial.log_likelihood(world.rank), (trial.epochs_a_call, 1))
totals = np.empty_like(values)


def fuse() -> tuple[np.ndarray, int]:
    world.Allreduce(values, totals)
    if trial.epochs_a_call == 1:
        return normalized(totals[0]), 1
    weights = np.exp(totals - totals.max(axis=1, keepdims=True))
    return (weights / weights.sum(axis=1, keepdims=True))[-1], 1


trial.measure(world.rank, fuse)
