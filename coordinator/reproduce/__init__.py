"""The experiments of Lindberg, Hendrickx and Wymeersch, and a comparison of all methods."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.reproduce import experiments, figures
from coordinator.reproduce.experiments import PAPER, QUICK
from node_agent.files.text import blaming

SOURCE = (
    "C. Lindberg, J. M. Hendrickx, H. Wymeersch, Optimizing Reweighted Belief Propagation "
    "for Distributed Likelihood Fusion Problems"
)
_EXPERIMENTS = {
    "1-tree": (experiments.on_a_tree, figures.error_curves),
    "2-rho": (experiments.against_rho, figures.rate_against_rho),
    "3-regular": (experiments.on_regular_graphs, figures.error_curves),
    "4-rate-ratio": (experiments.rate_ratios, figures.ratio_distributions),
    "5-irregular": (experiments.with_self_loops, figures.error_curves),
    "6-methods": (experiments.all_methods, figures.method_panels),
}


def write_experiments(
    out: Path, seed: int = 0, *, quick: bool = False
) -> Iterator[tuple[Path, str]]:
    """Write a figure for each and then `summary.json`. Gives each file, with what it shows."""
    with blaming(out):
        out.mkdir(parents=True, exist_ok=True)
    results: dict[str, Any] = {}
    for number, (name, (run, draw)) in enumerate(_EXPERIMENTS.items()):
        result = run(QUICK if quick else PAPER, np.random.default_rng([seed, number]))
        path = out / f"{name}.png"
        with blaming(path):
            draw(result).savefig(path, dpi=130)
        results[name] = {"figure": path.name} | result
        yield path, result["finding"]
    summary = {"paper": SOURCE, "seed": seed, "quick": quick, "experiments": results}
    path = out / "summary.json"
    with blaming(path):
        path.write_text(json.dumps(summary, allow_nan=False, indent=1) + "\n", encoding="utf-8")
    yield path, "the numbers behind the figures"
