"""Seeded random fault schedules. `python -m tests.protocol.campaign FIRST COUNT` runs many."""

import logging
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import networkx as nx
import numpy as np

from coordinator.simulator import Weather
from coordinator.simulator.hosts import COORDINATOR
from coordinator.supervision.terms import Closed, Planned, Started
from node_agent.protocol.messages import SETUP_EPOCH
from tests.protocol import meshes

PHASES = ("joining", "regularizing", "a round", "the last round", "replanning")
FAULTS = ("kill", "restart", "freeze", "cut", "partition", "isolate", "coordinator")
TIMEOUT_S = 5.0


class Schedule(meshes.Watched):
    """A random mesh in random weather, with one to four faults that wait for their phase."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        nodes, self.epochs = int(rng.integers(2, 8)), int(rng.choice([1, 2, 3, 5]))
        motion = 0.8 if rng.random() < 0.3 else None
        count = meshes.GRID.count if motion else int(rng.integers(1, 6))
        inputs = meshes.inputs_for(
            meshes.random_graph(rng, nodes),
            meshes.random_evidence(rng, nodes, self.epochs, count),
            meshes.random_prior(rng, count),
            motion,
            tolerance=rng.choice([1e-3, 1e-6, 1e-9]),
            timeout=TIMEOUT_S,
            **meshes.METHODS[seed % len(meshes.METHODS)],
        )
        self.pause_s = float(rng.choice([0, 0, 1, 7]))
        self.waiting = [
            (rng.choice(PHASES[:-1] if place == 0 else PHASES), rng.choice(FAULTS))
            for place in range(rng.integers(1, 5))
        ]
        self.struck = []
        self.harmed = set()
        self.cuts = set()
        loss, delay_s = rng.choice([0, 0, 0.02, 0.1]), rng.choice([0.001, 0.02])
        weather = Weather(float(loss), float(delay_s), seed)
        super().__init__(inputs, weather)
        for _ in self.waiting:
            self.network.at(rng.random() * 4 * weather.delay_s, self.strike, "joining")

    def watch(self, host):
        host.pause_s = self.pause_s * self.rng.random()
        host.tripwires.append(self.on_progress)
        host.listeners.append(lambda *_: self.strike("the last round", chance=0.5))
        return super().watch(host)

    def on_progress(self, host, position):
        plan, epoch, _ = position
        if epoch != SETUP_EPOCH:
            self.strike("a round", chance=0.02)
        else:
            self.strike("regularizing" if plan == 1 else "replanning", chance=0.3)

    def take(self, news):
        super().take(news)
        if isinstance(news, Planned) and news.number > 1:  # before the plans have gone out
            self.strike("replanning", chance=0.3)

    def strike(self, phase, chance=1.0):
        due = next((entry for entry in self.waiting if entry[0] == phase), None)
        if due and self.rng.random() < chance:
            self.waiting.remove(due)
            self.struck.append(due)
            getattr(self, due[1])()

    # The faults.

    def later(self, action, *arguments, chance=1.0):
        """Well before, about at, or well after the timeout."""
        if self.rng.random() < chance:
            wait_s = self.rng.choice([0.1, 0.9, 1.2, 4]) * TIMEOUT_S * (0.8 + self.rng.random() / 3)
            self.network.at(self.network.now_s + float(wait_s), action, *arguments)

    def victim(self):
        name = str(self.rng.choice(list(self.inputs.graph)))
        self.harmed.add(name)
        return self.simulation.nodes[name]

    def kill(self):
        self.victim().kill()

    def restart(self):
        host = self.victim()
        host.kill()
        self.later(lambda: self.watch(self.simulation.start_node(host.name)))

    def freeze(self):
        host = self.victim()
        host.freeze()
        self.later(host.thaw, chance=0.7)

    def sever(self, links, both_ways=True):
        def mend():
            for link in links:
                self.network.mend(*link)

        for link in links:
            self.network.cut(*link, both_ways=both_ways)
        self.cuts.update(links)
        self.later(mend, chance=0.5)

    def cut(self):
        links = list(self.inputs.graph.edges)
        link = links[self.rng.integers(len(links))]
        self.sever([link[:: self.rng.choice([1, -1])]], both_ways=self.rng.random() < 0.7)

    def partition(self):
        self.sever(list(nx.edge_boundary(self.inputs.graph, self.some_nodes())))

    def isolate(self):
        """Some nodes lose the coordinator, and perhaps the other nodes too."""
        side = self.some_nodes()
        self.harmed.update(side)
        links = list(nx.edge_boundary(self.inputs.graph, side)) * (self.rng.random() < 0.5)
        self.sever([*links, *((name, COORDINATOR) for name in side)])

    def coordinator(self):
        host = self.simulation.coordinator
        if host.is_running:
            host.kill()
            self.harmed.update(self.inputs.graph)
            self.later(self.resume, chance=0.7)

    def some_nodes(self):
        names = list(self.inputs.graph)
        return self.rng.choice(names, self.rng.integers(1, len(names)), replace=False).tolist()

    # What must hold.

    def check_the_record(self):
        """Epochs go on record once and in order, and only with beliefs that nodes returned."""
        closed = self.news_of(Closed)
        assert [each.epoch for each in closed] == list(range(len(closed)))
        for each in closed:
            for part in each.parts:
                for index, report in part.reports.items():
                    assert any(
                        belief.name == self.inputs.request.names[index]
                        and (belief.report.epoch, belief.report.excluded)
                        == (each.epoch, part.excluded)
                        and (
                            report.posterior is None
                            or np.array_equal(belief.report.posterior, report.posterior)
                        )
                        for belief in self.returned
                    )

    def check_the_unharmed_finish(self):
        """With every node that links which never failed connect them to, and all on record."""
        if not self.news_of(Started):
            assert self.harmed
            return
        intact = nx.restricted_view(self.inputs.graph, self.harmed, self.cuts)
        closed = self.news_of(Closed)
        for name in intact:
            own = [belief.report for belief in self.returned if belief.name == name]
            assert [report.epoch for report in own] == list(range(self.epochs)), name
            reachable = nx.node_connected_component(intact, name)
            index = self.inputs.request.names.index(name)
            for report in own:
                assert reachable.isdisjoint(report.excluded), (name, report)
                assert any(index in part.reports for part in closed[report.epoch].parts), name


def run_schedule(seed):
    """Raises if anything is amiss. Returns what happened, to be counted."""
    schedule = Schedule(seed)
    try:
        schedule.run()
        schedule.check_the_rule()
        schedule.check_the_record()
        schedule.check_the_unharmed_finish()
    except Exception as error:
        error.add_note(f"replay with: python -m tests.protocol.campaign {seed} 1")
        raise
    happened = Counter(str(word) for fault in schedule.struck for word in fault)
    happened["beliefs"] = len(schedule.returned)
    happened["beliefs with exclusions"] = sum(bool(b.report.excluded) for b in schedule.returned)
    return happened


def _outcome(seed):
    try:
        return run_schedule(seed)
    except Exception as error:
        print(f"seed {seed}: {error!r:.200}", flush=True)
        return Counter(failed=1)


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    if count == 1:
        print(run_schedule(first))
        sys.exit()
    logging.disable()
    with ProcessPoolExecutor() as pool:
        total = sum(pool.map(_outcome, range(first, first + count), chunksize=20), Counter())
    print(f"{count} schedules, {total['failed']} failed: {dict(total)}")
    sys.exit(bool(total["failed"]))
