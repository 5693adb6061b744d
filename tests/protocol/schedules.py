"""Seeded random fault schedules, for recordings, for programs and for live sensors."""

import itertools
import math

import networkx as nx
import numpy as np

from coordinator.simulator import Weather
from coordinator.simulator.hosts import COORDINATOR
from coordinator.supervision.news import Planned, Started
from node_agent.fusion.spaces.base import Observation
from node_agent.live.worker import feed_of_evidence
from node_agent.protocol.messages import SETUP_EPOCH, Role
from node_agent.protocol.numbering import generation_of, is_made_by_nodes
from node_agent.protocol.timing import Timing
from tests.protocol import meshes

PHASES = ("joining", "regularizing", "a round", "the last round", "replanning", "healing")
FAULTS = ("kill", "restart", "freeze", "cut", "partition", "isolate", "coordinator", "rewiring")
TIMEOUT_S = 5.0
SPARE_NODES = 2
_NODE_ROUNDS_MAX = 500
"""In one epoch of an endless run, which would otherwise take the test too long."""


class Schedule(meshes.Watched):
    """A random mesh of recordings in random weather, with faults that wait for their phase."""

    kind = "recorded"
    faults = FAULTS

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        nodes = int(rng.integers(9, 26) if rng.random() < 0.06 else rng.integers(2, 9))
        self.epochs = int(rng.choice([1, 2, 3, 5]))
        motion = 0.8 if rng.random() < 0.3 else None
        count = meshes.GRID.count if motion else int(rng.integers(1, 6))
        self.evidence = meshes.random_evidence(rng, nodes + SPARE_NODES, self.epochs, count)
        given = (
            meshes.random_graph(rng, nodes),
            self.evidence,
            meshes.random_prior(rng, count),
            motion,
        )
        options = {
            "tolerance": rng.choice([1e-3, 1e-6, 1e-9]),
            "timeout": TIMEOUT_S,
            **self.options(),
        }
        inputs = meshes.inputs_for(*given, **options, **meshes.METHODS[seed % len(meshes.METHODS)])
        node_rounds = nodes * inputs.request.tuned.rounds_for(options["tolerance"])
        if node_rounds > _NODE_ROUNDS_MAX * (10 if self.kind == "recorded" else 1):
            inputs = meshes.inputs_for(*given, **options, method="tree")
        self.waiting = [
            (rng.choice(PHASES[:-2] if place == 0 else PHASES), rng.choice(self.faults))
            for place in range(rng.integers(1, 6))
        ]
        self.struck, self.harmed, self.cuts = [], set(), set()
        self.calm_from_s, self.has_had_returns = 0.0, False
        self.spares = [str(nodes + each) for each in range(SPARE_NODES)]
        self.pause_s = float(rng.choice([0, 0, 1, 7]))
        weather = Weather(
            float(rng.choice([0, 0, 0.02, 0.1])), float(rng.choice([0.001, 0.02])), seed
        )
        super().__init__(inputs, weather, batches=rng.random() < 0.3, starts=False)
        for name in inputs.graph:
            self.launch(name)
        for _ in self.waiting:
            self.network.at(rng.random() * 4 * weather.delay_s, self.strike, "joining")
        if rng.random() < 0.3:  # so that the other faults find it away
            self.waiting.insert(0, ("regularizing", "coordinator"))

    def options(self):
        return {}

    def launch(self, name):
        self.start(name, None, self.own_clock()).pause_s = self.pause_s * self.rng.random()

    def own_clock(self):
        """Hosts' clocks agree neither in their zero nor in their rate."""
        return self.rng.uniform(0, 1e6), 1 + self.rng.uniform(-1e-4, 1e-4)

    def watch(self, host):
        host.tripwires.append(self.on_progress)
        host.listeners.append(lambda *_: self.strike("the last round", chance=0.3))
        return super().watch(host)

    def on_progress(self, host, round_id):
        plan, epoch, _ = round_id
        if epoch != SETUP_EPOCH:
            self.strike("a round", chance=0.02)
        elif is_made_by_nodes(plan):
            self.strike("healing", chance=0.3)
        else:
            self.strike("regularizing" if generation_of(plan) == 1 else "replanning", chance=0.3)

    def take(self, news):
        super().take(news)
        if isinstance(news, Planned) and news.generation > 1:  # before the plans have gone out
            self.strike("replanning", chance=0.3)

    def strike(self, phase, chance=1.0):
        due = next((entry for entry in self.waiting if entry[0] == phase), None)
        if due and self.rng.random() < chance:
            self.waiting.remove(due)
            self.struck.append(due)
            self.calm_from_s = max(self.calm_from_s, self.network.now_s)
            getattr(self, due[1])()

    # The faults.

    def later(self, action, *arguments, chance=1.0):
        """Well before, about at, or well after the timeout."""
        if self.rng.random() < chance:
            wait_s = self.rng.choice([0.1, 0.9, 1.2, 4]) * TIMEOUT_S * (0.8 + self.rng.random() / 3)
            self.network.at(at_s := self.network.now_s + float(wait_s), action, *arguments)
            self.calm_from_s, self.has_had_returns = max(self.calm_from_s, at_s), True

    def victim(self):
        name = None
        while name not in self.simulation.nodes:  # one that a rewiring adds starts a little later
            name = str(self.rng.choice(list(self.inputs.graph)))
        self.harmed.add(name)
        return self.simulation.nodes[name]

    def kill(self):
        self.victim().kill()

    def restart(self):
        def start_again():
            if not self.simulation.nodes[host.name].is_running:
                self.launch(host.name)

        host = self.victim()
        host.kill()
        self.later(start_again)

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
            self.later(self.resume, chance=0.7)

    def resume(self, *arguments):
        """A node that never got its first plan counts as one that joins late."""
        if self.news_of(Started):
            self.harmed.update(
                host.name for host in self.hosts if host.is_running and not host.machine.has_plan
            )
        super().resume(*arguments)

    def rewiring(self):
        """Adds a node or a link, and takes one out if the rest stays connected."""
        self.network.at(self.network.now_s, self._rewire)

    def _rewire(self):
        before = self.inputs.graph
        graph, names = before.copy(), list(before)
        first, second = map(str, self.rng.choice(names, 2, replace=False))
        added = self.spares.pop() if self.spares and self.rng.random() < 0.5 else None
        graph.add_edge(added or first, second)
        smaller = graph.copy()
        if self.rng.random() < 0.5:
            smaller.remove_node(first)
        else:
            smaller.remove_edge(*next(iter(graph.edges(first))))
        if not self.simulation.coordinator.is_running:
            return
        self.rewire(smaller if len(smaller) > 1 and nx.is_connected(smaller) else graph)
        self.harmed.update(set(names) ^ set(self.inputs.graph))
        self.cuts.update(link for link in self.inputs.graph.edges if not before.has_edge(*link))
        self.has_had_returns = True
        if added:
            self.launch(added)

    def some_nodes(self):
        names = list(self.inputs.graph)
        return self.rng.choice(names, self.rng.integers(1, len(names)), replace=False).tolist()

    # What must hold.

    @property
    def has_lost_coordinator(self):
        return any(fault == "coordinator" for _, fault in self.struck)

    def play(self):
        self.run(within_s=600 * self.epochs)  # with loss, one epoch on a long graph takes minutes
        self.check_the_unharmed_finish()

    def check_the_record(self):
        """Epochs go on record once and in order, and only with beliefs that nodes returned."""
        epochs = [each.epoch for each in self.closed]
        assert epochs == (sorted(set(epochs)) if self.kind == "live" else list(range(len(epochs))))
        returned = {}
        for belief in self.returned:
            key = belief.name, belief.report.epoch, belief.report.members
            returned.setdefault(key, []).append(belief.report.posterior)
        for each in self.closed:
            for index, report in itertools.chain(*(part.reports.items() for part in each.parts)):
                own = returned[self.names[index], each.epoch, report.members]
                assert report.posterior is None or any(
                    np.array_equal(report.posterior, p) for p in own
                )

    def check_the_unharmed_finish(self):
        """With or without the coordinator, each node that got a plan fuses every epoch."""
        graph, nodes = self.inputs.graph, self.simulation.nodes
        was_always_there = not self.has_lost_coordinator
        if not self.news_of(Started):
            assert self.harmed or not was_always_there
            return
        unplanned = {name for name in graph if not nodes[name].machine.has_plan}
        assert unplanned <= self.harmed or not was_always_there
        intact = nx.restricted_view(graph, self.harmed | unplanned, self.cuts)
        for name in intact:
            own = [belief for belief in self.returned if belief.name == name]
            assert [belief.report.epoch for belief in own] == list(range(self.epochs)), name
            reachable = nx.node_connected_component(intact, name)
            for belief in own:
                # A part that rejoins one which is ahead of it answers alone for what it missed.
                has_caught_up = self.has_had_returns and not belief.report.rounds
                # And nodes that heal by themselves leave out those that have finished their files.
                finished = any(
                    b.report.epoch == self.epochs - 1
                    and b.at_s < belief.at_s
                    and b.name in belief.excluded
                    and b.name in reachable
                    for b in self.returned
                )
                is_healed = is_made_by_nodes(belief.plan)
                assert (
                    has_caught_up
                    or (finished and is_healed)
                    or reachable.isdisjoint(belief.excluded)
                ), belief
                if was_always_there:
                    parts = self.closed[belief.report.epoch].parts
                    assert any(self.names.index(name) in part.reports for part in parts), belief


