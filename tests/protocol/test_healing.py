"""The mesh without its coordinator, rewired, and by the clock, on the virtual network."""

import itertools

import networkx as nx
import numpy as np
import pytest

from coordinator.simulator import Weather
from coordinator.simulator.hosts import COORDINATOR
from coordinator.supervision.news import Lost, Planned
from node_agent.errors import MeshError, RunEnded
from node_agent.live.worker import feed_of_evidence
from node_agent.protocol.clock import MeshClock
from node_agent.protocol.messages import Role
from tests import oracle
from tests.protocol import meshes

TIMEOUT_S = 5.0
HEALED_WITHIN_S = 2 * TIMEOUT_S + 2


class Endless(meshes.Watched):
    """Programs that fuse twice a second, or live sensors if there is a period."""

    def __init__(self, graph, weather=None, motion=None, **options):
        self.evidence = np.random.default_rng(0).standard_normal(
            (len(graph) + 1, 7, meshes.GRID.count)
        )
        self.period_s = options.get("period")
        live = {"duration": 1e6} if self.period_s else {}
        super().__init__(
            meshes.inputs_for(graph, self.evidence, motion=motion, **options, **live),
            weather,
            starts=False,
        )
        self.nodes = self.simulation.nodes
        for name in self.inputs.graph:
            self.launch(name)

    def launch(self, name):
        rows = self.evidence[int(name)]
        if self.period_s is None:
            self.start(
                name, meshes.Program(rows), role=Role.PROGRAM, skips_missed=True
            ).pause_s = 0.5
            return
        feed = feed_of_evidence(self.inputs.request.run.space)
        host = self.start(name, feed, (30.0 * int(name), 1.0), role=Role.LIVE)
        feed.clock = host.machine.clock

        def speak(epoch):
            if host.machine.has_plan and name != "0":
                for offset in (-1, 0, 1):  # they average out
                    feed.add(rows[epoch % 7] + offset * rows[0], host.now_s())
            self.network.at((epoch + 1.5) * self.period_s, speak, epoch + 1)

        first = int(self.network.now_s / self.period_s) + 1
        self.network.at((first + 0.5) * self.period_s, speak, first)

    def evidence_of(self, name, report):
        return (
            None if name in self.named(report.quiet) else self.evidence[int(name), report.epoch % 7]
        )

    def of(self, name):
        return [belief for belief in self.returned if belief.name == name]

    def excluded_now(self, names):
        self.check_the_rule()
        assert all(self.of(name)[-1].at_s > self.network.now_s - 2 for name in names)
        return {self.of(name)[-1].excluded for name in names}

    def longest_pause_s(self, name, since_s=0.0):
        times = [belief.at_s for belief in self.of(name) if belief.at_s >= since_s]
        return np.diff([*times, self.network.now_s]).max()

    def wait(self, seconds):
        return self.run_until(self.network.now_s + seconds)


def orphaned(graph, **options):
    run = Endless(graph, **options).wait(3)
    run.simulation.coordinator.kill()
    return run


@pytest.mark.parametrize("period", [None, 0.5])
@pytest.mark.parametrize("fault", ["kill", "freeze"])
def test_three_of_eight_fail_in_turn_and_the_rest_go_on(fault, period):
    run, gone = orphaned(nx.circulant_graph(8, [1, 2]), period=period), []
    for name in "503":
        getattr(run.nodes[name], fault)()
        gone.append(name)
        assert run.wait(HEALED_WITHIN_S).excluded_now("12467") == {tuple(sorted(gone))}
    assert run.longest_pause_s("1") < HEALED_WITHIN_S
    if fault == "freeze":
        for name in gone:
            run.nodes[name].thaw()
        assert run.wait(HEALED_WITHIN_S).excluded_now("01234567") == {()}


def test_a_partition_heals_and_its_trackers_share_one_belief_again():
    run = orphaned(nx.path_graph(5), motion=0.3)
    run.network.cut("1", "2")
    assert run.wait(HEALED_WITHIN_S).excluded_now("01") == {("2", "3", "4")}
    assert run.excluded_now("234") == {("0", "1")}
    run.network.mend("1", "2")
    assert run.wait(HEALED_WITHIN_S).excluded_now("01234") == {()}
    epoch = run.of("0")[-2].report.epoch
    first, *others = (b.report.posterior for b in run.returned if b.report.epoch == epoch)
    assert [oracle.distance(first, other) < 1e-12 for other in others] == [True] * 4


def test_a_part_that_the_coordinator_cannot_reach_heals_while_the_rest_goes_on_with_it():
    run = Endless(nx.barbell_graph(3, 0)).wait(3)
    for link in [("2", "3"), *((name, COORDINATOR) for name in "345")]:
        run.network.cut(*link)
    run.wait(HEALED_WITHIN_S).nodes["4"].kill()
    assert run.wait(HEALED_WITHIN_S).excluded_now("35") == {("0", "1", "2", "4")}
    assert run.excluded_now("012") == {("3", "4", "5")}
    assert run.nodes["0"].machine.runner.plan.method == "urw"


def test_a_node_that_only_the_coordinator_cannot_reach_stays_in_and_causes_no_more_plans():
    run = Endless(nx.cycle_graph(5)).wait(3)
    run.network.cut("2", COORDINATOR)
    plans = len(run.wait(HEALED_WITHIN_S).news_of(Planned))
    assert run.wait(60).excluded_now("01234") == {()}
    assert len(run.news_of(Planned)) == plans
    assert run.closed[-1].epoch > 100


