"""What every contender is given, and how it is timed and checked."""

import json
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil


@dataclass(frozen=True)
class Trial:
    neighbours: list[list[int]]
    count: int
    repeats: int
    folder: str
    """For the processes to meet in, and to leave their figures."""
    rounds: int = 0
    rho: float = 0.0
    coordinator: str = ""
    coordinator_pid: int = 0
    keys: str | None = None
    epochs_a_call: int = 1

    @classmethod
    def given(cls) -> "Trial":
        return cls(**json.loads(Path(sys.argv[1]).read_text()))

    def log_likelihood(self, rank: int) -> np.ndarray:
        return log_likelihood(rank, self.count)

    def measure(
        self,
        rank: int,
        fuse: Callable[[], tuple[np.ndarray, int]],
        untimed: Callable[[], object] | None = None,
    ) -> None:
        """`fuse` returns a posterior and its rounds. The calls before and after the timed ones
        keep the processes' starts and ends out of the figures; `untimed` may be a shorter one."""
        untimed = untimed or fuse
        counts_coordinator = rank == 0 and self.coordinator_pid
        processes = [psutil.Process(self.coordinator_pid)] if counts_coordinator else []

        def cpu_s() -> float:
            return time.process_time() + sum(sum(each.cpu_times()[:2]) for each in processes)

        for _ in range(1 + self.repeats // 10):
            untimed()
        began_s, cpu_before_s = time.perf_counter(), cpu_s()
        for _ in range(self.repeats):
            posterior, rounds = fuse()
        seconds, cpu_used_s = time.perf_counter() - began_s, cpu_s() - cpu_before_s
        untimed()
        total = sum(map(self.log_likelihood, range(len(self.neighbours))))
        figures = {
            "seconds": seconds / self.repeats,
            "cpu_s": cpu_used_s / self.repeats,
            "rounds": rounds,
            "error": float(np.abs(posterior - normalized(total)).sum() / 2),
        }
        self.publish(f"{rank}.figures", json.dumps(figures))

    def publish(self, name: str, text: str) -> None:
        draft = Path(self.folder, f"draft-{os.getpid()}")
        draft.write_text(text)
        draft.rename(Path(self.folder, name))

    def look_up(self, name: str) -> str:
        path, deadline_s = Path(self.folder, name), time.monotonic() + 120
        while not path.exists() and time.monotonic() < deadline_s:
            time.sleep(0.05)
        return path.read_text()


def log_likelihood(rank: int, count: int) -> np.ndarray:
    return np.random.default_rng(rank).standard_normal(count)


def normalized(logs: np.ndarray) -> np.ndarray:
    weights = logs - logs.max()
    np.exp(weights, out=weights)
    weights *= 1 / weights.sum()
    return weights
