"""The floor for `urw`: its vectors and its arithmetic on a regular graph, and nothing else."""

import sys

import numpy as np

from benchmarks.contenders.bare import BareLinks
from benchmarks.contenders.trial import Trial, normalized

trial, rank = Trial.given(), int(sys.argv[2])
neighbours, values = trial.neighbours[rank], trial.log_likelihood(rank)
links = BareLinks(trial, rank, neighbours)
scale = len(trial.neighbours) * (1 - trial.rho * len(neighbours) / 2)


def fuse() -> tuple[np.ndarray, int]:
    x = before = values - values.max()
    for round_ in range(1, trial.rounds + 1):
        links.send(neighbours, x)
        first, second, *others = links.receive(neighbours)
        total = first + second
        for vector in others:
            total += vector
        if round_ > 1:
            total -= len(neighbours) * before
        total *= trial.rho
        total += before
        before, x = x, total
    return normalized(scale * x), trial.rounds


trial.measure(rank, fuse)
links.close()
