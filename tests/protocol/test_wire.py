"""Whatever arrives, a machine neither crashes nor changes its result."""

import contextlib
import random
import struct
import tracemalloc
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from coordinator.supervision.news import Notice
from node_agent.errors import Refused
from node_agent.fusion.run import RunOutline
from node_agent.fusion.spaces.labels import Hypotheses
from node_agent.protocol import wire
from node_agent.protocol.codec import Malformed
from node_agent.protocol.effects import Warn
from node_agent.protocol.messages import EVERYONE, Round
from node_agent.protocol.numbering import coordinators_number
from tests.protocol import meshes

COUNT = meshes.GRID.count
DECODERS = (
    wire.decode_from_node,
    wire.decode_from_coordinator,
    lambda frame: wire.decode_from_neighbour(frame, RunOutline(Hypotheses(COUNT))),
    lambda frame: wire.decode_rounds(frame, 1)[0],
)


def encode(message):
    return wire.encode_rounds([message]) if isinstance(message, Round) else wire.encode(message)


def mesh():
    evidence = np.random.default_rng(0).standard_normal((4, 2, COUNT))
    evidence[0, :, 1] = -np.inf
    return meshes.Watched(meshes.inputs_for(nx.cycle_graph(4), evidence, np.ones(COUNT), 0.5))


def decoded(frame):
    for decode in DECODERS:
        with contextlib.suppress(Malformed):
            return decode(frame)
    return None


@pytest.fixture(scope="module")
def real_frames():
    return sample_frames()


def sample_frames():
    """The longest frame of each kind, from a run with a replan."""
    run, frames = mesh(), {}
    carry = run.network.carry

    def tap(source, target, frame, arrive):
        kind = type(decoded(frame)).__name__
        frames[kind] = max(frames.get(kind, b""), frame, key=len)
        carry(source, target, frame, arrive)

    run.network.carry = tap
    run.hosts[0].listeners.append(lambda host, *_: host.kill())
    run.run()
    assert frames.keys() == {
        "Hello",
        "Welcome",
        "Status",
        "Plan",
        "Ack",
        "Setup",
        "Round",
        "Pulse",
        "Dismissal",
    }
    return frames


def damaged(frame, rng):
    data = bytearray(frame)
    for _ in range(rng.choice([1, 1, 2, 10])):
        at, length = rng.randrange(len(data) + 1), rng.choice([0, 1, 1, 1, 8, 10_000])
        data[at : at + length] = rng.randbytes(rng.choice([0, 1, 1, 1, 8]))
    return bytes(data)


def test_every_message_survives_its_encoding(real_frames):
    for frame in real_frames.values():
        assert encode(decoded(frame)) == frame


def test_a_damaged_frame_is_malformed_or_a_well_typed_message(real_frames):
    rng, refused = random.Random(0), 0
    for _ in range(20_000):
        message = decoded(damaged(rng.choice(list(real_frames.values())), rng))
        refused += message is None
        assert message is None or type(decoded(encode(message))) is type(message)
    assert 10_000 < refused < 20_000


@pytest.mark.parametrize(
    "body", [b"\x91" * 100_000, b"\xdd\xff\xff\xff\xff", b"\xc6\xff\xff\xff\xff"]
)
def test_deep_or_huge_claims_cost_little_memory(body, real_frames):
    frame = real_frames["Hello"][:8] + struct.pack("<Q", len(body)) + body
    tracemalloc.start()
    try:
        assert decoded(frame) is None
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()


def run_to_mid_epoch():
    run = mesh()
    machine = run.simulation.nodes["0"].machine
    while not (machine.runner and [at for at, _ in machine.runner.awaited() if at[1:] >= (0, 3)]):
        run.network.step()
    plan_number, epoch, round_ = machine.runner.awaited()[0][0]
    forged = Round(
        machine.runner.plan.run_id,
        1,
        EVERYONE,
        (plan_number, epoch, round_ + 1),
        0,
        0,
        0,
        -np.arange(COUNT),
    )
    return run, machine, forged


def bits_of(run):
    return {(b.name, b.report.epoch): b.report.posterior.tolist() for b in run.run().returned}