class Program:
    """A feed as `Node.fuse` gives it: evidence that was used is gone."""

    def __init__(self, rows):
        self._rows = rows

    def has(self, epoch):
        return True

    def observation(self, epoch, *, is_repeat):
        return None if is_repeat else Observation(self._rows[epoch % len(self._rows)], True)


class ProgramSchedule(Schedule):
    """The nodes go on until the faults have stopped, and the mesh has come together again."""

    kind = "program"
    settles_within_s = 300

    def launch(self, name):
        feed, skips = Program(self.evidence[int(name)]), self.rng.random() < 0.5
        host = self.start(name, feed, self.own_clock(), skips_missed=skips, role=Role.PROGRAM)
        host.pause_s = 2 + self.rng.random()

    def evidence_of(self, name, report):
        return self.evidence[int(name), report.epoch % self.epochs]

    def play(self):
        self.run_until(2 * TIMEOUT_S)
        while self.network.now_s < self.calm_from_s + 1.5 * TIMEOUT_S:
            self.run_until(self.calm_from_s + 1.5 * TIMEOUT_S)
        self.waiting.clear()
        since_s = self.network.now_s
        while apart := self.not_yet_together(since_s):
            assert self.network.now_s < since_s + self.settles_within_s, apart
            self.run_until(self.network.now_s + 1)
        self.end()
        self.run()

    def end(self):
        for host in self.hosts:
            host.do(lambda host=host: host.machine.leave(host.now_s()))

    def not_yet_together(self, since_s):
        """The nodes whose latest belief is not of exactly their connected part."""
        nodes, graph = self.simulation.nodes, self.inputs.graph
        hub = self.simulation.coordinator
        active = [name for name in nodes if nodes[name].is_awake and nodes[name].machine.has_plan]
        in_touch = {
            name for name in active if hub.is_running and self.network.links(name, COORDINATOR)
        }
        if hub.is_running and hub.supervisor.active:
            awake = (n for n in graph if nodes[n].is_awake and self.network.links(n, COORDINATOR))
            if waiting := set(awake) - in_touch:
                return waiting

        def knows(name):
            """One that the coordinator cannot reach still has the neighbours that it had."""
            return {link.peer.name: link.address for link in nodes[name].machine.links}

        def can_meet(first, second):
            """A resumed coordinator cannot tell a restarted node where an unheard one is."""
            is_located = knows(first)[second] == nodes[second].machine.contact.hello.address
            return first in knows(second) and (is_located or not self.has_lost_coordinator)

        assert all(knows(name).keys() == set(graph[name]) for name in in_touch if name in graph)
        working = nx.empty_graph(active)
        pairs = ((a, b) for a in active for b in knows(a) if b in active)
        working.add_edges_from(p for p in pairs if can_meet(*p) and self.network.links(*p))
        latest = {
            b.name: set(self.named(b.report.members)) for b in self.returned if b.at_s > since_s
        }
        return {
            name: latest.get(name)
            for name in active
            if latest.get(name) != nx.node_connected_component(working, name)
        }


