"""The table of planners, and `auto`."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

from coordinator.methods.consensus import Chebyshev, Metropolis, Uniform
from coordinator.methods.design import Design, Network
from coordinator.methods.reweighted import plan_reweighted
from coordinator.methods.tree import Tree
from coordinator.settings import ROUNDS_MAX, Settings
from node_agent.errors import InputError
from topologies.errors import TopologyError

log = logging.getLogger("beliefmesh")

PLANNERS: Mapping[str, Callable[[Network, Settings], Design]] = {
    "urw": plan_reweighted,
    "metropolis": Metropolis,
    "uniform": Uniform,
    "chebyshev": Chebyshev,
    "tree": Tree,
}


class NoSpectrum(InputError):
    """The method needs eigenvalues that are out of reach on this graph."""


def design_for(network: Network, settings: Settings) -> Design:
    if settings.method == "auto":
        return fastest(every_design(network, settings), settings)
    if network.count == 1 and settings.method != "urw":  # no spectrum, and nothing to do
        design: Design = Tree(network, settings)
        design.method = settings.method
        return design
    try:
        return PLANNERS[settings.method](network, settings)
    except TopologyError as error:
        raise NoSpectrum(f"{settings.method} cannot be planned: {error}") from None


def every_design(network: Network, settings: Settings) -> dict[str, Design]:
    """Those that can be planned, which `tree` always can."""
    designs = {}
    for method in PLANNERS:
        try:
            designs[method] = design_for(network, replace(settings, method=method))
        except NoSpectrum as error:
            log.warning("%s", error)
    return designs


def fastest(designs: Mapping[str, Design], settings: Settings) -> Design:
    """The fewest rounds, and among equals the fewest messages. `details["why"]` says so."""

    def cost(design: Design) -> tuple[int, int]:
        rounds = design.rounds_for(settings.tolerance)
        return rounds, design.messages(rounds)

    def price(design: Design) -> str:
        return "{:,} ({:,} messages)".format(*cost(design))

    usable = [design for design in designs.values() if not _is_cut_short(design, settings)]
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


def check_runnable(design: Design, settings: Settings) -> None:
    if _is_cut_short(design, settings):
        raise InputError(
            f"--method tree has no estimate before its last round, which here is round "
            f"{design.exact_round}; raise --rounds or leave it out"
        )
    if settings.rounds is None and (rounds := design.rounds_for(settings.tolerance)) > ROUNDS_MAX:
        raise InputError(
            f"{design.method} would need {rounds:,} rounds here, over the limit of {ROUNDS_MAX:,}; "
            "`beliefmesh plan` shows the others"
        )


def _is_cut_short(design: Design, settings: Settings) -> bool:
    fixed = settings.rounds
    return isinstance(design, Tree) and fixed is not None and fixed < design.exact_round
