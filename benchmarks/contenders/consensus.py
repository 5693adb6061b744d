"""DISROPT's Consensus, with Metropolis weights."""

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import Consensus
from mpi4py import MPI

from benchmarks.contenders.trial import Trial, normalized

trial, rank = Trial.given(), MPI.COMM_WORLD.rank
neighbours, values = trial.neighbours[rank], trial.log_likelihood(rank)
weights = [0.0] * len(trial.neighbours)
for other in neighbours:
    weights[other] = 1 / (max(len(neighbours), len(trial.neighbours[other])) + 1)
weights[rank] = 1 - sum(weights)
agent = Agent(in_neighbors=neighbours, out_neighbors=neighbours, in_weights=weights)


def fuse(rounds: int = trial.rounds) -> tuple[np.ndarray, int]:
    consensus = Consensus(agent=agent, initial_condition=values)
    consensus.run(iterations=rounds)
    return normalized(len(trial.neighbours) * consensus.get_result()), rounds


trial.measure(rank, fuse, untimed=lambda: fuse(8))
