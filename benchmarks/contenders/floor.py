"""URW on a regular graph in bare pyzmq: a socket for each way of each link, and no protocol."""

import sys

import numpy as np
import zmq

from benchmarks.contenders.trial import Trial, normalized
from node_agent.vectors import prime_allocator

trial, rank = Trial.given(), int(sys.argv[2])
neighbours, values, context = trial.neighbours[rank], trial.log_likelihood(rank), zmq.Context()
pulls = [context.socket(zmq.PULL) for _ in neighbours]
pushes = [context.socket(zmq.PUSH) for _ in neighbours]
for other, pull in zip(neighbours, pulls, strict=True):
    trial.publish(f"{other}-to-{rank}", str(pull.bind_to_random_port("tcp://127.0.0.1")))
for other, push in zip(neighbours, pushes, strict=True):
    push.connect(f"tcp://127.0.0.1:{trial.look_up(f'{rank}-to-{other}')}")
prime_allocator(trial.count)
copy = values.nbytes < zmq.COPY_THRESHOLD
scale = len(trial.neighbours) * (1 - trial.rho * len(neighbours) / 2)


def fuse() -> tuple[np.ndarray, int]:
    x = before = values - values.max()
    for round_ in range(1, trial.rounds + 1):
        for push in pushes:
            push.send(x, copy=copy)
        first, second, *others = (np.frombuffer(pull.recv(copy=copy)) for pull in pulls)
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
context.destroy(linger=5000)
