"""Nodes started by hand, each in a network namespace of its own, over CURVE."""

import re

import numpy as np
import pytest

from coordinator.deploy.key_folders import issue_keys
from tests import oracle
from tests.commands import BELIEFMESH, result_in, wait_until, write_arrays
from tests.deploy.cases import worst_distance, write_csv
from tests.deploy.namespaces import Lan, what_is_missing
from tests.needs import need

pytestmark = pytest.mark.namespaces

WEST, EAST = "abc", "defg"
NODES = WEST + EAST
LINKS = ["ab", "bc", "ca", "de", "ef", "fd", "fg", "eg", "cd", "ae"]
EPOCHS = 512
TIMEOUT_S = 3
DATA = dict(zip(NODES, np.random.default_rng(0).normal(size=(len(NODES), EPOCHS, 5)), strict=True))
# A link carries about 250 kB for each of four batches, so this gets a run only half way.
IN_MID_RUN = "quota over 500 kbytes counter drop"


def centre(epoch, names=NODES):
    return oracle.posterior(DATA[name][epoch] for name in names)


class Site:
    """A coordinator on `hub` and a node on each other host. Each is given only its own files."""

    def __init__(self, lan, folder):
        self.lan, self.folder, self.out = lan, folder, folder / "out"
        self.hub = f"tcp://{lan.address('hub')}:7400"
        write_arrays(folder / "data", DATA)
        write_csv(folder / "links.csv", ["source", "target"], *LINKS)
        issue_keys(folder / "keys", NODES)

    def coordinate(self, timeout_s=30):
        options = ["--topology", self.folder / "links.csv", "--timeout", timeout_s]
        options += ["--keys", self.folder / "keys" / "coordinator", "--listen", self.hub]
        options += ["--out", self.out, "--all-beliefs"]
        return self.lan.start("hub", *BELIEFMESH, "coordinate", *options)

    def node(self, name, *options, host=None, keys="keys", mounts=None):
        own = ["--log-likelihoods", self.folder / "data" / f"{name}.npy"]
        own += ["--keys", self.folder / keys / "nodes" / name, "--out", self.folder / name]
        command = [*BELIEFMESH, "node", name, "--coordinator", self.hub, *own, *options]
        return self.lan.start(host or name, *command, mounts=mounts)

    def nodes(self, names=NODES):
        return {name: self.node(name) for name in names}

    def finish(self, *programs):
        """All end well, and every node has the centralized posterior of every epoch."""
        for program in programs:
            program.finish()
        assert worst_distance(self.out, [centre(epoch) for epoch in range(EPOCHS)]) <= 1e-9
        assert not any(entry["excluded"] for entry in result_in(self.out)["epochs"])
        return np.load(self.out / "beliefs.npy")

    def run(self):
        return self.finish(self.coordinate(), *self.nodes().values())

    def split_in_mid_run(self, one_side, other_side):
        """The link between c and d fails by itself, and the rest is cut while all wait for it."""
        wait_until(lambda: self.lan.packets_counted("d"), "the link to fail")
        for side, others in ((one_side, other_side), (other_side, one_side)):
            for host in side:
                self.lan.block(host, others)

    def assert_each_belief_is_right_for_whom_it_lists(self, name, program):
        """By the node's own account. Returns whom each epoch left out."""
        lines = program.stdout.splitlines()
        left_out = [set(line.partition("without ")[2].split(", ")) - {""} for line in lines]
        beliefs = np.load(self.folder / name / "posterior.npy")
        for epoch, (belief, excluded) in enumerate(zip(beliefs, left_out, strict=True)):
            assert oracle.distance(belief, centre(epoch, set(NODES) - excluded)) <= 1e-9
        return left_out


def new_lan():
    need(not (missing := what_is_missing()), missing)
    return Lan(["hub", *NODES, "stranger"])


@pytest.fixture
def site(tmp_path):
    with new_lan() as lan:
        yield Site(lan, tmp_path)
        print(lan.complaints())


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    with new_lan() as lan:
        return Site(lan, tmp_path_factory.mktemp("undisturbed")).run()


def test_a_strangers_key_is_refused_and_the_others_finish(site, undisturbed):
    # The stranger knows the coordinator's public key and a node's name, but has its own secret.
    issue_keys(site.folder / "other", ["a"])
    known = (site.folder / "keys/nodes/a/coordinator.key").read_bytes()
    (site.folder / "other/nodes/a/coordinator.key").write_bytes(known)
    others, coordinator = site.nodes(NODES[1:]), site.coordinate()
    stranger = site.node("a", host="stranger", keys="other").finish(status=2)
    assert "does not list this node's key" in stranger.stderr
    beliefs = site.finish(site.node("a"), coordinator, *others.values())
    assert "unlisted key" in coordinator.stderr
    assert all(node["host"] == node["name"] for node in result_in(site.out)["nodes"])
    np.testing.assert_array_equal(beliefs, undisturbed)


