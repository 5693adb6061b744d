"""Every method between network namespaces, with 5 ms of delay each way on every link.

Each node is a `beliefmesh node` on a host of its own, with keys. The round trip is measured all
the while, since it grows when the CPUs are busy. Needs root, iproute2, vde_switch and wirefilter.
"""

import os
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.tables import figure, is_quick, print_table, with_spread
from node_agent.fusion.rules import RULES
from tests import oracle
from tests.commands import BELIEFMESH, beliefmesh, result_in, wait_until, write_arrays
from tests.deploy.cases import worst_distance
from tests.deploy.namespaces import Lan, what_is_missing

DELAY_MS = 5
HYPOTHESES = 100
TOLERANCE = 1e-9

ECHO = """
import socket
echo = socket.socket(type=socket.SOCK_DGRAM)
echo.bind(("", 7))
while True:
    echo.sendto(*echo.recvfrom(16))
"""
PROBE = """
import socket, sys, time
probe = socket.socket(type=socket.SOCK_DGRAM)
probe.settimeout(1)
for number in range(100_000):
    time.sleep(0.02)
    began_s = time.monotonic()
    probe.sendto(b"%d" % number, (sys.argv[1], 7))
    try:
        while probe.recv(16) != b"%d" % number:
            pass
    except TimeoutError:
        continue
    print(1000 * (time.monotonic() - began_s), flush=True)
"""


class Bench:
    def __init__(self, lan: Lan, folder: Path, topology: str, values: np.ndarray) -> None:
        self._lan, self._folder, self._topology, self._values = lan, folder, topology, values
        write_arrays(folder / "data", values)
        beliefmesh("keys", "--topology", topology, "--out", folder / "keys")
        lan.start("1", sys.executable, "-c", ECHO)
        self._probe = lan.start("0", sys.executable, "-c", PROBE, lan.address("1"))

    def round_trips_ms(self) -> list[float]:
        return [float(line) for line in self._probe.stdout.split("\n")[:-1]]

    def row(self, method: str) -> list[str]:
        """The first epoch is left out of the times, as it waits for connections."""
        out, hub = self._folder / method, f"tcp://{self._lan.address('hub')}:7400"
        common = ["--keys", self._folder / "keys", "--join-timeout", 120]
        options = ["--topology", self._topology, "--method", method, "--tolerance", TOLERANCE]
        options += ["--listen", hub, "--timeout", 20, "--out", out, "--all-beliefs", *common]
        programs = [self._lan.start("hub", *BELIEFMESH, "coordinate", *options)]
        for name in map(str, range(len(self._values))):
            options = ["--coordinator", hub, "--log-likelihoods", self._folder / "data", *common]
            programs.append(self._lan.start(name, *BELIEFMESH, "node", name, *options))
        round_trips_ms = self._round_trips_while_fusing(out / "epochs.jsonl")
        for program in programs:
            program.finish()
        posteriors = [oracle.posterior(rows) for rows in self._values.swapaxes(0, 1)]
        if not (distance := worst_distance(out, posteriors)) <= TOLERANCE:
            sys.exit(f"{method} ended {distance:.1e} from the centralized posterior")
        epochs = result_in(out)["epochs"][1:]
        return [
            f"`{method}`",
            str(statistics.median_high(epoch["rounds"] for epoch in epochs)),
            with_spread(1000 * epoch["seconds"] for epoch in epochs),
            figure(statistics.median(round_trips_ms)),
            f"{distance:.1e}",
        ]

    def _round_trips_while_fusing(self, record: Path) -> list[float]:
        def epochs_done() -> int:
            return record.read_bytes().count(b"\n") if record.exists() else 0

        wait_until(epochs_done, "the first epoch", 180)
        before = len(self.round_trips_ms())
        wait_until(lambda: epochs_done() == self._values.shape[1], "the last epoch", 600)
        return wait_until(lambda: self.round_trips_ms()[before:], "a round trip")


def main() -> None:
    quick = is_quick(__doc__)
    if missing := what_is_missing(delay=True):
        print(f"skipped: {missing}")
        sys.exit(bool(os.environ.get("CI")))
    nodes, degree, epochs, methods = (3, 2, 2, ["tree"]) if quick else (16, 4, 11, list(RULES))
    topology = f"circulant:{nodes},{degree}"
    values = np.random.default_rng(0).normal(size=(nodes, epochs, HYPOTHESES))
    hosts = ["hub", *map(str, range(nodes))]
    with tempfile.TemporaryDirectory() as folder, Lan(hosts, DELAY_MS) as lan:
        bench = Bench(lan, Path(folder), topology, values)
        wait_until(lambda: len(bench.round_trips_ms()) >= 20, "the first round trips")
        print(f"{topology}, {HYPOTHESES} hypotheses, {epochs - 1} timed epochs")
        print(f"round trip when idle: {with_spread(bench.round_trips_ms())} ms")
        header = ["method", "rounds", "ms an epoch", "round trip, ms", "distance"]
        print_table(header, map(bench.row, methods))


if __name__ == "__main__":
    main()
