"""A figure for each experiment's numbers. Nothing here needs a display."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coordinator.reproduce.experiments import Result

# Dashes and markers tell the methods apart without colour, and where their curves coincide.
_STYLES: dict[str, dict[str, Any]] = {
    "urw": {"color": "#0072B2", "linestyle": "-", "marker": "o"},
    "metropolis": {"color": "#D55E00", "linestyle": "--", "marker": "s"},
    "uniform": {"color": "#E69F00", "linestyle": "-.", "marker": "x"},
    "chebyshev": {"color": "#009E73", "linestyle": (0, (3, 1)), "marker": "^"},
    "tree": {"color": "#333333", "linestyle": ":", "marker": "+"},
}
_NAMES = {"urw": "URW", "metropolis": "Metropolis"}


def error_curves(result: Result) -> Figure:
    figure, axes = _single(
        result, "round", f"normalized squared error, mean of {result['runs']} runs"
    )
    for method, errors in result["errors"].items():
        axes.semilogy(errors, label=_NAMES[method], markersize=3, **_STYLES[method])
    if "exact_round" in result:  # the drop to rounding would flatten all else
        axes.set_ylim(1e-3, 2 * max(result["errors"]["urw"]))
        axes.annotate(f"exact in round {result['exact_round']}", (result["exact_round"], 1.3e-3))
    axes.legend()
    return figure


def rate_against_rho(result: Result) -> Figure:
    figure, axes = _single(result, "ρ", "rate: the error's factor in each round")
    urw, best = _STYLES["urw"]["color"], (result["best_rho"], result["best_rate"])
    axes.plot(result["rho"], result["second_eigenvalue"], color=urw, label="URW: |λ₂| of P")
    measured = result["measured_rho"], result["measured_rate"]
    axes.plot(*measured, "o", color=urw, fillstyle="none", label="URW: measured on the rules")
    uniform = f"uniform consensus, ξ = {result['uniform_step']}: {result['uniform_rate']:.2f}"
    axes.axhline(result["uniform_rate"], label=uniform, color=_STYLES["uniform"]["color"], ls="-.")
    axes.annotate(
        "{1:.2f} at ρ = {0:.4f}".format(*best), best, (0.32, 0.24), arrowprops={"arrowstyle": "->"}
    )
    axes.set(xlim=(0, 0.5), ylim=(0, 1))
    axes.legend(loc="lower left")
    return figure


def ratio_distributions(result: Result) -> Figure:
    figure, axes = _single(result, "URW's rate over Metropolis's", "share of graphs at or below")
    for (count, ratios), dashes in zip(result["ratios"].items(), ("--", "-"), strict=True):
        axes.plot(ratios["quantiles"], result["levels"], dashes, label=f"N = {count}")
    limit = result["limit"]
    axes.axvline(limit, color="#333333", linestyle=":", label=f"limit for large N: {limit:.4f}")
    axes.set(xlim=(0.45, 1), ylim=(0, 1.01))
    axes.legend(loc="lower right")
    return figure


def method_panels(result: Result) -> Figure:
    rows, bottom = math.ceil(len(result["graphs"]) / 3), result["tolerance"] / 10
    figure = Figure(figsize=(12, 0.6 + 3.9 * rows), layout="constrained")
    figure.suptitle(f"{result['title']} (rounds in the legends)")
    figure.supylabel("largest relative error")
    for place, (name, contest) in enumerate(result["graphs"].items()):
        axes = figure.add_subplot(rows, 3, place + 1)
        for method, errors in contest["errors"].items():
            axes.plot(
                np.maximum(errors, bottom),
                label=f"{method} {contest['rounds'][method]:,}",
                markevery=[-1],
                markersize=9,
                fillstyle="none",
                **_STYLES[method],
            )
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        longest = max(contest["rounds"].values())
        ticks = [tick for tick in (0, 1, 3, 10, 30, 100, 300, 1000) if tick <= 1.3 * longest]
        axes.set_xticks(ticks, map(str, ticks))
        axes.set(title=f"{name}, diameter {contest['diameter']}", xlabel="round", yscale="log")
        axes.set(xlim=(0, 1.3 * longest), ylim=(bottom / 4, 300))
        axes.grid(alpha=0.3)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3, fontsize="small")
    return figure


def _single(result: Result, across: str, up: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    axes = figure.add_subplot(title=result["title"], xlabel=across, ylabel=up)
    axes.grid(alpha=0.3)
    return figure, axes