def test_nothing_but_the_topologys_links_and_those_to_the_coordinator_is_used(site, undisturbed):
    for name in NODES:
        neighbours = [link.replace(name, "") for link in LINKS if name in link]
        passed = [f"ip saddr {site.lan.address(other)} accept" for other in neighbours]
        from_hub = f"ip saddr {site.lan.address('hub')} tcp sport 7400 accept"
        site.lan.firewall(name, *passed, from_hub, "counter drop")
    site.lan.firewall("hub", "tcp dport 7400 accept", "counter drop")
    np.testing.assert_array_equal(site.run(), undisturbed)
    assert [site.lan.packets_counted(host) for host in ("hub", *NODES)] == [0] * 8


def test_packet_loss_changes_no_bit(site, undisturbed):
    for host in ("hub", *NODES):
        site.lan.firewall(host, "numgen random mod 100 < 1 counter drop")
    np.testing.assert_array_equal(site.run(), undisturbed)
    assert sum(site.lan.packets_counted(host) for host in NODES) > 20


def test_a_cut_link_is_planned_around_and_nobody_is_excluded(site):
    site.lan.firewall("d", f"ip saddr {site.lan.address('c')} {IN_MID_RUN}")
    coordinator = site.coordinate(TIMEOUT_S)
    site.finish(coordinator, *site.nodes().values())
    assert re.search(r"link .*\bc\b.*\bd\b.* is down", coordinator.stderr)
    first, *_, last = result_in(site.out)["epochs"]
    assert first["messages"] == first["rounds"] * 2 * len(LINKS)
    assert last["messages"] == last["rounds"] * 2 * (len(LINKS) - 1)


def test_each_part_of_a_partition_fuses_what_it_has_and_says_who_is_missing(site):
    site.lan.firewall("d", f"ip saddr {site.lan.address('c')} {IN_MID_RUN}")
    coordinator, nodes = site.coordinate(TIMEOUT_S), site.nodes()
    site.split_in_mid_run(WEST, EAST)
    coordinator.finish(status=3)
    for name, node in nodes.items():
        left_out = site.assert_each_belief_is_right_for_whom_it_lists(name, node.finish(status=3))
        assert len(left_out) == EPOCHS
        assert (left_out[0], left_out[-1]) == (set(), set(EAST if name in WEST else WEST))
    last = result_in(site.out)["epochs"][-1]
    assert (last["status"], set(last["excluded"])) == ("degraded", set(WEST))
    assert [set(part["nodes"]) for part in last["other_parts"]] == [set(WEST)]


def test_a_part_without_the_coordinator_goes_on_by_itself(site):
    site.lan.firewall("d", f"ip saddr {site.lan.address('c')} {IN_MID_RUN}")
    coordinator, nodes = site.coordinate(TIMEOUT_S), site.nodes()
    site.split_in_mid_run(WEST, ["hub", *EAST])
    coordinator.finish(status=3)
    assert {loss["name"] for loss in result_in(site.out)["lost"]} == set(WEST)
    for name, node in nodes.items():
        left_out = site.assert_each_belief_is_right_for_whom_it_lists(name, node.finish(status=3))
        assert (len(left_out), left_out[-1]) == (EPOCHS, set(EAST if name in WEST else WEST))


def test_a_host_name_that_resolves_to_loopback_is_never_given_to_peers(site):
    hosts = site.folder / "hosts"
    hosts.write_text("127.0.0.1 localhost\n127.0.1.1 a\n")
    as_on_debian = {"/etc/hosts": hosts}
    for option, value in (("--advertise", "a"), ("--listen", "tcp://a:7401")):
        refused = site.node("a", option, value, mounts=as_on_debian).finish(status=2)
        assert "127.0.1.1" in refused.stderr
        assert f"set {option} to an address such as {site.lan.address('a')}" in refused.stderr
    coordinator = site.coordinate()
    site.finish(coordinator, site.node("a", mounts=as_on_debian), *site.nodes(NODES[1:]).values())
    assert f"a joined from tcp://{site.lan.address('a')}:" in coordinator.stderr


def test_an_unreachable_neighbour_is_named_with_the_address_that_was_tried(site):
    wrong = f"{site.lan.address('stranger')}:7401"
    coordinator, nodes = site.coordinate(TIMEOUT_S), site.nodes(NODES[:-1])
    site.node("g", "--advertise", wrong)
    coordinator.finish(status=3)
    assert re.search(rf"\bg hears nothing from [ef].* tcp://{re.escape(wrong)}", coordinator.stderr)
    left_out = site.assert_each_belief_is_right_for_whom_it_lists("e", nodes["e"].finish(status=3))
    assert left_out == [{"g"}] * EPOCHS
