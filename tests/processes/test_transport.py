"""A transport's sockets, where the protocol plays no part."""

import sys

import pytest

from coordinator.deploy.key_folders import issue_keys

FORKING = """
import gc, os, sys, zmq
from pathlib import Path
from node_agent.network.endpoint import Endpoint
from node_agent.network.keys import NodeKeys
from node_agent.network.sockets import Sockets
from node_agent.network.transport import Transport

keys = NodeKeys.load(Path(sys.argv[2]), "a") if sys.argv[2:] else None
transport = Transport("a", Endpoint.parse(sys.argv[1], ""), Endpoint("127.0.0.1"), keys, 2)
if (child := os.fork()) == 0:
    transport.abandon()
    del transport
    gc.collect()
    sys.exit(7)
assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 7

# The parent's socket still shakes hands, and with keys its authenticator still refuses.
event = zmq.EVENT_HANDSHAKE_FAILED_AUTH if keys else zmq.EVENT_HANDSHAKE_SUCCEEDED
sockets = Sockets(keys and keys.own)
caller = sockets.client(zmq.PUSH, str(transport.bound), keys and keys.own.public)
monitor = caller.get_monitor_socket(event)
caller.connect(str(transport.bound))
assert monitor.poll(100_000)
caller.disable_monitor()
sockets.close()
transport.close()
"""


@pytest.mark.parametrize("with_keys", [False, True])
def test_a_forked_child_abandons_the_transport_and_the_parent_goes_on(
    with_keys, start, reserved_address, tmp_path
):
    issue_keys(tmp_path / "keys", ["a"])
    keys = [tmp_path / "keys"] if with_keys else []
    parent = start(reserved_address, *keys, program=[sys.executable, "-c", FORKING]).ends()
    assert ("unlisted key" in parent.stderr) == with_keys
