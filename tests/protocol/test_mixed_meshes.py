"""Faults among relays, live programs and trackers, whose needs differ from a file's."""

from dataclasses import replace

import networkx as nx
import numpy as np

from coordinator.supervision.news import Lost
from node_agent.errors import Refused
from node_agent.fusion.run import RunOutline
from node_agent.fusion.spaces.labels import Hypotheses
from node_agent.protocol.messages import Role
from tests import oracle
from tests.protocol import meshes


def mesh_on(graph, epochs, relays=(), **options):
    evidence = np.random.default_rng(0).standard_normal((len(graph), epochs, meshes.GRID.count))
    inputs = meshes.inputs_for(graph, evidence, method="tree", **options)
    sources = {name: source for name, source in inputs.sources.items() if name not in relays}
    return meshes.Watched(replace(inputs, sources=sources))


def introduce_as(run, name, /, **traits):
    run.simulation.nodes[name].kill()
    return run.start(name, **traits)


class Calls:
    def __init__(self, source, first_prior):
        self._source, self._first_prior = source, first_prior

    def has(self, epoch):
        return True

    def observation(self, epoch, *, is_repeat):
        prior = None if epoch else self._first_prior
        return None if is_repeat else replace(self._source.observation(epoch), prior=prior)


def make_program(run, name, calls, pause_s=0.0, first_prior=None, **habits):
    """A program with a `Node`: it has no span, and leaves after its own number of calls."""
    host = introduce_as(
        run, name, feed=Calls(run.inputs.sources[name], first_prior), role=Role.PROGRAM, **habits
    )
    host.stop_epoch, host.pause_s = calls, pause_s
    return host


def beliefs_of(run, name):
    run.check_the_rule()
    return [belief for belief in run.returned if belief.name == name]


def restart_coordinator(run, at_s, meanwhile, away_s):
    run.network.at(at_s, run.simulation.coordinator.kill)
    run.network.at(at_s + away_s / 2, meanwhile)
    run.network.at(at_s + away_s, run.resume)


def test_trackers_that_merge_go_on_from_the_same_belief():
    run = mesh_on(nx.path_graph(5), 20, motion=0.3)
    for name in "01234":
        make_program(run, name, 20, pause_s=2 if name in "04" else 0.1)
    run.network.at(1.5, run.network.cut, "1", "2")
    restart_coordinator(run, 20.3, lambda: run.network.mend("1", "2"), away_s=0.1)
    closed = run.run().closed
    assert any(epoch.parts[0].first.excluded for epoch in closed)
    assert not closed[-1].parts[0].first.excluded
    for part in (part for epoch in closed for part in epoch.parts):
        for report in part.reports.values():
            assert oracle.distance(report.posterior, part.posterior) < 1e-12


def test_a_tracker_that_is_handed_an_epoch_goes_on_from_its_own_belief():
    run = mesh_on(nx.cycle_graph(5), 2, motion=0.3)
    tuned = run.inputs.request.tuned
    leaf = int(tuned.network.degrees.argmin())
    parent = str(int(tuned.parameters(leaf)["parent"]))
    host = make_program(run, str(leaf), 2, first_prior=np.array([100.0, 1, 1, 1, 1, 1]))

    def deafen(host, round_id):
        if round_id[1] == 0:
            run.network.cut(parent, host.name, both_ways=False)

    host.tripwires.append(deafen)
    first, second = beliefs_of(run.run(), host.name)
    assert first.at_s > 5
    moved = oracle.random_walk(first.report.posterior, meshes.GRID.x, meshes.GRID.y, 0.3)
    assert oracle.distance(second.prior, moved) < 1e-12


def test_a_run_that_all_nodes_leave_early_has_failed():
    run = mesh_on(nx.cycle_graph(3), 100)
    for host in run.hosts:
        host.pause_s = 1
        run.network.at(5.5, host.do, lambda host=host: host.machine.leave(5.5))
    failure = run.run().simulation.coordinator.supervisor.failure
    assert "no node with data is left in epoch 5, and the last is 99" in str(failure)


