"""What a key allows, and what it does not."""

import shutil

import numpy as np
import pytest
import zmq
import zmq.auth

from node_agent import Node, Refused
from node_agent.protocol import wire
from node_agent.protocol.messages import EVERYONE, Round
from tests import oracle
from tests.commands import beliefmesh, wait_until, write_arrays
from tests.processes.test_node_api import in_threads


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name in ("ours", "theirs"):
        beliefmesh("keys", "--topology", "ring:4", "--out", folder / name)
    shutil.copy(folder / "ours/nodes/0/coordinator.key", folder / "theirs/nodes/0")
    return folder


def test_run_with_keys_gives_the_same_posterior(keys, tmp_path):
    evidence = np.random.default_rng(0).standard_normal((4, 20_000))
    inputs = ["--topology", "ring:4", "--log-likelihoods", write_arrays(tmp_path, evidence)]
    beliefmesh("run", *inputs, "--keys", keys / "ours", "--out", tmp_path / "out")
    assert (
        oracle.distance(np.load(tmp_path / "out/posterior.npy"), oracle.posterior(evidence)) < 1e-9
    )


def test_only_a_nodes_own_key_lets_it_join(keys, coordinate):
    hub = coordinate("ring:4", "--keys", keys / "ours/coordinator")

    def is_refused(folder, reason):
        node = Node("0", coordinator=hub.address, hypotheses=2, keys=folder)
        with node, pytest.raises(Refused, match=reason):
            node.fuse(None)
        return hub.stderr

    is_refused(keys / "theirs/nodes/0", "it does not list this node's key")
    is_refused(keys / "ours/nodes/1", "its key belongs to another node")
    # The side that notices first may hang up before the other has noticed.
    wait_until(lambda: "its sender has no keys" in is_refused(None, "one side uses keys"), "a line")
    hub.says("refused a connection under the unlisted key")
    hub.says("refused node '0': its key belongs to another node")
    assert "joined" not in hub.stderr


def test_a_key_speaks_only_for_its_own_node_and_only_to_its_neighbours(keys, coordinate, caplog):
    hub, ours = coordinate("ring:4", "--keys", keys / "ours"), keys / "ours"
    nodes = [Node(str(n), coordinator=hub.address, hypotheses=2, keys=ours) for n in range(4)]

    def certificate(name):
        return zmq.auth.load_certificate(ours / f"nodes/{name}/{name}.key_secret")

    def send_to_node_0(frame, under_the_key_of, then):
        with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
            socket.linger = 0
            socket.curve_publickey, socket.curve_secretkey = certificate(under_the_key_of)
            socket.curve_serverkey = certificate(0)[0]
            socket.connect(nodes[0].address)
            socket.send(frame)
            wait_until(lambda: then in caplog.text, then)

    try:
        plan = nodes[0].plan
        forged = Round(
            plan.run_id, 1, EVERYONE, (plan.number, 0, 1), 0, 0, 0, np.array([-50.0, 0.0])
        )
        send_to_node_0(wire.encode_rounds([forged]), 3, then="it came under another node's key")
        send_to_node_0(
            wire.encode_rounds([forged]), 2, then="refused a connection under the unlisted key"
        )
        send_to_node_0(b"junk", 1, then="it is not a beliefmesh message")
        for belief in in_threads(Node.fuse, nodes, [[0, -0.5]] * 4):
            assert oracle.distance(belief.posterior, oracle.posterior([[0, -2]])) <= 1e-9
    finally:
        in_threads(Node.close, nodes)
    hub.ends()


def test_oversized_and_many_framed_messages_change_nothing(coordinate):
    hub = coordinate("path:2")
    nodes = [Node(str(n), coordinator=hub.address, hypotheses=2) for n in range(2)]
    try:
        assert nodes[0].next_epoch == 0
        with zmq.Context() as context:
            context.linger = 0
            with context.socket(zmq.DEALER) as socket:
                socket.connect(hub.address)
                socket.send_multipart([b"a"] * 50)
                hub.says("it has more than one frame")
            with (
                context.socket(zmq.PUSH) as socket,
                socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as hang_ups,
            ):
                socket.connect(nodes[0].address)
                socket.send(bytes(8_000_000))
                assert hang_ups.poll(120_000), "the node took a frame that is too large"
                socket.disable_monitor()
        for belief in in_threads(Node.fuse, nodes, [[0, -1]] * 2):
            assert oracle.distance(belief.posterior, oracle.posterior([[0, -2]])) <= 1e-9
    finally:
        in_threads(Node.close, nodes)
    hub.ends()