@pytest.mark.parametrize("period", [None, 0.5])
def test_a_resumed_coordinator_takes_over_without_a_pause_and_records_what_it_missed(period):
    run = orphaned(nx.cycle_graph(6), period=period)
    run.wait(10).nodes["4"].kill()
    assert run.wait(60).nodes["0"].machine.runner.plan.method == "tree"
    back_at_s = run.network.now_s
    run.resume()
    assert run.wait(20).excluded_now("01235") == {("4",)}
    assert run.nodes["0"].machine.runner.plan.method == "urw"
    assert run.longest_pause_s("0", back_at_s) < 1
    own = {belief.report.epoch: belief.excluded for belief in run.of("0")}
    recorded = {each.epoch: run.named(each.parts[0].first.excluded) for each in run.closed}
    assert len(recorded) >= len(own) - 1 and recorded.items() <= own.items()
    first_without = min(epoch for epoch, excluded in own.items() if excluded)
    assert [(lost.name, lost.epoch) for lost in run.news_of(Lost)] == [("4", first_without)]


@pytest.mark.parametrize("error_s", [-30, 30])
def test_a_resumed_coordinator_tells_a_new_node_no_time_but_the_nodes(error_s):
    run = orphaned(nx.cycle_graph(4), period=0.5)
    run.nodes["2"].kill()
    for name in "013":
        run.network.cut(name, COORDINATOR)
    run.wait(HEALED_WITHIN_S).launch("2")
    run.resume(error_s)
    newcomer = run.wait(2).nodes["2"]
    assert newcomer.machine.contact.ack and newcomer.machine.clock.offset_s is None
    for name in "013":
        run.network.mend(name, COORDINATOR)
    assert run.wait(HEALED_WITHIN_S).excluded_now("0123") == {()}
    told_s = newcomer.machine.clock.time_at(newcomer.now_s())
    assert told_s == pytest.approx(run.network.now_s, abs=0.05)


def test_a_node_does_not_start_on_a_time_that_waited_out_its_own_pause():
    run = Endless(nx.path_graph(2), period=0.4)
    host = run.nodes["1"]
    while not host.machine.contact.serial:
        run.network.step()
    host.freeze()
    run.wait(0.9)
    host.thaw()
    assert run.wait(0.02).nodes["1"].machine.has_plan
    assert host.machine.clock.time_at(host.now_s()) == pytest.approx(run.network.now_s, abs=0.05)


def test_a_clock_that_was_far_ahead_is_not_left_ahead_by_a_slow_answer():
    clock = MeshClock()
    clock.set(130.0, asked_at_s=0.0, now_s=0.0)
    clock.set(101.0, asked_at_s=0.5, now_s=1.0)
    assert clock.time_at(1.0) == 101.0


def test_a_part_with_no_data_still_ends():
    run = Endless(nx.path_graph(3))
    run.nodes["2"].kill()
    relay = run.start("2", role=Role.RELAY)
    run.wait(3).simulation.coordinator.kill()
    run.network.cut("1", "2")
    assert run.wait(30).excluded_now("01") == {("2",)}
    assert isinstance(relay.machine.failure, MeshError)


@pytest.mark.parametrize("period", [None, 0.5])
def test_rewiring_adds_and_removes_nodes_while_tracking_goes_on(period):
    run = Endless(nx.cycle_graph(4), motion=0.3, period=period).wait(5)
    run.rewire(nx.Graph([("4", "0"), ("0", "1"), ("1", "3"), ("3", "4")]))
    run.launch("4")
    assert run.wait(5).excluded_now("0134") == {()}
    assert isinstance(run.nodes["2"].machine.failure, RunEnded)
    assert run.named(run.of("0")[-1].report.members) == ("0", "1", "3", "4")
    assert run.longest_pause_s("0") < 1.5
    assert not run.news_of(Lost)
    first = run.of("4")[0]
    before = next(b for b in run.of("0") if b.report.epoch == first.report.epoch - 1)
    moved = oracle.random_walk(before.report.posterior, meshes.GRID.x, meshes.GRID.y, 0.3)
    assert oracle.distance(first.prior, moved) < 1e-8
    assert "2" not in {link.peer.name for link in run.nodes["1"].machine.links}


def test_live_epochs_overlap_so_a_period_may_be_far_shorter_than_a_fusion():
    run = Endless(nx.circulant_graph(8, [1, 2]), Weather(delay_s=0.02), period=0.1).wait(6)
    run.check_the_rule()
    beliefs = run.of("3")
    assert {b.report.epoch - a.report.epoch for a, b in itertools.pairwise(beliefs)} == {1}
    delays = [belief.at_s - (belief.report.epoch + 1) * 0.1 for belief in beliefs[3:]]
    assert 0.4 < min(delays) < max(delays) < 1.5
    assert {run.named(belief.report.quiet) for belief in beliefs[3:]} == {("0",)}


def test_a_live_mesh_that_cannot_keep_up_passes_over_epochs_and_builds_no_backlog():
    run = Endless(nx.cycle_graph(8), Weather(delay_s=0.2), period=1.0).wait(150)
    run.check_the_rule()
    beliefs = run.of("3")
    assert 10 < len(beliefs) < 100
    delays = [belief.at_s - belief.report.epoch for belief in beliefs]
    assert max(delays[-10:]) < 1.5 * max(delays[:10])
    assert [each.epoch for each in run.closed][:10] == [b.report.epoch for b in beliefs][:10]


def test_a_live_run_starts_with_whoever_has_joined_and_takes_the_rest_in():
    run = Endless(nx.cycle_graph(4), period=0.5, join_timeout=3)
    run.nodes["2"].kill()
    assert run.wait(6).excluded_now("013") == {("2",)}
    run.launch("2")
    assert run.wait(3).excluded_now("0123") == {()}
