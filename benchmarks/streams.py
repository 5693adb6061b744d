"""A recording's epochs, fused many at a time, beside one at a time and beside Allreduce."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import topologies
from benchmarks.racing import ENVIRONMENT, race
from benchmarks.tables import is_quick, print_table, with_spread

HYPOTHESES = 16
RATIOS = (
    ("`urw`, one at a time", "`urw`, a recording"),
    ("`auto`, a recording", "Allreduce, a call an epoch"),
    ("`auto`, a recording", "Allreduce, 128 epochs a call"),
)


def recording(topology: str, method: str, epochs: int) -> float:
    """Seconds for an epoch."""
    graph = topologies.generate(topology)
    values = np.random.default_rng(0).standard_normal((len(graph), epochs, HYPOTHESES))
    with tempfile.TemporaryDirectory() as evidence, tempfile.TemporaryDirectory() as out:
        for node, own in zip(graph, values, strict=True):
            np.save(Path(evidence, node), own)
        command = [
            sys.executable,
            "-m",
            "benchmarks.contenders.recording",
            topology,
            method,
            evidence,
            out,
        ]
        seconds = float(subprocess.check_output(command, env=ENVIRONMENT))
        weights = np.exp(values.sum(axis=0))
        errors = abs(
            np.load(Path(out, "posterior.npy")) - weights / weights.sum(axis=1, keepdims=True)
        )
    if not errors.sum(axis=1).max() / 2 <= 1e-9:
        raise RuntimeError(f"{method} is off by {errors.max():.1e}")
    return seconds / epochs


def take_turn(topology: str, epochs: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        singly = race("mesh", topology, HYPOTHESES, epochs // 50, "--out", out).seconds
    together = (
        race("allreduce", topology, HYPOTHESES, epochs // 10, epochs_a_call=128).seconds / 128
    )
    return {
        "`urw`, one at a time": singly,
        "`urw`, a recording": recording(topology, "urw", epochs),
        "`auto`, a recording": recording(topology, "auto", epochs),
        "Allreduce, a call an epoch": race("allreduce", topology, HYPOTHESES, epochs).seconds,
        "Allreduce, 128 epochs a call": together,
    }


if __name__ == "__main__":
    topology, epochs, count = (
        ("ring:3", 100, 1) if is_quick(__doc__) else ("circulant:16,4", 2000, 3)
    )
    turns = [take_turn(topology, epochs) for _ in range(count)]
    print_table(
        ["", "ms an epoch"],
        ([name, with_spread(1000 * t[name] for t in turns)] for name in turns[0]),
    )
    print_table(
        ["", "ratio"], ([f"{a} / {b}", with_spread(t[a] / t[b] for t in turns)] for a, b in RATIOS)
    )
