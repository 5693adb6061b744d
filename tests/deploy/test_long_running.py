"""What a network does to a mesh over weeks: names fail or move, and connections and hosts die."""

import json
import signal
import sys
from pathlib import Path

import pytest

from coordinator.deploy.key_folders import issue_keys
from tests import oracle
from tests.commands import BELIEFMESH, wait_until
from tests.deploy import live_sensor, name_server
from tests.deploy.cases import write_csv
from tests.deploy.namespaces import Lan, what_is_missing
from tests.needs import need

pytestmark = pytest.mark.namespaces

HUB_PORT, NODE_PORT = 7400, 7410
SPARE_HOSTS = [f"spare{n}" for n in range(5)]
# The most that glibc allows: a lookup at a silent server takes 150 s, which outlasts every wait.
RESOLVER_OPTIONS = "timeout:30 attempts:5"


class Site:
    """A coordinator on `hub`, two linked nodes a and b with keys, and a name server on `dns`."""

    def __init__(self, lan, folder):
        self.lan, self.folder, self.nodes = lan, folder, {}
        issue_keys(folder / "keys", "ab")
        settings = {
            "resolv.conf": f"nameserver {lan.address('dns')}\noptions {RESOLVER_OPTIONS}\n",
            "nsswitch.conf": "hosts: dns\n",
        }
        for name, text in settings.items():
            (folder / name).write_text(text)
        self.mounts = {Path("/etc", name): folder / name for name in settings}
        self.publish({name: [lan.address(name)] for name in ("hub", "a", "b")})
        program = [sys.executable, name_server.__file__, lan.address("dns"), folder / "zone.json"]
        self.name_server = lan.start("dns", *program)
        wait_until(lambda: "ready" in self.name_server.stdout, "the name server")

    def publish(self, zone):
        """None silences the name server."""
        names = zone and {f"{name}.test": addresses for name, addresses in zone.items()}
        (self.folder / "draft.json").write_text(json.dumps(names))
        (self.folder / "draft.json").replace(self.folder / "zone.json")

    def coordinate(self, timeout_s):
        links = write_csv(self.folder / "links.csv", ["source", "target"], "ab")
        options = ["--topology", links, "--timeout", timeout_s, "--listen", f"tcp://*:{HUB_PORT}"]
        options += ["--keys", self.folder / "keys/coordinator", "--out", self.folder / "out"]
        self.hub = self.lan.start("hub", *BELIEFMESH, "coordinate", *options, mounts=self.mounts)
        wait_until(lambda: "listening on" in self.hub.stderr, "the coordinator")

    def start_node(self, name, host=None, *, by_name=False):
        arguments = {
            "name": name,
            "coordinator": f"tcp://hub.test:{HUB_PORT}",
            "keys": str(self.folder / "keys/nodes" / name),
            "listen": f"tcp://*:{NODE_PORT}",
            "advertise": f"{name}.test" if by_name else None,
        }
        program = [sys.executable, live_sensor.__file__, json.dumps(arguments)]
        self.nodes[name] = self.lan.start(host or name, *program, mounts=self.mounts)

    def start(self, timeout_s, **options):
        self.coordinate(timeout_s)
        for name in "ab":
            self.start_node(name, **options)
        self.wait_until_they_fuse_together()

    def beliefs(self, name):
        program = self.nodes[name]
        assert program.process.poll() is None, program.stderr
        return whole_lines(program.stdout)

    def wait_until_they_fuse_together(self):
        """In an epoch that neither has begun yet, which it returns. Every belief is checked."""
        begun = max((epoch + 2 for name in "ab" for epoch, *_ in self.beliefs(name)), default=0)

        def fused_by_both():
            a, b = ({e for e, excluded, _ in self.beliefs(name) if not excluded} for name in "ab")
            return [epoch for epoch in a & b if epoch > begun]

        found = wait_until(fused_by_both, "an epoch with both nodes")
        for epoch, excluded, posterior in self.beliefs("a") + self.beliefs("b"):
            heard = [live_sensor.log_likelihood(n, epoch) for n in "ab" if n not in excluded]
            assert oracle.distance(posterior, oracle.posterior(heard)) <= 1e-9
        return min(found)

    def wait_until_the_coordinator_records_both(self):
        epoch = self.wait_until_they_fuse_together()

        def is_recorded():
            entries = whole_lines((self.folder / "out/epochs.jsonl").read_text())
            return any(each["epoch"] >= epoch and not each["excluded"] for each in entries)

        wait_until(is_recorded, "the coordinator to record an epoch with both nodes")

    def callers(self, host, port):
        """The address and port of each connection that a host has accepted."""
        return {peer for own_port, peer in self.lan.connections(host) if own_port == port}


