"""Live epochs that overlap, beside a lone epoch, with 5 ms of delay each way on every link."""

import itertools
import statistics

from benchmarks.live_mesh import live_mesh
from benchmarks.tables import figure, is_quick, print_table


def measure(topology: str, period_s: float, epochs: int) -> list[object]:
    with live_mesh(topology, 100, period_s, delay_s=0.005) as mesh:
        entries = list(itertools.islice(mesh.entries(), epochs // 10, epochs // 10 + epochs))
    seconds = [entry["seconds"] for entry in entries]
    skipped = entries[-1]["epoch"] - entries[0]["epoch"] + 1 - len(entries)
    rounds = statistics.median_high(entry["rounds"] for entry in entries)
    return [
        period_s,
        epochs,
        skipped,
        rounds,
        figure(statistics.median(seconds)),
        figure(max(seconds)),
    ]


if __name__ == "__main__":
    topology, cases = (
        ("ring:3", [(0.1, 5)]) if is_quick(__doc__) else ("circulant:16,4", [(2, 15), (0.1, 600)])
    )
    header = ["period, s", "epochs", "passed over", "rounds", "median, s", "slowest, s"]
    print_table(header, (measure(topology, *case) for case in cases))
