"""The nodes stay in step through an epoch's passes, whatever sets one apart from the others."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from beliefmesh import Gaussian, Linear
from coordinator.simulator import Weather
from coordinator.simulator.hosts import COORDINATOR
from node_agent.epochs.loop import EpochLoop
from node_agent.fusion.run import RunOutline
from node_agent.fusion.sensors.models import Range
from node_agent.fusion.spaces.base import Observation
from node_agent.protocol import wire
from node_agent.protocol.messages import Role
from tests.protocol import meshes
from tests.protocol.schedules.inputs import inputs_with_sensors
from tests.protocol.schedules.sensors import Sensors

YARD = np.array([(0, 0), (10, 0), (10, 10), (0, 10), (5, -3)], float)
OUTSIDE = (25, 5)
JUMP = [(2, 2)] * 2 + [(9, 7)] * 4


def yard(truth, places=YARD, guess=(5, 5), sigma=30):
    """Ranges to a target that has these positions, epoch by epoch."""
    prior = np.array(guess, float), sigma**2 * np.eye(2)
    space = Sensors(None, *prior, {"sigma": 0.05}, 1.0, "range", 4.0, places, np.array(truth))
    return space.with_readings(np.random.default_rng(0), silent_share=0)


def mesh_of(space, graph=None, weather=None, **options):
    graph = graph or nx.path_graph(len(space.places))
    inputs = inputs_with_sensors(graph, space, **{"method": "tree"} | options)
    return meshes.Watched(inputs, weather)


def reports(run, epoch):
    return {b.name: b.report for b in run.returned if b.report.epoch == epoch}


def verdicts(run, epoch):
    """The different things that the nodes say of an epoch."""
    sensings = [report.sensing for report in reports(run, epoch).values()]
    return {(each.presence, each.passes.sums, each.passes.is_found_anew) for each in sensings}


def error_of(report, truth):
    return np.linalg.norm(report.posterior[:2] - truth)


def check_against_the_named_position(run, space):
    """Each belief follows from its prior and the readings, linearized where its report says."""
    assert run.returned
    for belief in run.returned:
        report, prior = belief.report, space.of_prior(belief.log_prior)
        readings = [space.evidence[int(name), report.epoch] for name in run.named(report.members)]
        linear = space.linearized(readings, prior, report.sensing.passes.linearized_at)
        expected = space.updated(prior, [] if report.sensing.passes.has_given_up else linear)
        distance = space.distance(space.of_posterior(report.posterior), expected)
        assert distance <= report.error_bound + 1e-6, belief


class Changed:
    """A feed whose observations pass through a function, which also gets the epoch."""

    def __init__(self, feed, change):
        self._feed, self._change = feed, change

    def has(self, epoch):
        return True

    def observation(self, epoch, *, is_repeat):
        return self._change(epoch, self._feed.observation(epoch, is_repeat=is_repeat))


def without_sensor(run, name, observation, role):
    """Start the node anew as a program or a relay, which does not know that there are sensors."""
    old = run.simulation.nodes[name]
    old.kill()
    outline = RunOutline(run.inputs.request.run.space)
    host = run.start(name, Changed(old.feed, lambda *_: observation), role=role, run=outline)
    host.stop_epoch = run.inputs.sources[name].span[1]
    return host


def test_a_sum_that_is_handed_over_says_how_it_was_made():
    space = yard([OUTSIDE])
    calm, run = (mesh_of(space, nx.cycle_graph(5)) for _ in range(2))
    last_round, tuned = reports(calm.run(), 0)["0"].rounds, run.inputs.request.tuned
    leaf = int(tuned.network.degrees.argmin())

    def die_before_the_last_message(host, round_id):
        if round_id[1:] == (0, last_round):
            host.kill()

    parent = run.simulation.nodes[str(int(tuned.parameters(leaf)["parent"]))]
    parent.tripwires.append(die_before_the_last_message)
    (late,) = [belief for belief in run.run().returned if belief.at_s > 5]
    assert (late.name, late.excluded) == (str(leaf), ())
    assert verdicts(run, 0) == verdicts(calm, 0)
    check_against_the_named_position(run, space)


def test_a_missed_epoch_takes_the_passes_that_a_lone_node_would():
    def first_alone(run):
        alone = (b.report for b in run.run().returned if b.report.members.bit_count() == 1)
        return next(alone).sensing.passes

    space = yard([(4, 3)] * 3, guess=(3, 3), sigma=1.5)
    lone = mesh_of(space, nx.path_graph(1))
    run = mesh_of(space)
    sleeper = run.simulation.nodes["0"]
    for host in run.hosts:
        host.pause_s = 4
    run.network.at(1, sleeper.freeze)
    run.network.at(11, sleeper.thaw)
    assert first_alone(run).sums == first_alone(lone).sums > 1
    assert reports(run, 0)["0"].rounds == 0
    check_against_the_named_position(run, space)


@pytest.mark.parametrize("tolerance", [0.3, 0.9])
def test_a_loose_tolerance_does_not_switch_the_passes_off(tolerance):
    run = mesh_of(yard([OUTSIDE]), method="metropolis", tolerance=tolerance).run()
    ((presence, _, _),) = verdicts(run, 0)
    assert presence == "present" and error_of(reports(run, 0)["0"], OUTSIDE) < 1


@pytest.mark.parametrize("rounds", [2, 6, 12])
def test_the_nodes_stay_in_step_after_any_fixed_rounds(rounds):
    run = mesh_of(yard(JUMP[1:5]), nx.cycle_graph(5), method="urw", rounds=rounds).run()
    assert [len(verdicts(run, epoch)) for epoch in range(4)] == [1] * 4


def test_all_nodes_take_the_same_of_two_mirror_images():
    line = np.array([(0, 0), (4, 0), (7, 0), (10, 0)], float)
    space = yard([(4, 3)], line, guess=(5, 0))
    run = mesh_of(space, method="urw").run()
    points = [report.sensing.passes.linearized_at for report in reports(run, 0).values()]
    assert np.ptp(points, axis=0).max() < 1e-6
    check_against_the_named_position(run, space)


def test_a_program_with_a_prior_of_its_own_has_no_say_in_the_search():
    far_off = Gaussian([500, 500], 1).packed()
    calm, run = (mesh_of(yard([(3, 4)] * 2)) for _ in range(2))
    reading = Linear(3.0, [1, 0], 4.0)
    without_sensor(calm, "2", Observation(reading, True), Role.PROGRAM)
    without_sensor(run, "2", Observation(reading, True, far_off), Role.PROGRAM)
    assert verdicts(run.run(), 0) == verdicts(calm.run(), 0)
    for epoch in range(2):
        assert np.array_equal(*(reports(each, epoch)["0"].posterior for each in (calm, run)))


def test_sensors_whose_priors_differ_end_a_search_at_the_same_place():
    """One node's track is already at the new place when the others challenge theirs."""
    run = mesh_of(yard(JUMP, guess=JUMP[0], sigma=1))
    host, there = run.simulation.nodes["4"], Gaussian([8.6, 7.3], 0.01).packed()
    host.feed = Changed(host.feed, lambda e, seen: replace(seen, prior=there) if e == 4 else seen)
    run.run()
    points = [report.sensing.passes.linearized_at for report in reports(run, 4).values()]
    assert len(verdicts(run, 4)) == 1
    assert not any(point is None for point in points) and np.ptp(points, axis=0).max() < 1e-6
    assert error_of(reports(run, 5)["0"], JUMP[5]) < 0.5


