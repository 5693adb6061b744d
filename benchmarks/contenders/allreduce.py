"""Open MPI's Allreduce and the normalization: the same sum, with no regard for the topology."""

import numpy as np
from mpi4py import MPI

from benchmarks.contenders.trial import Trial, normalized

trial, world = Trial.given(), MPI.COMM_WORLD
values, total = trial.log_likelihood(world.rank), np.empty(trial.count)


def fuse() -> tuple[np.ndarray, int]:
    world.Allreduce(values, total)
    return normalized(total), 1


trial.measure(world.rank, fuse)
