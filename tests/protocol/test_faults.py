"""Faults on the virtual network, where every moment can be hit and time is exact."""

import itertools

import networkx as nx
import numpy as np
import pytest

from coordinator.simulator import Weather
from coordinator.simulator.hosts import COORDINATOR
from coordinator.supervision.news import Lost, Planned
from tests import oracle
from tests.protocol import campaign, meshes
from tests.protocol.schedules.drawing import FAULTS, KINDS, LATER_PASS, PHASES, draw
from tests.protocol.schedules.playing import play_of

TIMEOUT_S = 5.0
SPACES = (
    "labels",
    "labels by stay",
    "labels by transitions",
    "grid by sigma",
    "gaussian",
    "gaussian by sigma",
    "gaussian by acceleration",
)
EVENTS = (
    "over 16 nodes",
    "beliefs with exclusions",
    "handovers between trackers",
    "live epochs on record",
)
EVENTS_WITH_SENSORS = (
    f"{LATER_PASS}, recorded",
    f"{LATER_PASS}, live",
    "tracks found anew",
    "beliefs held to the truth",
    "beliefs with exclusions",
    "handovers between trackers",
)
SCHEDULES = 500
RARE_SCHEDULES = {
    "a lone node leaves before its epoch closes": (25510, []),
    "a slow mesh gives up making up epochs": (26980, []),
}
"""Each has its seed, and the variations under which that seed gives it."""


@pytest.mark.parametrize("first", range(0, SCHEDULES, 100))
def test_random_fault_schedules_keep_the_rule_and_never_hang(first):
    seeds = [seed for seed in range(first, first + 100) if draw(seed).space.name != "sensors"]
    happened = campaign.run_schedules(seeds)
    for word in (*PHASES, *FAULTS, *KINDS, *SPACES, *EVENTS):
        assert happened[word], f"no schedule had {word}"


def test_so_do_the_schedules_whose_epochs_take_several_passes():
    seeds = itertools.takewhile(lambda seed: seed < SCHEDULES, campaign.seeds_with("sensors"))
    happened = campaign.run_schedules(seeds)
    for word in EVENTS_WITH_SENSORS:
        assert happened[word], f"no schedule had {word}"


@pytest.mark.parametrize(("seed", "variations"), RARE_SCHEDULES.values(), ids=RARE_SCHEDULES)
def test_a_rare_schedule_keeps_the_rule(seed, variations):
    assert campaign.run_schedule(seed, variations)["beliefs"]


def test_a_seed_replays_a_schedule_exactly():
    def trace():
        play = play_of(draw(11))
        play.run()
        beliefs = [(b.name, b.at_s, b.error_bound, repr(b.posterior)) for b in play.beliefs]
        return beliefs, play.network.bytes, play.striker.struck

    assert trace() == trace()
    assert trace()[0]


def mesh_on(graph, epochs=1, weather=None, **options):
    evidence = np.random.default_rng(0).standard_normal((len(graph), epochs, meshes.GRID.count))
    return meshes.Watched(meshes.inputs_for(graph, evidence, **options), weather)


def in_round(run, name, round_, action):
    """Returns a list that will hold the time at which it happened."""
    times = []

    def tripwire(host, round_id):
        if not times and host.round_of_run(round_id) >= round_:
            times.append(run.network.now_s)
            action()

    run.simulation.nodes[name].tripwires.append(tripwire)
    return times


def exclusions(run, epoch=0):
    run.check_the_rule()
    return {b.name: b.excluded for b in run.returned if b.report.epoch == epoch}


@pytest.mark.parametrize("options", meshes.METHODS)
@pytest.mark.parametrize("fault", ["kill", "freeze"])
def test_survivors_go_on_within_the_timeout_and_two_seconds(fault, options):
    run = mesh_on(nx.cycle_graph(5), **options)
    struck = in_round(run, "2", 1, getattr(run.simulation.nodes["2"], fault))
    assert exclusions(run.run()) == dict.fromkeys("0134", ("2",))
    assert max(belief.at_s for belief in run.returned) <= struck[0] + TIMEOUT_S + 2
    assert [lost.name for lost in run.news_of(Lost)] == ["2"]


def test_a_link_that_stays_down_is_planned_around_and_nobody_is_excluded():
    run = mesh_on(nx.cycle_graph(5))
    in_round(run, "0", 3, lambda: run.network.cut("0", "1"))
    assert exclusions(run.run()) == dict.fromkeys("01234", ())
    assert len(run.news_of(Planned)) == 2
    assert not run.news_of(Lost)


