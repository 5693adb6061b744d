"""What the benchmarks share: their flag, their recordings, and figures as Markdown."""

import argparse
import os
import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path

DATA = Path(os.environ.get("BELIEFMESH_DATA", Path(__file__).parents[2] / "shared/data")).resolve()
"""The folder of real recordings and topologies, which is not part of the project."""


def is_quick(description: str | None) -> bool:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="only show that it still runs")
    return bool(parser.parse_args().quick)


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.5 else f"{value:#.3g}".rstrip(".")


def with_spread(values: Iterable[float]) -> str:
    """The median, and the least and the most."""
    ordered = sorted(values)
    if len(ordered) == 1:
        return figure(ordered[0])
    return f"{figure(statistics.median(ordered))} ({figure(ordered[0])}-{figure(ordered[-1])})"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