@pytest.mark.parametrize("knows_space", [True, False])
def test_a_relay_whose_first_plan_is_late_catches_up_in_silence(knows_space, caplog):
    run = mesh_of(yard([OUTSIDE]))
    relay = without_sensor(run, "2", Observation(), Role.RELAY)
    if not knows_space:
        relay.kill()
        relay = run.start("2", relay.feed, role=Role.RELAY, run=RunOutline(None))
    carry, early = run.network.carry, []

    def delay_the_plan(source, target, frame, arrive):
        is_plan = source == COORDINATOR and wire.decode_from_coordinator(frame).tag == "plan"
        if target == "2" and source != COORDINATOR and not relay.machine.has_plan:
            early.append(frame)
        delay_s = 0.6 if is_plan and target == "2" else 0.0
        run.network.at(run.network.now_s + delay_s, carry, source, target, frame, arrive)

    run.network.carry = delay_the_plan
    assert len(reports(run.run(), 0)) == 5 and early
    assert len(verdicts(run, 0)) == 1 and error_of(reports(run, 0)["2"], OUTSIDE) < 1
    assert not caplog.records


@pytest.mark.parametrize("graph", [nx.path_graph(2), nx.path_graph(4), nx.star_graph(4)])
def test_a_tree_gets_over_heavy_loss_between_its_passes(graph):
    space = yard([OUTSIDE])
    calm, stormy = (
        reports(mesh_of(space, graph, weather, timeout=60).run(within_s=3600), 0)
        for weather in (Weather(), Weather(0.3, 0.02, 1))
    )
    assert calm["0"].sensing.passes.sums > 2
    for name, report in calm.items():
        assert np.array_equal(stormy[name].posterior, report.posterior)