def test_a_link_that_is_down_briefly_changes_no_bit():
    calm, run = mesh_on(nx.cycle_graph(5)).run(), mesh_on(nx.cycle_graph(5))
    in_round(run, "0", 3, lambda: run.network.cut("0", "1"))
    run.network.at(TIMEOUT_S / 2, run.network.mend, "0", "1")
    bits = [{b.name: b.report.posterior.tolist() for b in r.run().returned} for r in (calm, run)]
    assert bits[0] == bits[1]
    assert len(run.news_of(Planned)) == 1


def test_each_part_of_a_partition_fuses_what_it_has():
    run = mesh_on(nx.path_graph(5))
    in_round(run, "1", 1, lambda: run.network.cut("1", "2"))
    assert exclusions(run.run()) == {
        **dict.fromkeys("01", ("2", "3", "4")),
        **dict.fromkeys("234", ("0", "1")),
    }
    (closed,) = run.closed
    assert [list(part.reports) for part in closed.parts] == [[2, 3, 4], [0, 1]]


def test_a_finished_neighbour_hands_the_epoch_over_after_a_fault_in_the_last_round():
    run = mesh_on(nx.cycle_graph(7), method="tree")
    tuned = run.inputs.request.tuned
    leaf = int(tuned.network.degrees.argmin())
    parent = str(int(tuned.parameters(leaf)["parent"]))
    in_round(run, parent, tuned.exact_round, run.simulation.nodes[parent].kill)
    assert exclusions(run.run()) == dict.fromkeys(set("0123456") - {parent}, ())
    assert [belief.name for belief in run.returned if belief.at_s > TIMEOUT_S] == [str(leaf)]


def test_a_restarted_tracker_takes_up_the_current_belief_from_a_neighbour():
    run = mesh_on(nx.cycle_graph(4), epochs=8, motion=0.8)
    for host in run.hosts:
        host.pause_s = 2.0
    run.network.at(3.0, run.simulation.nodes["1"].kill)
    run.network.at(14.0, lambda: run.start("1"))
    run.run()
    rejoined = next(b for b in run.returned if b.name == "1" and b.at_s > 14)
    epoch = rejoined.report.epoch
    assert exclusions(run, epoch - 1) == dict.fromkeys("023", ("1",))
    assert exclusions(run, epoch) == dict.fromkeys("0123", ())
    before = next(b.report for b in run.returned if b.report.epoch == epoch - 1)
    moved = oracle.random_walk(before.posterior, meshes.GRID.x, meshes.GRID.y, 0.8)
    assert oracle.distance(rejoined.prior, moved) < 1e-8


def test_nodes_with_a_plan_keep_fusing_without_the_coordinator():
    run = mesh_on(nx.cycle_graph(3), epochs=200, method="tree")
    in_round(run, "0", 5, run.simulation.coordinator.kill)
    assert exclusions(run.run(), epoch=199) == dict.fromkeys("012", ())


def test_a_node_that_is_cut_off_from_everything_goes_on_alone():
    run = mesh_on(nx.path_graph(3))
    in_round(run, "0", 1, lambda: [run.network.cut("0", other) for other in ("1", COORDINATOR)])
    assert exclusions(run.run()) == {"0": ("1", "2"), "1": ("0",), "2": ("0",)}


def test_a_program_that_is_busy_between_calls_is_not_taken_for_dead():
    run = mesh_on(nx.cycle_graph(4), epochs=2)
    run.simulation.nodes["3"].pause_s = 20 * TIMEOUT_S
    assert exclusions(run.run(), epoch=1) == dict.fromkeys("0123", ())
    assert len(run.news_of(Planned)) == 1


@pytest.mark.parametrize("loss", [0.5, 0.7, 0.9, 0.99])
def test_hopeless_loss_ends_the_run_one_way_or_another(loss):
    for seed in range(3):
        run = mesh_on(nx.cycle_graph(5), weather=Weather(loss, seed=seed))
        if run.run(within_s=3600).returned:
            run.check_the_rule()
        assert not run.simulation.coordinator.is_running


def test_a_delay_beyond_the_timeout_ends_the_run_one_way_or_another():
    for delay_s in (3.0, 8.0, 30.0):
        run = mesh_on(nx.cycle_graph(5), weather=Weather(delay_s=delay_s))
        if run.run(within_s=3600).returned:
            run.check_the_rule()
        assert not run.simulation.coordinator.is_running
