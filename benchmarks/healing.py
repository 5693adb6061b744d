"""How long the nodes take to get over a death with no coordinator, and what that costs."""

import logging
import time
from collections import Counter
from collections.abc import Callable

import networkx as nx
import numpy as np

import topologies
from benchmarks.live_mesh import live_mesh
from benchmarks.tables import figure, is_quick, print_table
from coordinator.simulator import Weather
from coordinator.simulator.hosts import COORDINATOR
from node_agent.protocol import wire
from node_agent.protocol.messages import Role
from tests.protocol import meshes


def on_processes(topology: str, timeout_s: float) -> list[object]:
    with live_mesh(topology, 16, 0.5, f"--timeout={timeout_s}") as mesh:
        mesh.hub.kill()
        mesh.nodes["2"].kill()
        began_s = time.monotonic()
        mesh.next_entry(lambda entry: entry["excluded"] == ["2"])
        return [f"`{topology}`, processes", figure(time.monotonic() - began_s), "", ""]


def simulated(topology: str) -> list[object]:
    """Programs that fuse once a second. Messages are those between neighbours, less the rounds."""
    graph = nx.convert_node_labels_to_integers(topologies.generate(topology))
    evidence = np.random.default_rng(0).standard_normal((len(graph), 1, 16))
    run = meshes.Watched(meshes.inputs_for(graph, evidence), Weather(delay_s=0.005), starts=False)
    for name in run.inputs.graph:
        run.start(name, meshes.Program(evidence[int(name)]), role=Role.PROGRAM).pause_s = 0.5
    frames, sizes, carry = Counter(), Counter(), run.network.carry

    def count(source: str, target: str, frame: bytes, arrive: Callable[[bytes], None]) -> None:
        if COORDINATOR not in (source, target):
            frames[wire.is_rounds(frame)] += 1
            sizes[wire.is_rounds(frame)] += len(frame)
        carry(source, target, frame, arrive)

    run.run_until(1).network.carry = count
    run.run_until(3)
    share = sizes[False] / sizes.total()
    run.simulation.coordinator.kill()
    run.simulation.nodes["2"].kill()
    run.returned.clear()
    frames.clear()
    while len({belief.name for belief in run.returned if belief.report.excluded}) < len(graph) - 1:
        run.run_until(run.network.now_s + 0.01)
    return [
        f"`{topology}`, simulated",
        figure(run.network.now_s - 3),
        f"{frames[False]:,}",
        f"{share:.1%}",
    ]


if __name__ == "__main__":
    logging.disable()
    quick = is_quick(__doc__)
    small = "ring:4" if quick else "circulant:16,4"
    rows = [on_processes(small, 1 if quick else 5), simulated(small)]
    rows += [] if quick else [simulated("regular:1000,4")]
    print_table(
        ["mesh", "seconds", "messages until then", "signs of life, of all bytes before"], rows
    )
