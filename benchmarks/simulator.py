"""Meshes that one machine cannot host, in the simulator: 4-regular, K = 16, 5 ms of delay."""

import time

import numpy as np

import topologies
from benchmarks.tables import figure, is_quick, print_table
from coordinator.inputs.loading import Inputs, request_for
from coordinator.results import RunRecorder
from coordinator.settings import Settings
from coordinator.simulator import Weather, simulate
from node_agent.files.sources import Recording
from node_agent.fusion.spaces.labels import Hypotheses


def measure(nodes: int, method: str) -> list[object]:
    graph, hypotheses = topologies.generate(f"regular:{nodes},4"), Hypotheses(16)
    rng = np.random.default_rng(0)
    sources = {node: Recording.of(hypotheses, {0: rng.standard_normal(16)}) for node in graph}
    began_s = time.perf_counter()
    request = request_for(Settings(method=method, verify=True), graph, hypotheses, None, True)
    inputs = Inputs(graph, request, sources, {})
    with RunRecorder(inputs) as record:
        simulate(inputs, record, Weather(delay_s=0.005))
    tally = record.tally
    if tally.excluded or not tally.verified_error <= tally.error_bound:
        raise RuntimeError(f"the result is wrong: {tally}")
    return [
        *(f"{nodes:,}", f"`{method}`", tally.rounds, f"{tally.messages:,}"),
        *map(figure, (tally.bytes / 1e6, tally.seconds, time.perf_counter() - began_s)),
        f"{tally.error_bound:.0e}",
    ]


if __name__ == "__main__":
    sizes = (20,) if is_quick(__doc__) else (100, 1000, 10_000)
    print_table(
        ["nodes", "method", "rounds", "messages", "MB", "virtual s", "real s", "bound"],
        (measure(nodes, method) for nodes in sizes for method in ("urw", "tree")),
    )
