"""`calibrate`, `plan` and `reproduce`, which start no node."""

import json
from pathlib import Path
from typing import Annotated

import typer

from beliefmesh.cli.options import takes_settings
from coordinator.settings import Settings


@takes_settings()
def calibrate(
    settings: Settings,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets a whole scenario, ready to run.")],
) -> None:
    """Fit the sensors to readings whose true positions or labels are known."""
    from beliefmesh.cli.progress import share_bar
    from coordinator.calibration import calibrate_into

    with share_bar("calibrating") as progress:
        lines = list(calibrate_into(settings, out, progress))
    print("\n".join(lines))


@takes_settings()
def plan(settings: Settings) -> None:
    """Show what every method would cost on a graph, and what would break the graph."""
    from coordinator.inputs.loading import load_graph
    from coordinator.methods.comparison import compare

    found = compare(load_graph(settings), settings)
    print(json.dumps(found.as_dict(), allow_nan=False, indent=1) if settings.json else found)


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets six figures and summary.json.")],
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Of graphs and inputs.")] = 0,
    quick: Annotated[
        bool, typer.Option("--quick", help="A few runs in place of the paper's numbers.")
    ] = False,
) -> None:
    """Repeat the paper's experiments with the nodes' own update rules."""
    from coordinator.reproduce import write_experiments

    for path, finding in write_experiments(out, seed, quick=quick):
        print(f"{path}: {finding}", flush=True)