def test_the_forgery_that_the_next_test_spoils_would_change_the_result():
    run, machine, forged = run_to_mid_epoch()
    machine.from_neighbour(encode(forged), 1, run.network.now_s)
    assert bits_of(run) != bits_of(mesh())


@pytest.mark.parametrize(
    ("changes", "key_owner", "cause"),
    [
        ({"run_id": 1}, None, "another run"),
        ({"sender": 2}, None, "not a neighbour"),
        ({"recipient": 3}, None, "meant for another node"),
        ({}, 3, "another node's key"),
        ({"round_id": (coordinators_number(1), 0, 1)}, None, "is over"),
        ({"round_id": (0, 0, 4)}, None, "is over"),
        ({"vector": np.zeros(COUNT - 1)}, None, "wrong length"),
        ({"vector": np.zeros(COUNT + 1)}, None, "wrong length"),
        ({"vector": np.full(COUNT, np.nan)}, None, "not finite"),
    ],
)
def test_a_stray_message_is_dropped_and_logged(changes, key_owner, cause):
    run, machine, forged = run_to_mid_epoch()
    machine.from_neighbour(encode(replace(forged, **changes)), key_owner, run.network.now_s)
    assert [cause in effect.text for effect in machine.effects if type(effect) is Warn] == [True]
    assert bits_of(run) == bits_of(mesh())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"sender": 3}, "not all from one node"), ({"vector": np.full(COUNT, np.inf)}, "not finite")],
)
def test_one_bad_round_costs_its_whole_frame(changes, cause):
    run, machine, forged = run_to_mid_epoch()
    frame = wire.encode_rounds([forged, replace(forged, **changes)])
    machine.from_neighbour(frame, 1, run.network.now_s)
    assert [cause in effect.text for effect in machine.effects if type(effect) is Warn] == [True]
    assert bits_of(run) == bits_of(mesh())


def test_a_flood_of_early_and_broken_messages_takes_bounded_memory():
    run, machine, forged = run_to_mid_epoch()
    tracemalloc.start()
    try:
        for ahead in range(1000, 6000):
            frame = encode(replace(forged, round_id=(coordinators_number(1), ahead, 1)))
            machine.from_neighbour(frame, None, run.network.now_s)
            machine.from_neighbour(frame[:-1], None, run.network.now_s)
        assert tracemalloc.get_traced_memory()[0] < 50_000
    finally:
        tracemalloc.stop()
    assert len(machine.effects) < 30
    assert bits_of(run) == bits_of(mesh())


def test_damaged_frames_from_another_run_disturb_nobody(real_frames):
    run, rng = mesh(), random.Random(1)
    run.simulation.start_coordinator()  # with another run number than those frames have
    run.simulation.coordinator.supervisor.effects.clear()
    machine = run.simulation.nodes["0"].machine
    while not machine.has_plan:
        run.network.step()
    supervisor, now_s = run.simulation.coordinator.supervisor, run.network.now_s
    for _ in range(5000):
        frame = damaged(rng.choice(list(real_frames.values())), rng)
        machine.from_neighbour(frame, None, now_s)
        if not isinstance(decoded(frame), type(decoded(real_frames["Hello"]))):
            supervisor.receive(None, frame, None, now_s)
    assert any(isinstance(effect, Notice) for effect in supervisor.effects)
    supervisor.effects.clear()
    assert bits_of(run) == bits_of(mesh())


def test_another_protocol_version_is_refused_on_both_sides(real_frames):
    run = mesh()
    supervisor, machine = run.simulation.coordinator.supervisor, run.hosts[0].machine
    other = struct.pack("<I", wire.VERSION + 1)
    supervisor.receive("route", b"BMCT" + other + real_frames["Hello"][8:], None, 0.0)
    reply, notice = supervisor.effects
    assert f"protocol version {wire.VERSION + 1}, not {wire.VERSION}" in notice.text
    machine.from_coordinator(b"BMCT" + other + reply.frame[8:], 0.0)
    assert isinstance(machine.failure, Refused)
    assert f"protocol version {wire.VERSION + 1}, not {wire.VERSION}" in str(machine.failure)