def whole_lines(text):
    return [json.loads(line) for line in text.split("\n")[:-1]]


@pytest.fixture
def lan():
    need(not (missing := what_is_missing()), missing)
    with Lan(["hub", "a", "b", "dns", *SPARE_HOSTS], ipv6=True) as lan:
        yield lan
        print(lan.complaints())


@pytest.fixture
def site(lan, tmp_path):
    return Site(lan, tmp_path)


def test_nodes_fuse_on_and_can_leave_without_coordinator_and_name_server(site):
    site.start(timeout_s=10, by_name=True)
    site.publish(None)
    site.hub.process.kill()
    asking = [f"ignored {site.lan.address(name)}\n" for name in "ab"]
    wait_until(lambda: all(line in site.name_server.stdout for line in asking), "both to redial")
    for _ in range(3):
        site.wait_until_they_fuse_together()
    for node in site.nodes.values():
        node.process.terminate()
    for node in site.nodes.values():
        node.finish(within_s=60)


def test_a_silent_name_server_holds_up_neither_a_refusal_nor_a_signal_at_the_start(site):
    site.publish(None)
    node = [*BELIEFMESH, "node", "a", "--coordinator", f"tcp://hub.test:{HUB_PORT}", "--insecure"]
    hasty = site.lan.start("a", *node, "--join-timeout", 1, mounts=site.mounts)
    patient = site.lan.start("b", *node, "--join-timeout", 600, mounts=site.mounts)
    wait_until(lambda: site.lan.address("b") in site.name_server.stdout, "a lookup")
    patient.process.terminate()
    patient.finish(status=128 + signal.SIGTERM, within_s=60)
    assert "the name server does not answer" in hasty.finish(status=1, within_s=60).stderr


def test_names_that_have_only_ipv6_addresses_and_listening_on_star(site):
    lan = site.lan
    site.publish({name: [lan.hosts[name].ipv6] for name in ("hub", "a", "b")})
    site.coordinate(timeout_s=60)
    site.start_node("a", by_name=True)
    site.start_node("b")
    site.wait_until_the_coordinator_records_both()
    assert f"b joined from tcp://[{lan.hosts['b'].ipv6}]:{NODE_PORT}" in site.hub.stderr
    assert {address for address, _ in site.callers("a", NODE_PORT)} == {lan.hosts["b"].ipv6}

    node = [*BELIEFMESH, "node", "a", "--coordinator", f"tcp://hub.test:{HUB_PORT}", "--insecure"]
    refused = lan.run("a", *node, "--listen", "tcp://0.0.0.0:7411", mounts=site.mounts, status=2)
    assert "set --listen to 'tcp://*:7411'" in refused.stderr


def test_every_address_of_a_name_is_tried(site):
    lan = site.lan
    lan.unplug("spare0")
    silent, refusing = lan.address("spare0"), lan.address("spare1")
    site.publish({name: [silent, refusing, lan.hosts[name].ipv6] for name in ("hub", "a", "b")})
    site.start(timeout_s=60, by_name=True)
    assert not any(excluded for name in "ab" for _, excluded, _ in site.beliefs(name))
    assert "warning" not in site.hub.stderr


