"""A member's table governs it, and no frame can take a member outside the table."""

import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from coordinator.supervision.members import TRANSITIONS, Event, Member, State, UnlistedEvent
from coordinator.supervision.news import Planned, Started
from coordinator.supervision.request import StartState
from coordinator.supervision.supervisor import Supervisor
from node_agent.protocol import wire
from node_agent.protocol.messages import Hello, Plan, Role, Status
from node_agent.protocol.numbering import nodes_number
from tests.protocol import meshes

EVIDENCE = np.random.default_rng(0).standard_normal((4, 3, 2))


@pytest.fixture(scope="module")
def recorded():
    return record_a_run()


def record_a_run():
    """Return a finished run, and every hello, status and plan that was sent in it."""
    run, messages = meshes.Watched(meshes.inputs_for(nx.cycle_graph(4), EVIDENCE)), []
    carry = run.network.carry

    def tap(source, target, frame, arrive):
        if not target:
            messages.append(wire.decode_from_node(frame))
        elif not source:
            messages.append(wire.decode_from_coordinator(frame))
        carry(source, target, frame, arrive)

    run.network.carry = tap
    run.run()
    return run, {kind: [m for m in messages if type(m) is kind] for kind in (Hello, Status, Plan)}


@pytest.mark.parametrize("state", State)
def test_an_event_leads_where_the_table_says_or_raises(state, recorded):
    _, sent = recorded
    happenings = {
        Event.STATUS: lambda member: member.hear(1.0),
        Event.PLAN: lambda member: member.assign(sent[Plan][0]),
        Event.WAVE: Member.mark_healed,
        Event.SILENCE: Member.mark_lost,
        Event.RELEASE: Member.release,
    }
    for event in Event:
        member = Member(0, sent[Hello][0], None, 0.0, joins_late=False, state=state)
        if event in TRANSITIONS[state]:
            happenings[event](member)
            assert member.state is TRANSITIONS[state][event]
        else:
            with pytest.raises(UnlistedEvent, match=f"is {state.name}, .* no {event.name}"):
                happenings[event](member)
            assert (member.state, member.plan, member.heard_at_s) == (state, None, 0.0)


def pester(seed, run, sent):
    """Give a supervisor real messages out of order and with odd fields, between other inputs."""
    rng, now_s = random.Random(seed), 0.0
    agreed, names = run.news_of(Started)[0].agreed, run.names
    resumption = StartState(agreed, run.news_of(Planned)[0].generation, 0, names, names)
    request = run.inputs.request
    smaller = meshes.inputs_for(nx.path_graph(3), EVIDENCE[:3]).request
    supervisor = Supervisor(request, agreed.run_id, now_s, None, rng.choice([None, resumption]))
    oddness = rng.choice([0.1, 0.4])
    for step in range(200):
        odd_fields = {
            Hello: {"incarnation": 9, "run_id": agreed.run_id, "role": Role.RELAY},
            Status: {
                "incarnation": 9,
                "plan_number": nodes_number(step, 1),
                "tree_members": rng.randrange(16),
                "is_orphan": True,
                "leaving": rng.choice(["", "an error"]),
                "unheard": (rng.randrange(5),),
            },
        }
        kind = rng.choice([Hello, Status, Status, Status])
        changes = {name: odd for name, odd in odd_fields[kind].items() if rng.random() < oddness}
        if kind is Status and rng.random() < 0.7:
            changes["serial"] = step
        frame = wire.encode(replace(rng.choice(sent[kind]), **changes))
        supervisor.receive("route", frame, None, now_s)
        if rng.random() < 0.3:
            now_s += rng.choice([0.1, 0.6])
            supervisor.tick(now_s)
        if rng.random() < 0.02:
            supervisor.node_exited(rng.choice(smaller.names), "it was killed", now_s)
        if rng.random() < 0.02:
            supervisor.rewire(rng.choice([request, smaller]), None, now_s)
    supervisor.dismiss()
    return supervisor


def test_odd_frames_cause_every_listed_event_and_no_other(recorded, monkeypatch):
    seen, move = set(), Member._move

    def watched_move(member, event):
        seen.add((member.state, event))
        move(member, event)

    monkeypatch.setattr(Member, "_move", watched_move)
    for seed in range(60):
        print("seed", seed)
        pester(seed, *recorded)
    assert seen == {(state, event) for state, row in TRANSITIONS.items() for event in row}
