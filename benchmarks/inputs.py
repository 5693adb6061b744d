"""Time and memory of reading each kind of input, at a usual size and at ten times that.

Also the cost of refusing what is past a limit. Each figure comes from a fresh process: its CPU
time, and how far its peak resident memory rose, after the imports. Linux only.
"""

import argparse
import json
import logging
import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import scipy.io

from coordinator.inputs.scenario import read_scenario
from coordinator.inputs.topology import load_topology
from node_agent.errors import InputError
from node_agent.files.evidence import EvidenceFiles
from node_agent.files.priors import read_prior
from node_agent.files.sensor_table import SensorFiles
from node_agent.files.wanted import Wanted
from node_agent.fusion.spaces import space_of
from node_agent.fusion.spaces.grid import Grid

NODES = [f"n{number}" for number in range(10)]
WANTED = Wanted(NODES, others_are_errors=True)


def save(path: Path, lines: Iterable[str]) -> None:
    with path.open("w") as file:
        file.writelines(f"{line}\n" for line in lines)


def numbers(count: int) -> str:
    return ",".join(f"{value:.6f}" for value in np.random.default_rng(0).uniform(1, 9, count))


def labels(count: int) -> str:
    return ",".join(f"h{number}" for number in range(count))


def write_topology(path: Path, links: int) -> None:
    graph = nx.circulant_graph(links // 4, [1, 2, 3, 4])
    match path.suffix:
        case ".csv":
            nx.write_edgelist(graph, path, delimiter=",", data=False)
        case ".gml":
            nx.write_gml(graph, path)
        case ".graphml":
            nx.write_graphml(graph, path)
        case ".json":
            ends = [{"source": first, "target": second} for first, second in graph.edges]
            save(path, [json.dumps({"nodes": [{"id": node} for node in graph], "links": ends})])
        case ".dot":
            save(
                path, ["graph {", *(f"{first} -- {second};" for first, second in graph.edges), "}"]
            )
        case ".mtx":
            scipy.io.mmwrite(path, nx.to_scipy_sparse_array(graph), symmetry="symmetric")


def write_long_table(path: Path, rows: int) -> None:
    values = numbers(10)
    lines = (f"{epoch},{node},{values}" for epoch in range(rows // 10) for node in NODES)
    save(path, [f"epoch,node,{labels(10)}", *lines])


def write_decimal_commas(path: Path, rows: int) -> None:
    write_long_table(path, rows)
    path.write_text(path.read_text().replace(",", ";").replace(".", ","))


def write_wide_table(path: Path, count: int) -> None:
    values = numbers(count)
    save(path, [f"node,{labels(count)}", *(f"{node},{values}" for node in NODES[:2])])


def write_prior(path: Path, count: int) -> None:
    save(path, [labels(count), numbers(count)])


def write_arrays(path: Path, count: int) -> None:
    path.mkdir(exist_ok=True)
    for node in NODES:
        np.save(path / f"{node}.npy", -np.arange(count, dtype=float))


def write_readings(path: Path, rows: int) -> None:
    save(
        path.with_name("sensors.csv"), ["node,x,y,z,bias,sigma", *(f"{n},0,0,0,0,1" for n in NODES)]
    )
    lines = (f"{1.7e9 + step / 3:.3f},{node},4.25" for step in range(rows // 10) for node in NODES)
    save(path, ["time,node,value", *lines])


def read_likelihoods(path: Path) -> None:
    EvidenceFiles(log_likelihoods=path).read(WANTED)


def read_readings(path: Path) -> None:
    files = SensorFiles("range", path.with_name("sensors.csv"))
    EvidenceFiles(None, None, path, files, space_of(Grid((1, 40, 1), (1, 40, 1))), 1.0).read(WANTED)


INPUTS = [
    *(
        (f"topology{suffix}", 20_000, "links", write_topology, load_topology)
        for suffix in (".csv", ".gml", ".graphml", ".json", ".dot", ".mtx")
    ),
    ("long-table.csv", 10_000, "rows", write_long_table, read_likelihoods),
    ("decimal-commas.csv", 10_000, "rows", write_decimal_commas, read_likelihoods),
    ("wide-table.csv", 400_000, "hypotheses", write_wide_table, read_likelihoods),
    ("prior.csv", 400_000, "hypotheses", write_prior, read_prior),
    ("arrays", 400_000, "hypotheses", write_arrays, read_likelihoods),
    ("readings.csv", 100_000, "rows", write_readings, read_readings),
]
PAST_A_LIMIT = {
    "tiny-step.toml": "[grid]\nx = [0, 20, 1e-9]\ny = [0, 20, 1e-9]",
    "deep.json": '{"nodes": ' + "[" * 1_000_000,
    "deep.dot": "graph " + "{" * 1_000_000,
    "entities.graphml": '<!DOCTYPE g [<!ENTITY a "aaaa">]><graphml>&a;</graphml>',
    "huge.mtx": "%%MatrixMarket matrix array real general\n1000000000 1000000000",
}


def peak_mb() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def cost(read: Callable[[Any], object], given: object, is_refused: bool) -> str:
    logging.disable()
    before_mb, before_s = peak_mb(), time.process_time()
    try:
        read(given)
    except InputError:
        if not is_refused:
            raise
    else:
        if is_refused:
            raise AssertionError(f"{given} was not refused")
    return f"{time.process_time() - before_s:9.3f} s{peak_mb() - before_mb:7.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    shrink = 100 if parser.parse_args().quick else 1
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["coordinator.inputs.topology"])
    with tempfile.TemporaryDirectory() as folder, processes.Pool(1, maxtasksperchild=1) as pool:
        print(f"{'input':20}{'usual size':>20}{'usual':>21}{'ten times':>21}")
        for name, size, unit, write, read in INPUTS:
            costs = ""
            for times in (1, 10):
                write(Path(folder, name), size * times // shrink)
                costs += pool.apply(cost, (read, Path(folder, name), False))
            print(f"{name:20}{f'{size // shrink:,} {unit}':>20}{costs}", flush=True)
        print(f"\nrefused\n{'complete:1000000':20}", end="")
        print(pool.apply(cost, (load_topology, "complete:1000000", True)))
        for name, text in PAST_A_LIMIT.items():
            save(Path(folder, name), [text])
            read = read_scenario if name.endswith(".toml") else load_topology
            print(f"{name:20}{pool.apply(cost, (read, Path(folder, name), True))}")


if __name__ == "__main__":
    main()