def test_a_name_that_moves_is_followed(site):
    lan = site.lan
    site.start(timeout_s=5, by_name=True)
    site.publish({name: [lan.hosts[name].ipv6] for name in ("hub", "a", "b")})
    for host in ("hub", "b"):
        lan.block(host, ["a"])  # by IPv4
    for host, port in (("hub", HUB_PORT), ("b", NODE_PORT)):
        wait_until(lambda h=host, p=port: lan.hosts["a"].ipv6 in dict(site.callers(h, p)), host)
    site.wait_until_the_coordinator_records_both()


@pytest.mark.parametrize(("host", "port"), [("b", NODE_PORT), ("hub", HUB_PORT)])
def test_a_connection_that_dies_in_one_direction_is_redialled_with_no_name_server(site, host, port):
    site.start(timeout_s=5, by_name=True)
    site.publish(None)
    sender = site.lan.address("a")

    def ports_of_a():
        return {port_of_a for address, port_of_a in site.callers(host, port) if address == sender}

    dead = wait_until(ports_of_a, "a's connection")
    site.lan.firewall(host, *(f"ip saddr {sender} tcp sport {each} counter drop" for each in dead))
    wait_until(lambda: ports_of_a() - dead, "a new connection")
    site.wait_until_the_coordinator_records_both()
    assert site.lan.packets_counted(host) > 0


def test_no_connection_stays_to_a_node_that_lost_power_five_times(site):
    """It comes back at another address each time, so nothing ever answers on an old connection."""
    lan = site.lan
    site.start(timeout_s=4)
    for host, next_host in zip(["b", *SPARE_HOSTS], SPARE_HOSTS, strict=False):
        lan.unplug(host)
        site.nodes["b"].process.kill()
        site.start_node("b", next_host)
        site.wait_until_they_fuse_together()

    def peers(host):
        return {address for _, (address, _) in lan.connections(host)}

    b = lan.address(SPARE_HOSTS[-1])
    wait_until(lambda: peers("hub") == {lan.address("a"), b}, "the coordinator to end them")
    wait_until(lambda: peers("a") == {lan.address("hub"), b}, "the neighbour to end them")
    site.wait_until_the_coordinator_records_both()


REPLY_BYTES = 30_000_000
REPLIER = f"""
import signal, zmq
from node_agent.network.endpoint import Endpoint
from node_agent.network.sockets import Sockets

signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
sockets = Sockets(None)
router, _ = sockets.bind(zmq.ROUTER, Endpoint.parse("*:{HUB_PORT}", ""), 100)
routes = dict(router.recv_multipart()[::-1] for _ in range(2))
print("heard both", flush=True)
for name in (b"a", b"b"):
    signal.sigwait([signal.SIGUSR1])
    router.send_multipart([routes[name], bytes({REPLY_BYTES})])
    print("replied to", name.decode(), flush=True)
signal.pause()
"""
ASKER = """
import sys, zmq
from node_agent.network.sockets import Sockets

sockets = Sockets(None)
dealer = sockets.client(zmq.DEALER, sys.argv[1], None)
dealer.connect(sys.argv[1])
dealer.send(sys.argv[2].encode())
print(len(dealer.recv()))
"""


def test_a_reply_to_a_vanished_peer_ends_its_connection_and_one_to_a_slow_peer_arrives(lan):
    """Keepalive does not cover the first. The second has been held up for longer, but is alive."""
    replier = lan.start("hub", sys.executable, "-c", REPLIER)
    address = f"tcp://{lan.address('hub')}:{HUB_PORT}"
    slow, _ = (lan.start(name, sys.executable, "-c", ASKER, address, name) for name in "ab")
    wait_until(lambda: "heard both" in replier.stdout, "both peers")
    slow.process.send_signal(signal.SIGSTOP)
    lan.unplug("b")
    for name in "ab":
        replier.process.send_signal(signal.SIGUSR1)
        wait_until(lambda name=name: f"replied to {name}" in replier.stdout, "a reply")
    wait_until(
        lambda: all(peer != lan.address("b") for _, (peer, _) in lan.connections("hub")),
        "the connection to end",
    )
    slow.process.send_signal(signal.SIGCONT)
    assert int(slow.finish().stdout) == REPLY_BYTES
