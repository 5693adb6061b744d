"""The table of tuners, and `auto`."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

from coordinator.methods.consensus import Chebyshev, Metropolis, Uniform
from coordinator.methods.reweighted import tune_reweighted
from coordinator.methods.tree import Tree
from coordinator.methods.tuning import Network, TunedMethod
from coordinator.settings import ROUNDS_MAX, Settings
from node_agent.errors import InputError
from topologies.errors import TopologyError

log = logging.getLogger("beliefmesh")

TUNERS: Mapping[str, Callable[[Network, Settings], TunedMethod]] = {
    "urw": tune_reweighted,
    "metropolis": Metropolis,
    "uniform": Uniform,
    "chebyshev": Chebyshev,
    "tree": Tree,
}


class NoSpectrum(InputError):
    """The method needs eigenvalues that are out of reach on this graph."""


def tune(network: Network, settings: Settings) -> TunedMethod:
    if settings.method == "auto":
        return fastest(tune_all(network, settings), settings)
    if network.count == 1 and settings.method != "urw":  # no spectrum, and nothing to do
        tuned: TunedMethod = Tree(network, settings)
        tuned.method = settings.method
        return tuned
    try:
        return TUNERS[settings.method](network, settings)
    except TopologyError as error:
        raise NoSpectrum(f"{settings.method} cannot be planned: {error}") from None


def tune_all(network: Network, settings: Settings) -> dict[str, TunedMethod]:
    """Those that can be planned, which `tree` always can."""
    designs = {}
    for method in TUNERS:
        try:
            designs[method] = tune(network, replace(settings, method=method))
        except NoSpectrum as error:
            log.warning("%s", error)
    return designs


def fastest(designs: Mapping[str, TunedMethod], settings: Settings) -> TunedMethod:
    """The fewest rounds, and among equals the fewest messages. `details["why"]` says so."""

    def cost(tuned: TunedMethod) -> tuple[int, int]:
        rounds = tuned.rounds_for(settings.tolerance)
        return rounds, tuned.messages(rounds)

    def price(tuned: TunedMethod) -> str:
        return "{:,} ({:,} messages)".format(*cost(tuned))

    usable = [tuned for tuned in designs.values() if not _is_cut_short(tuned, settings)]
    best, *others = sorted(usable or designs.values(), key=cost)
    why = f"{best.method} has the fewest rounds here, {price(best)}"
    if others:
        next_best = others[0]
        if cost(next_best) == cost(best):
            why += f", as has {next_best.method}"
        elif cost(next_best)[0] == cost(best)[0]:
            why += f"; {next_best.method} has as few but more messages, {cost(next_best)[1]:,}"
        else:
            why += f"; next is {next_best.method} with {price(next_best)}"
    best.details["why"] = why
    return best


def check_runnable(tuned: TunedMethod, settings: Settings) -> None:
    if _is_cut_short(tuned, settings):
        raise InputError(
            f"--method tree has no estimate before its last round, which here is round "
            f"{tuned.exact_round}; raise --rounds or leave it out"
        )
    if settings.rounds is None and (rounds := tuned.rounds_for(settings.tolerance)) > ROUNDS_MAX:
        raise InputError(
            f"{tuned.method} would need {rounds:,} rounds here, over the limit of {ROUNDS_MAX:,}; "
            "`beliefmesh plan` shows the others"
        )


def _is_cut_short(tuned: TunedMethod, settings: Settings) -> bool:
    fixed = settings.rounds
    return isinstance(tuned, Tree) and fixed is not None and fixed < tuned.exact_round
