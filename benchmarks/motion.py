"""One motion step in logs, against scipy's Gaussian filter of the same reach on probabilities."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.tables import figure, is_quick, print_table, with_spread
from node_agent.fusion.spaces.random_walk import spread
from node_agent.fusion.vectors import Vector

REACH_SIGMAS = 39  # where a Gaussian underflows in float64
CASES = [((36, 42), 1), ((36, 42), 2), ((73, 85), 2), ((101, 121), 1), ((101, 121), 10)]
LARGE = ((1000, 1000), 2)


def peak(shape: tuple[int, int], deviation: float) -> Vector:
    y, x = np.indices(shape)
    return -0.5 * ((x - 0.4 * shape[1]) ** 2 + (y - 0.7 * shape[0]) ** 2) / deviation**2


def cpu_ms(step: Callable[[], object], repeats: int) -> tuple[float, float]:
    """The time of one step in this thread, and in all others."""
    start, own_start = time.process_time(), time.thread_time()
    for _ in range(repeats):
        step()
    own, total = time.thread_time() - own_start, time.process_time() - start
    return 1000 * own / repeats, 1000 * max(total - own, 0) / repeats


def compare(shape: tuple[int, int], sigma: float, belief: str, turns: int) -> list[object]:
    logs = peak(shape, max(shape) / 4 if belief == "broad" else 0.5)
    ours = partial(spread, logs, sigma, sigma)
    scipys = partial(gaussian_filter, np.exp(logs), sigma, mode="constant", truncate=REACH_SIGMAS)
    repeats = max(1, 200_000 // logs.size)
    own, others, theirs = np.transpose(
        [(*cpu_ms(ours, repeats), cpu_ms(scipys, repeats)[0]) for _ in range(turns)]
    )
    return [
        f"{shape[1]} x {shape[0]}",
        sigma,
        belief,
        figure(np.median(own)),
        f"{np.median(others):.2f}",
        figure(np.median(theirs)),
        with_spread(own / theirs),
    ]


def main() -> None:
    turns = 1 if is_quick(__doc__) else 7
    print_table(
        ["grid", "sigma, cells", "belief", "ms", "ms in other threads", "scipy, ms", "ratio"],
        (
            compare(*case, belief, turns)
            for case in (*CASES, LARGE)
            for belief in ("broad", "sharp")
        ),
    )


if __name__ == "__main__":
    main()