def test_a_node_that_was_away_when_the_hypotheses_were_settled_is_still_checked():
    evidence = np.zeros((4, 3, 2))
    inputs = meshes.inputs_for(nx.cycle_graph(4), evidence)
    request = replace(inputs.request, run=replace(inputs.request.run, space=None))
    run = meshes.Watched(replace(inputs, request=request))
    nodes = run.simulation.nodes
    introduce_as(run, "0", run=RunOutline(Hypotheses.of(["0", "typo"])))
    nodes["1"].pause_s = 2
    nodes["3"].kill()
    run.network.at(1, nodes["0"].freeze)
    run.network.at(8, run.simulation.start_node, "3")
    run.network.at(9, nodes["0"].thaw)
    assert len(run.run().closed) == 3
    assert isinstance(nodes["0"].machine.failure, Refused)


def test_a_relay_with_nobody_to_relay_for_does_not_outlive_the_coordinator():
    run = mesh_on(nx.path_graph(3), 30, relays="2")
    make_program(run, "0", 30, pause_s=1)
    make_program(run, "1", 3, pause_s=1)
    run.network.at(10, run.simulation.coordinator.kill)
    assert len(beliefs_of(run.run(), "2")) < 15


def test_a_relay_stays_for_programs_after_the_files_have_ended():
    run = mesh_on(nx.star_graph(3), 8, relays="0")
    introduce_as(run, "3", span=(0, 3))
    for name in "12":
        make_program(run, name, 8)
    assert [b.excluded for b in beliefs_of(run.run(), "1")] == [()] * 3 + [("3",)] * 5


def test_a_part_of_relays_alone_is_not_the_one_on_record():
    run = mesh_on(nx.path_graph(5), 2, relays="012")
    run.network.cut("2", "3")
    assert [run.named(epoch.parts[0].first.excluded) for epoch in run.run().closed] == [
        ("0", "1", "2")
    ] * 2


def test_a_resumed_coordinator_lets_no_runaway_make_the_others_skip_epochs():
    run = mesh_on(nx.complete_graph(4), 40)
    for host in run.hosts:
        host.pause_s = 0.02 if host.name == "3" else 1

    def for_links_of_3(action):
        return lambda: [action("3", other) for other in "012"]

    run.network.at(2, for_links_of_3(run.network.cut))
    restart_coordinator(run, 12, for_links_of_3(run.network.mend), away_s=8)
    assert {b.excluded for b in beliefs_of(run.run(), "0")} == {(), ("3",)}


def test_programs_that_have_finished_are_not_reported_lost():
    run = mesh_on(nx.path_graph(4), 3)
    for name in "0123":
        make_program(run, name, 3, pause_s=0.1 if name in "01" else 30)
    run.network.cut("1", "2")
    assert len(run.run().closed) == 3
    assert not run.news_of(Lost)


def thaw_among_programs(skips_missed):
    run = mesh_on(nx.cycle_graph(4), 60)
    *_, sleeper = (
        make_program(run, name, 60, pause_s=1, skips_missed=skips_missed) for name in "0123"
    )
    run.network.at(3.5, sleeper.freeze)
    run.network.at(40, sleeper.thaw)
    assert len(run.run().closed) == 60
    assert beliefs_of(run, "0")[-1].excluded == ()
    return run


def test_a_thawed_program_answers_every_epoch_so_that_its_calls_stay_in_step():
    run = thaw_among_programs(skips_missed=False)
    assert [belief.report.epoch for belief in beliefs_of(run, "3")] == list(range(60))


def test_a_thawed_program_that_skips_what_it_missed_holds_nobody_up():
    run = thaw_among_programs(skips_missed=True)
    assert np.diff([b.at_s for b in beliefs_of(run, "0") if b.at_s > 30]).max() < 3
