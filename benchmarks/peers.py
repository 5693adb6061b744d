"""beliefmesh beside DISROPT, Open MPI's Allreduce and bare pyzmq loops, in turn in one run."""

import statistics
import subprocess
import sys
import tempfile

import networkx as nx
import numpy as np

import topologies
from benchmarks.contenders.trial import log_likelihood, normalized
from benchmarks.racing import BELIEFMESH, Figures, race
from benchmarks.tables import figure, is_quick, print_table, with_spread

TOLERANCE = 1e-9
Turn = dict[str, Figures]


RATIOS = (
    ("urw", "bare urw"),
    ("auto", "Allreduce"),
    ("bare tree", "Allreduce"),
    ("DISROPT", "urw"),
    ("DISROPT", "auto"),
)


def metropolis_rounds(graph: nx.Graph, count: int) -> int:
    """DISROPT has no stopping rule, so it is granted the fewest rounds that do for this input."""
    step = 1 / (graph.degree["0"] + 1)
    weights = np.eye(len(graph)) - step * nx.laplacian_matrix(graph).toarray()
    x = np.array([log_likelihood(rank, count) for rank in range(len(graph))])
    posterior = normalized(x.sum(axis=0))
    rounds = 0
    while any(np.abs(normalized(len(x) * row) - posterior).sum() / 2 > TOLERANCE for row in x):
        x, rounds = weights @ x, rounds + 1
    return rounds


def take_turn(topology: str, count: int, effort: float, keys: str | None) -> Turn:
    """`effort` scales the repeats, which are set for a few seconds each."""
    graph = topologies.generate(topology)
    slowness = (1 + count / 12_000) / effort

    def repeats(when_small: int) -> int:
        return max(1, round(when_small / slowness))

    def mesh(method: str, when_small: int, keys: str | None = None) -> Figures:
        options = ["--method", method, *(["--keys", keys] if keys else [])]
        return race("mesh", topology, count, repeats(when_small), *options, keys=keys)

    turn = {"urw": mesh("urw", 10)}
    if len(graph) > 2:
        given = {"rounds": turn["urw"].rounds, "rho": topologies.optimal_rho(graph)}
        turn["bare urw"] = race("bare_urw", topology, count, repeats(20), **given)
    rounds = metropolis_rounds(graph, count)
    when_small = 1 if len(graph) > 2 else 1000
    turn["DISROPT"] = race("consensus", topology, count, repeats(when_small), rounds=rounds)
    turn["auto"] = mesh("auto", 300)
    turn["Allreduce"] = race("allreduce", topology, count, repeats(600))
    turn["bare tree"] = race("bare_tree", topology, count, repeats(600))
    if keys:
        turn["urw, CURVE"] = mesh("urw", 5, keys)
        turn["auto, CURVE"] = mesh("auto", 200, keys)
    for name, figures in turn.items():
        print(f"{topology}, K = {count}, {name}: {figures}", file=sys.stderr)
        if not figures.error <= TOLERANCE:
            raise RuntimeError(f"{name} is off by {figures.error:.1e}")
    return turn


def compare(topology: str, counts: tuple[int, ...], turns: int, effort: float) -> list[list[Turn]]:
    with tempfile.TemporaryDirectory() as keys:
        issue = [*BELIEFMESH, "keys", "--topology", topology, "--out", keys]
        subprocess.run(issue, check=True, capture_output=True)
        keyed = [keys, *[None] * (turns - 1)]  # CURVE is slow, and has the first turn only
        results = [[take_turn(topology, k, effort, each) for each in keyed] for k in counts]

    def cell(turns: list[Turn], name: str) -> str:
        turns = [turn for turn in turns if name in turn]
        cpu_ms = statistics.median(1000 * turn[name].cpu_s for turn in turns)
        return f"{with_spread(1000 * turn[name].seconds for turn in turns)}, CPU {figure(cpu_ms)}"

    print_table(
        [f"ms for a posterior on `{topology}`", "rounds", *(f"K = {count:,}" for count in counts)],
        (
            [name, "/".join(dict.fromkeys(str(turns[0][name].rounds) for turns in results))]
            + [cell(turns, name) for turns in results]
            for name in results[0][0]
        ),
    )
    return results


def main() -> None:
    if is_quick(__doc__):
        counts, results = (16,), compare("ring:3", (16,), turns=1, effort=0.02)
    else:
        counts = (16, 10_000, 100_000)
        results = compare("circulant:16,4", counts, turns=3, effort=1)
    print_table(
        ["ratio", *(f"K = {count:,}" for count in counts)],
        (
            [
                f"{slow} / {quick}",
                *(
                    with_spread(t[slow].seconds / t[quick].seconds for t in turns)
                    for turns in results
                ),
            ]
            for slow, quick in RATIOS
        ),
    )


if __name__ == "__main__":
    main()
