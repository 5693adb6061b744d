"""Strikes a schedule's faults, each in its phase, and remembers whom they may have harmed."""

import networkx as nx

from tests.protocol.schedules.drawing import LATER_PASS, SPARE_NODES, TIMEOUT_S
from tests.protocol.schedules.probes import COORDINATOR

_CHANCE_IN_A_ROUND = 0.02
_CHANCE_IN_OTHER_PHASES = 0.3


class Striker:
    def __init__(self, schedule, mesh, launch):
        """`launch` starts a new process for the node of a given name."""
        self._schedule, self._rng = schedule, schedule.rng
        self._mesh, self._network, self._launch = mesh, mesh.network, launch
        self._waiting = list(schedule.faults)
        self._spare_names = [str(len(schedule.graph) + each) for each in range(SPARE_NODES)]
        self._actions = {
            "kill": self._kill,
            "restart": self._restart,
            "freeze": self._freeze,
            "cut": self._cut,
            "partition": self._partition,
            "isolate": self._isolate,
            "coordinator": self._kill_coordinator,
            "frozen coordinator": self._freeze_coordinator,
            "rewiring": self._rewire_soon,
        }
        self.struck = []
        """The phase and the fault of each strike so far."""
        self.harmed = set()
        """The nodes that may rightly have missed epochs."""
        self.unsure_links = set()
        """The links that were cut at some time, or that came late."""
        self.has_had_returns = False
        """Whether a node, a link or the coordinator has been set to come back, or is new."""
        self.coordinator_frozen_for_s = 0.0
        self.calm_from_s = 0.0
        """When the last fault so far struck, or will be undone."""

    def begin(self):
        """Call this once the nodes have been launched."""
        self._mesh.on_phase = self._perhaps_strike
        for _ in self._waiting:
            at_s = self._rng.random() * 4 * self._schedule.delay_s
            self._network.at(at_s, self._strike, "joining", 1.0)
        if self._rng.random() < 0.3:  # so that the other faults find the coordinator away
            self._waiting.insert(0, ("regularizing", "coordinator"))

    def stop(self):
        """The faults whose phase has not come are dropped."""
        self._waiting.clear()
        self._mesh.on_phase = None

    def has_struck(self, fault):
        return any(each == fault for _, each in self.struck)

    def _perhaps_strike(self, phase):
        is_round = phase in ("a round", LATER_PASS)
        self._strike(phase, _CHANCE_IN_A_ROUND if is_round else _CHANCE_IN_OTHER_PHASES)

    def _strike(self, phase, chance):
        due = [fault for due_in, fault in self._waiting if due_in == phase]
        if due and self._rng.random() < chance:
            self._waiting.remove((phase, due[0]))
            self.struck.append((phase, due[0]))
            self.calm_from_s = max(self.calm_from_s, self._network.now_s)
            self._actions[due[0]]()
            if not self._waiting:
                self.stop()

    def _undo_later(self, undo, chance=1.0):
        """The fault lasts much less than the timeout, about as long, or much longer."""
        if self._rng.random() < chance:
            timeouts = self._rng.choice([0.1, 0.9, 1.2, 4])
            at_s = self._network.now_s + float(
                timeouts * TIMEOUT_S * (0.8 + self._rng.random() / 3)
            )
            self._network.at(at_s, undo)
            self.calm_from_s, self.has_had_returns = max(self.calm_from_s, at_s), True

    # Faults of a node.

    def _victim(self):
        name = None
        while name not in self._mesh.nodes:  # a node that a rewiring adds starts a little later
            name = str(self._rng.choice(list(self._mesh.graph)))
        self.harmed.add(name)
        return self._mesh.nodes[name]

    def _kill(self):
        self._victim().kill()

    def _restart(self):
        def start_again():
            if not self._mesh.nodes[host.name].is_running:
                self._launch(host.name)

        host = self._victim()
        host.kill()
        self._undo_later(start_again)

    def _freeze(self):
        host = self._victim()
        host.freeze()
        self._undo_later(host.thaw, chance=0.7)

    # Faults of the network.

    def _cut(self):
        links = list(self._mesh.graph.edges)
        link = links[self._rng.integers(len(links))]
        direction = self._rng.choice([1, -1])
        self._sever([link[::direction]], both_ways=self._rng.random() < 0.7)

    def _partition(self):
        self._sever(self._links_out_of(self._some_nodes()))

    def _isolate(self):
        """Some nodes lose the coordinator, and perhaps the other nodes too."""
        side = self._some_nodes()
        self.harmed.update(side)
        links = self._links_out_of(side) if self._rng.random() < 0.5 else []
        self._sever(links + [(name, COORDINATOR) for name in side])

    def _some_nodes(self):
        names = list(self._mesh.graph)
        return self._rng.choice(names, self._rng.integers(1, len(names)), replace=False).tolist()

    def _links_out_of(self, names):
        return list(nx.edge_boundary(self._mesh.graph, names))

    def _sever(self, links, both_ways=True):
        def mend():
            for link in links:
                self._network.mend(*link)

        for link in links:
            self._network.cut(*link, both_ways=both_ways)
        self.unsure_links.update(links)
        self._undo_later(mend, chance=0.5)

    # Faults of the coordinator.

    def _kill_coordinator(self):
        if self._mesh.coordinator.is_running:
            self._mesh.coordinator.kill()
            self._undo_later(self._resume, chance=0.7)

    def _resume(self):
        mesh, clock_error_s = self._mesh, 0.0
        if self._schedule.kind == "stepped clock":
            # The new host's time of day is wrong, provided that some node can correct it.
            error_s = float(self._rng.choice([-30, 30, 3600]))
            if any(host.is_awake and mesh.has_plan(host) for host in mesh.hosts):
                clock_error_s = error_s
        if mesh.has_started:
            # A node that never got its first plan joins late, and misses the epochs before that.
            self.harmed.update(
                host.name for host in mesh.hosts if host.is_running and not mesh.has_plan(host)
            )
        mesh.resume(clock_error_s)

    def _freeze_coordinator(self):
        """It always thaws. To the nodes, one that stayed frozen would be one that was killed."""
        host, frozen_at_s = self._mesh.coordinator, self._network.now_s

        def thaw():
            self.coordinator_frozen_for_s += self._network.now_s - frozen_at_s
            host.thaw()

        if host.is_awake:
            host.freeze()
            self._undo_later(thaw)

    # Rewiring.

    def _rewire_soon(self):
        """The coordinator may be in the middle of a step, and a signal would wait for its end."""
        self._network.at(self._network.now_s, self._rewire)

    def _rewire(self):
        before = self._mesh.graph
        graph, new_name = self._changed(before)
        if not self._mesh.coordinator.is_running:
            return
        self._mesh.rewire(graph)
        self.harmed.update(set(before) ^ set(graph))
        self.unsure_links.update(link for link in graph.edges if not before.has_edge(*link))
        self.has_had_returns = True
        if new_name is not None:
            self._launch(new_name)

    def _changed(self, graph):
        """Adds a node or a link, and takes one out if the rest stays connected.

        Returns the new graph, and the name of the node that was added, if one was.
        """
        first, second = map(str, self._rng.choice(list(graph), 2, replace=False))
        adds_node = self._spare_names and self._rng.random() < 0.5
        new_name = self._spare_names.pop() if adds_node else None
        larger = graph.copy()
        larger.add_edge(new_name or first, second)
        smaller = larger.copy()
        if self._rng.random() < 0.5:
            smaller.remove_node(first)
        else:
            smaller.remove_edge(*next(iter(larger.edges(first))))
        is_usable = len(smaller) > 1 and nx.is_connected(smaller)
        return (smaller if is_usable else larger), new_name
