"""How much of its rounding allowance each method really uses, on hard graphs and inputs.

Runs the nodes' own rules in float64 against sums in extended precision. A share above 1 would
mean an error bound below the true error, and makes the exit status 1.
"""

import argparse
import sys
from collections.abc import Iterator

import numpy as np

from coordinator.methods import TunedMethod
from tests.methods.designs import METHODS, design_of, graph_of, near_limits, share_of_allowance

GRAPHS = """
    path:2 path:3 path:12 path:100 ring:3 ring:4 ring:12 ring:33 ring:200 star:4 star:12 star:60
    star:300 wheel:12 wheel:60 wheel:300 complete:8 complete:12 complete:50 complete:150
    bipartite:4,4 bipartite:49,49 bipartite:2,40 barbell:6,0 barbell:12,3 barbell:25,0
    barbell:10,30 lollipop:8,4 lollipop:20,10 tree:12 tree:60 tree:300 balanced:7,2 balanced:2,7
    scale-free:60,1 scale-free:300,1 scale-free:100,2 karate hypercube:5 regular:40,30 grid:6x6
"""
# Longer plans are skipped. Those with momentum and the best tuning matter most, so get the most.
MESSAGES_MAX, MESSAGES_MAX_WITH_MOMENTUM = 60_000, 800_000


def designs(name: str) -> Iterator[tuple[TunedMethod, int]]:
    graph = graph_of(name)
    for method in METHODS:
        tuned = design_of(graph, method)
        yield tuned, MESSAGES_MAX_WITH_MOMENTUM if tuned.momentum else MESSAGES_MAX
    yield from ((tuned, MESSAGES_MAX) for tuned in near_limits(graph))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    shares: dict[str, list[tuple[float, str]]] = {method: [] for method in METHODS}
    skipped = 0
    for name in ["ring:4"] if options.quick else GRAPHS.split():
        for tuned, messages_max in designs(name):
            if tuned.messages(tuned.schedule().last) > messages_max:
                skipped += 1
            else:
                shares[tuned.method].append((share_of_allowance(tuned, 40, rng), name))
    print(f"{'method':12}{'plans':>6}{'largest share':>15}  on")
    for method, found in shares.items():
        share, name = max(found)
        print(f"{method:12}{len(found):6}{share:15.2f}  {name}")
    print(f"{skipped} plans were too long to run")
    return int(any(share > 1 for found in shares.values() for share, _ in found))


if __name__ == "__main__":
    sys.exit(main())
