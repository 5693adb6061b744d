"""beliefmesh as users embed it, with its coordinator, its checks and its fault handling."""

import sys

import numpy as np

from benchmarks.contenders.trial import Trial
from node_agent import Node

trial, rank = Trial.given(), int(sys.argv[2])
values = trial.log_likelihood(rank)


def fuse() -> tuple[np.ndarray, int]:
    belief = node.fuse(values)
    assert not belief.excluded
    return belief.posterior, belief.rounds


with Node(
    str(rank), coordinator=trial.coordinator, hypotheses=trial.count, keys=trial.keys
) as node:
    trial.measure(rank, fuse)
