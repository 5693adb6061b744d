"""Each experiment gives plain numbers, with a `title` and a `finding` in words.

Every error curve comes from the nodes' own rules, and every rate from the tuners.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
from numpy.random import Generator

import topologies
from coordinator.methods import Network, TunedMethod, tune, tune_all
from coordinator.methods.lockstep import estimates_in_lockstep
from coordinator.settings import Settings
from topologies.matrices import Array, adjacency
from topologies.urw import RegularSpectrum

Result = dict[str, Any]

NODES = 100
TREE_DIAMETER = 12
TOLERANCE = Settings.tolerance
_RIVALS = ("urw", "metropolis")


@dataclass(frozen=True)
class Sizes:
    runs: int
    graphs: int
    """For each distribution of rates."""
    contests: tuple[str, ...]
    """The graphs on which all methods are compared."""


PAPER = Sizes(100, 1000, ("complete:8", "K4,4", "path:20", "ring:33", "torus:8x8", "karate"))
QUICK = Sizes(2, 30, ("complete:8", "K4,4", "circulant:10,4"))


def on_a_tree(sizes: Sizes, rng: Generator) -> Result:
    tree = nx.path_graph(1)
    while nx.diameter(tree, usebounds=True) != TREE_DIAMETER:
        tree = nx.Graph((node, int(rng.integers(node))) for node in range(1, NODES))
    errors = _mean_errors([(tree, rng.standard_normal((NODES, sizes.runs)))], rounds=30)
    exact_round = next(round_ for round_, error in enumerate(errors["urw"]) if error < 1e-24)
    return {
        "title": f"A random tree: N = {NODES}, diameter {TREE_DIAMETER}",
        "finding": f"URW's error peaks at {max(errors['urw']):.2f} and vanishes in round "
        f"{exact_round}, when Metropolis's is {errors['metropolis'][exact_round]:.2g}",
        "runs": sizes.runs,
        "exact_round": exact_round,
        "errors": errors,
    }


def against_rho(sizes: Sizes, rng: Generator) -> Result:
    graph, step = topologies.generate("circulant:10,4"), 0.25
    network = Network(adjacency(graph))
    regular = RegularSpectrum.of(network.links)
    uniform = tune(network, Settings(method="uniform", step=step))
    rhos = sorted([regular.best_rho, *np.linspace(0, 0.5, 201)[1:-1].tolist()])
    tried = np.linspace(0.025, 0.475, 19).tolist()
    return {
        "title": "The rate against ρ on circulant:10,4",
        "finding": f"mu = {regular.second:.3f}; the best rate is {regular.best_rate:.3f}, at rho = "
        f"{regular.best_rho:.4f}; uniform consensus with step {step} has {uniform.rate:.3f}",
        "mu": regular.second,
        "best_rho": regular.best_rho,
        "best_rate": regular.best_rate,
        "uniform_step": step,
        "uniform_rate": uniform.rate,
        "rho": rhos,
        "second_eigenvalue": [float(abs(topologies.eigenvalues(graph, rho)[1])) for rho in rhos],
        "measured_rho": tried,
        "measured_rate": [_measured_rate(tune(network, Settings(rho=rho))) for rho in tried],
    }


def on_regular_graphs(sizes: Sizes, rng: Generator) -> Result:
    runs = ((_regular(NODES, 4, rng), rng.standard_normal((NODES, 1))) for _ in range(sizes.runs))
    errors = _mean_errors(runs, rounds=40)
    return {
        "title": f"Random 4-regular graphs: N = {NODES}, a new one in each run",
        "finding": _final_errors(errors),
        "runs": sizes.runs,
        "errors": errors,
    }


def rate_ratios(sizes: Sizes, rng: Generator) -> Result:
    limit, levels = topologies.large_graph_limits(4).ratio, np.linspace(0, 1, 201)
    found = {}
    for count in (33, 101):
        networks = (Network(adjacency(_regular(count, 4, rng))) for _ in range(sizes.graphs))
        ratios = [urw.rate / metropolis.rate for urw, metropolis in map(_rivals, networks)]
        found[count] = {
            "median": float(np.median(ratios)),
            "largest": max(ratios),
            "quantiles": np.quantile(ratios, levels).tolist(),
        }
    medians = " and ".join(f"{each['median']:.3f} at N = {n}" for n, each in found.items())
    return {
        "title": f"Random 4-regular graphs: {sizes.graphs:,} of each size",
        "finding": f"URW's rate over Metropolis's has a median of {medians}, and is never above "
        f"{max(each['largest'] for each in found.values()):.3f}; the limit is {limit:.4f}",
        "graphs": sizes.graphs,
        "limit": limit,
        "levels": levels.tolist(),
        "ratios": found,
    }


def with_self_loops(sizes: Sizes, rng: Generator) -> Result:
    """The paper does not list its links, so ours is a 3-regular graph less a fifth of them."""
    graph = _regular(NODES, 3, rng)
    for _ in range(graph.number_of_edges() // 5):
        bridges = set(nx.bridges(graph))
        spare = [link for link in graph.edges if link not in bridges]
        graph.remove_edge(*spare[rng.integers(len(spare))])
    errors = _mean_errors([(graph, rng.standard_normal((NODES, sizes.runs)))], rounds=80)
    loops = sum(topologies.self_loops(graph).values())
    behind = np.flatnonzero(np.greater_equal(errors["urw"], errors["metropolis"]))
    ahead_from = int(behind[-1]) + 1
    return {
        "title": f"An irregular graph: N = {NODES}, degrees up to 3, {loops} self-loops",
        "finding": f"URW leads from round {ahead_from} on; {_final_errors(errors)}",
        "runs": sizes.runs,
        "self_loops": loops,
        "urw_leads_from": ahead_from,
        "errors": errors,
    }


def all_methods(sizes: Sizes, rng: Generator) -> Result:
    contests, verdicts = {}, []
    for name in sizes.contests:
        graph = nx.complete_bipartite_graph(4, 4) if name == "K4,4" else topologies.generate(name)
        network = Network(adjacency(graph))
        errors = {
            method: _worst_errors(tuned, tuned.rounds_for(TOLERANCE))
            for method, tuned in tune_all(network, Settings()).items()
        }
        rounds = {method: len(curve) - 1 for method, curve in errors.items()}
        winners = [method for method in rounds if rounds[method] == min(rounds.values())]
        verdicts.append(f"{'/'.join(winners)} on {name}")
        contests[name] = {
            "diameter": network.extent.diameter_at_least,
            "rounds": rounds,
            "errors": errors,
        }
    return {
        "title": f"Every method, until the sum's relative error is within {TOLERANCE:g}",
        "finding": f"the fewest rounds: {', '.join(verdicts)}",
        "tolerance": TOLERANCE,
        "graphs": contests,
    }


def _regular(count: int, degree: int, rng: Generator) -> nx.Graph:
    return topologies.generate(f"regular:{count},{degree}", int(rng.integers(1 << 62)))


def _rivals(network: Network) -> list[TunedMethod]:
    return [tune(network, Settings(method=method)) for method in _RIVALS]


def _estimates(tuned: TunedMethod, x0: Array, rounds: int) -> Array:
    """Rounds x nodes x columns, from round 0."""
    return np.array(list(itertools.islice(estimates_in_lockstep(tuned, x0), rounds + 1)))


def _mean_errors(batches: Iterable[tuple[nx.Graph, Array]], rounds: int) -> dict[str, list[float]]:
    """Each column is a run. Its squared error is divided by its own at the start, then averaged."""
    curves: dict[str, list[Array]] = {method: [] for method in _RIVALS}
    for graph, x0 in batches:
        for tuned in _rivals(Network(adjacency(graph))):
            squared = ((_estimates(tuned, x0, rounds) - x0.sum(axis=0)) ** 2).mean(axis=1)
            curves[tuned.method].append(squared / squared[0])
    return {method: np.hstack(runs).mean(axis=1).tolist() for method, runs in curves.items()}


def _final_errors(errors: dict[str, list[float]]) -> str:
    return (
        f"after {len(errors['urw']) - 1} rounds URW's error is {errors['urw'][-1]:.1e} "
        f"and Metropolis's {errors['metropolis'][-1]:.1e}"
    )


def _worst_errors(tuned: TunedMethod, rounds: int) -> list[float]:
    """εₗ from round 0, by running the rules on the identity."""
    steps = itertools.islice(estimates_in_lockstep(tuned, np.eye(tuned.network.count)), rounds + 1)
    return [float(np.abs(estimates - 1).max()) for estimates in steps]


def _measured_rate(tuned: TunedMethod) -> float:
    """The slope of a line through the logarithm of the error, once the start has faded."""
    errors = _worst_errors(tuned, tuned.rounds_for(1e-12))
    late = np.log(errors[len(errors) // 3 :])
    return float(np.exp(np.polyfit(np.arange(late.size), late, 1)[0]))
