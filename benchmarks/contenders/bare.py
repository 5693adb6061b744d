"""Plain pyzmq links for the two floors: a socket for each way of each link, and no protocol."""

import numpy as np
import zmq

from benchmarks.contenders.trial import Trial
from node_agent.fusion.vectors import prime_allocator


class BareLinks:
    def __init__(self, trial: Trial, rank: int, neighbours: list[int]) -> None:
        prime_allocator(trial.count)  # as a node does, or this would be no floor
        self._context = zmq.Context()
        self._copy = 8 * trial.count < zmq.COPY_THRESHOLD
        self._pulls = {other: self._context.socket(zmq.PULL) for other in neighbours}
        self._pushes = {other: self._context.socket(zmq.PUSH) for other in neighbours}
        for other, pull in self._pulls.items():
            trial.publish(f"{other}-to-{rank}", str(pull.bind_to_random_port("tcp://127.0.0.1")))
        for other, push in self._pushes.items():
            push.connect(f"tcp://127.0.0.1:{trial.look_up(f'{rank}-to-{other}')}")

    def send(self, neighbours: list[int], vector: np.ndarray) -> None:
        for other in neighbours:
            self._pushes[other].send(vector, copy=self._copy)

    def receive(self, neighbours: list[int]) -> list[np.ndarray]:
        return [np.frombuffer(self._pulls[other].recv(copy=self._copy)) for other in neighbours]

    def close(self) -> None:
        self._context.destroy(linger=5000)