def test_the_others_go_on_when_a_node_leaves_in_the_middle_of_a_search():
    space = yard([OUTSIDE] * 2)
    run = mesh_of(space, nx.cycle_graph(5))

    def leave(host, round_id):
        if round_id[1] == 0 and round_id[2] > 10:
            host.tripwires = []
            run.network.at(run.network.now_s, host.do, lambda: host.machine.leave(host.now_s()))

    run.simulation.nodes["2"].tripwires.append(leave)
    assert {run.named(report.excluded) for report in reports(run.run(), 1).values()} == {("2",)}
    assert max(belief.at_s for belief in run.returned) < 1
    check_against_the_named_position(run, space)


def test_a_model_runs_only_outside_the_machine_in_every_pass(monkeypatch):
    """So the node goes on answering while it is slow, and can leave in order if it raises."""
    are_unlocked, calls = [], []

    class Unlocked:
        def __enter__(self):
            are_unlocked.append(True)

        def __exit__(self, *exception):
            are_unlocked.pop()

    def expected(self, dx, dy, dz):
        calls.append(bool(are_unlocked))
        return np.hypot(dx, dy)

    run = mesh_of(yard([OUTSIDE]))
    for host in run.hosts:
        host.loop = EpochLoop(host.machine, host, host.now_s, Unlocked())
    monkeypatch.setattr(Range, "expected", expected)
    assert reports(run.run(), 0)["0"].sensing.passes.sums > 2
    assert calls and all(calls)


def test_a_model_that_overflows_where_a_search_strays_does_not_hang_the_mesh(monkeypatch):
    def expected(self, dx, dy, dz):
        distance = np.hypot(dx, dy)
        return np.where(distance < 20, distance, 1e200 * distance)

    monkeypatch.setattr(Range, "expected", expected)
    run = mesh_of(yard([(3, 4)], sigma=4))
    with np.errstate(all="ignore"):
        report = reports(run.run(), 0)["0"]
    assert report.sensing.presence == "present" and error_of(report, (3, 4)) < 0.5


def test_a_model_may_raise_where_a_search_strays(monkeypatch):
    def expected(self, dx, dy, dz):
        table = np.arange(20.0)
        distance = np.hypot(dx, dy)
        return table[distance.astype(int)] + distance % 1

    monkeypatch.setattr(Range, "expected", expected)
    report = reports(mesh_of(yard([(3, 4)], sigma=10)).run(), 0)["0"]
    assert report.sensing.presence == "present" and error_of(report, (3, 4)) < 0.5


def test_a_round_of_the_wrong_size_gets_a_warning_and_is_asked_for_again(caplog):
    space = yard([OUTSIDE])
    run = mesh_of(space)
    carry, doubled = run.network.carry, []

    def double_one_round(source, target, frame, arrive):
        if source == "0" and wire.is_rounds(frame) and not doubled:
            (message,) = wire.decode_rounds(frame, 1)
            frame = wire.encode_rounds([replace(message, vector=np.tile(message.vector, 2))])
            doubled.append(frame)
        carry(source, target, frame, arrive)

    run.network.carry = double_one_round
    check_against_the_named_position(run.run(), space)
    assert "node '0' sent 26 numbers for epoch 0, and this node has 13" in caplog.text
