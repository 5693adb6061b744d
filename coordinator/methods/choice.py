"""The table of planners, and `auto`."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from coordinator.methods.consensus import Chebyshev, Metropolis, Uniform
from coordinator.methods.design import Design, Network
from coordinator.methods.reweighted import plan_reweighted
from coordinator.methods.tree import Tree
from coordinator.settings import ROUNDS_MAX, Settings
from node_agent.errors import InputError

PLANNERS: Mapping[str, Callable[[Network, Settings], Design]] = {
    "urw": plan_reweighted,
    "metropolis": Metropolis,
    "uniform": Uniform,
    "chebyshev": Chebyshev,
    "tree": Tree,
}


def design_for(network: Network, settings: Settings) -> Design:
    if settings.method == "auto":
        return fastest(every_design(network, settings), settings)
    if network.count == 1 and settings.method != "urw":  # no spectrum, and nothing to do
        design: Design = Tree(network, settings)
        design.method = settings.method
        return design
    return PLANNERS[settings.method](network, settings)


def every_design(network: Network, settings: Settings) -> dict[str, Design]:
    return {method: design_for(network, replace(settings, method=method)) for method in PLANNERS}


def fastest(designs: Mapping[str, Design], settings: Settings) -> Design:
    """The fewest rounds, and among equals the fewest messages. `details["why"]` says so."""
    costs = []
    for design in designs.values():
        if not _is_cut_short(design, settings):
            rounds = design.rounds_for(settings.tolerance)
            costs.append((rounds, design.messages(rounds), design))
    (rounds, messages, best), runner_up, *_ = sorted(costs, key=lambda cost: cost[:2])
    best.details["why"] = (
        f"{best.method} has the fewest rounds here, {rounds:,} ({messages:,} messages); "
        f"next is {runner_up[2].method} with {runner_up[0]:,} ({runner_up[1]:,} messages)"
    )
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
    return isinstance(design, Tree) and fixed is not None and fixed < (design.exact_round or 0)