class LiveSchedule(ProgramSchedule):
    """Each sensor speaks in the middle of most epochs, by the true time, which is the network's."""

    kind = "live"

    @property
    def settles_within_s(self):
        """Where messages are lost, nearly every round waits for one to be asked for again.

        The mesh then cannot keep up, and it is the third fusion that gets past the missed epochs.
        """
        if not self.network.weather.loss:
            return 8 * TIMEOUT_S
        tolerance = self.inputs.request.settings.tolerance
        plans = (host.machine.runner.plan for host in self.hosts if host.machine.has_plan)
        rounds = max((plan.schedule.round_within(tolerance, 100, 0) for plan in plans), default=0)
        return 8 * TIMEOUT_S + 3 * rounds * Timing(TIMEOUT_S).ask_after_s

    def options(self):
        self.period_s = float(self.rng.choice([0.4, 1, 2], p=[0.2, 0.4, 0.4]))
        self.said = set()
        return {"period": self.period_s, "duration": 1e6, "join_timeout": 2 * TIMEOUT_S}

    def launch(self, name):
        feed = feed_of_evidence(self.inputs.request.run.space)
        host = self.start(name, feed, self.own_clock(), role=Role.LIVE)
        feed.clock = host.machine.clock

        def speak(epoch):
            if host.is_awake and host.machine.has_plan and self.rng.random() < 0.8:
                feed.add(self.evidence[int(name), epoch % self.epochs], host.now_s())
                self.said.add((name, epoch))
            if host.is_running and (host.is_awake or self.network.now_s < self.calm_from_s + 1):
                self.network.at((epoch + 1.5) * self.period_s, speak, epoch + 1)

        first = math.ceil(self.network.now_s / self.period_s)
        self.network.at((first + 0.5) * self.period_s, speak, first)

    def evidence_of(self, name, report):
        """A reading counts for the epoch in which it was taken, whatever its host's clock says."""
        is_silent = name in self.named(report.quiet)
        assert is_silent != ((name, report.epoch) in self.said) or (
            is_silent and name in self.harmed
        )
        return None if is_silent else super().evidence_of(name, report)

    def end(self):
        hub = self.simulation.coordinator
        hub.do(lambda: hub.supervisor.stop(hub.now_s()))
        super().end()


class SteppedClockSchedule(LiveSchedule):
    """The coordinator comes back on a host whose time of day is wrong, and must take the nodes'."""

    faults = ("kill", "cut", "partition", "coordinator", "coordinator")

    def resume(self):
        can_tell = any(host.is_awake and host.machine.has_plan for host in self.hosts)
        super().resume(float(self.rng.choice([-30, 30, 3600])) * can_tell)


def schedule_for(seed):
    kinds = [Schedule] * 6 + [ProgramSchedule] * 2 + [LiveSchedule] * 2 + [SteppedClockSchedule]
    return kinds[seed % len(kinds)](seed)
