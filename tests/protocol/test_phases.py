"""A node's table of phases governs what it does."""

import copy
import itertools

import networkx as nx
import pytest

from node_agent.errors import MeshError
from node_agent.protocol import wire
from node_agent.protocol.machine import NodeMachine
from node_agent.protocol.messages import Dismissal, Wave, WhoAreYou
from node_agent.protocol.numbering import nodes_number
from node_agent.protocol.phases import TRANSITIONS, Event, ForbiddenEvent, Lifecycle, Phase
from tests.protocol import meshes

WAYS_TO = {
    Phase.JOINING: [],
    Phase.WAITING: [Event.WELCOME],
    Phase.WORKING: [Event.WELCOME, Event.PLAN],
    Phase.LEAVING: [Event.LEAVE],
    Phase.LEFT: [Event.LEAVE, Event.RELEASE],
    Phase.FAILED: [Event.FAULT],
}


def small_mesh():
    return meshes.Watched(meshes.inputs_for(nx.path_graph(2), [[[0, -1]], [[-2, 0]]]))


@pytest.mark.parametrize("phase", Phase)
def test_an_event_that_the_phase_does_not_list_raises_and_changes_nothing(phase):
    lifecycle = Lifecycle()
    for event in WAYS_TO[phase]:
        lifecycle.move(event)
    unlisted = set(Event) - set(TRANSITIONS[phase])
    assert unlisted
    for event in unlisted:
        with pytest.raises(ForbiddenEvent, match=f"{phase.name} has no event {event.name}"):
            lifecycle.move(event)
        assert lifecycle.phase is phase


def test_a_node_that_has_left_cannot_be_made_to_fail():
    machine = small_mesh().run().hosts[0].machine
    with pytest.raises(ForbiddenEvent):
        machine.fail(MeshError("too late"), 0.0)
    with pytest.raises(AttributeError):
        machine.failure = MeshError("around the table")
    assert (machine.phase, machine.failure) == (Phase.LEFT, None)


def test_a_node_goes_through_its_phases_in_order():
    run = small_mesh()
    machine, seen = run.hosts[0].machine, []
    while run.network.step():
        seen.append(machine.phase.name)
    in_order = [name for name, _ in itertools.groupby(seen)]
    assert in_order == ["JOINING", "WAITING", "WORKING", "LEAVING", "LEFT"]


def test_no_message_of_a_run_raises_in_any_phase():
    run = small_mesh()
    machine, carry = run.hosts[0].machine, run.network.carry
    dismissals = [Dismissal(kind, "a test") for kind in ("refused", "failed", "over")]
    inputs = [(NodeMachine.from_coordinator, wire.encode(m)) for m in [WhoAreYou(), *dismissals]]

    def from_neighbour(machine, frame, now_s):
        machine.from_neighbour(frame, None, now_s)

    def note_and_carry(source, target, frame, arrive):
        if target == "0":
            inputs.append((from_neighbour if source else NodeMachine.from_coordinator, frame))
        carry(source, target, frame, arrive)

    run.network.carry = note_and_carry
    states = {}
    while run.network.step():
        if machine.phase not in states:
            states[machine.phase] = copy.deepcopy(machine)
    now_s = run.network.now_s
    leaving_early, failed = (copy.deepcopy(states[Phase.JOINING]) for _ in range(2))
    leaving_early.leave(now_s)
    failed.fail(MeshError("a test"), now_s)
    assert {*states, failed.phase} == set(Phase)

    for state in [*states.values(), leaving_early, failed]:
        for deliver, frame in inputs:
            trial = copy.deepcopy(state)
            deliver(trial, frame, now_s)
            trial.tick(now_s)
            if state.has_ended:
                assert (trial.phase, trial.effects) == (state.phase, state.effects)


@pytest.mark.parametrize("is_leaving", [False, True])
def test_a_working_node_joins_a_wave_and_a_leaving_one_does_not(is_leaving):
    run = small_mesh()
    machine, neighbour = (host.machine for host in run.hosts)
    while not (machine.has_plan and neighbour.has_plan):
        run.network.step()
    now_s, higher = run.network.now_s, nodes_number(generation=9, incarnation=2)
    if is_leaving:
        machine.leave(now_s)
    neighbour.links.announce_plan(higher, Wave(parent=None, depth=0))
    neighbour.links.pulse_all(now_s)
    machine.from_neighbour(neighbour.effects[-1].frame, None, now_s)
    assert (machine.links.plan_number == higher) is not is_leaving
