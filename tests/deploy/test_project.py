"""What `beliefmesh compose` writes. Nothing here needs Docker."""

import stat
import tomllib

import numpy as np
import pytest
import yaml

from coordinator.deploy.key_folders import issue_keys
from coordinator.deploy.project import write_project
from coordinator.inputs.loading import load_inputs
from coordinator.inputs.scenario import gather_settings
from node_agent.errors import InputError
from node_agent.files.wanted import Wanted
from node_agent.fusion.sensors.models import Range
from tests import oracle
from tests.commands import beliefmesh, result_in, write_arrays
from tests.conftest import ROOT
from tests.deploy import cases
from tests.deploy.cases import SCENARIO, contents, write_csv


class OwnModel(Range):
    pass


def project_for(out, scenario=None, **flags):
    inputs = load_inputs(gather_settings(scenario, **flags))
    write_project(inputs, out)
    return inputs


def services_of(out):
    return yaml.safe_load((out / "docker-compose.yml").read_text())["services"]


def assert_nodes_get_their_own_evidence(out, inputs, epochs):
    """Each folder is read as the node reads it, but asked for every node's data."""
    names = inputs.request.names
    for folder, owners in [("verify", names), *((f"node-{n}", [o]) for n, o in enumerate(names))]:
        settings = gather_settings(out / "mesh" / folder / "scenario.toml")
        found, _ = settings.evidence_files.read(Wanted(names, others_are_errors=False))
        assert found.keys() == set(owners) & inputs.sources.keys()
        for name, source in found.items():
            given = inputs.sources[name]
            assert (source.span, source.hypotheses.labels) == (given.span, given.hypotheses.labels)
            for epoch in range(epochs):
                pair = (each.log_likelihood(epoch) for each in (source, given))
                flat = np.zeros(given.hypotheses.count)
                np.testing.assert_array_equal(*(flat if row is None else row for row in pair))


def test_the_root_project_is_what_compose_writes(tmp_path):
    """To bring it up to date: beliefmesh compose examples/building/scenario.toml --out ."""
    tree = cases.copy_of_tree(tmp_path / "tree")
    before = contents(tree)
    beliefmesh("compose", SCENARIO, "--out", tree)
    assert contents(tree) == before


def test_the_example_is_loopy_and_irregular_and_no_room_alone_finds_the_fire():
    labels, rooms, _ = cases.building()
    links = oracle.rows_of(SCENARIO.with_name("links.csv"))
    degrees = [sum(room in link.values() for link in links) for room in rooms]
    assert len(links) > len(rooms) >= 8
    assert len(set(degrees)) > 2
    assert "fire" not in {labels[np.argmax(values)] for values in rooms.values()}
    assert labels[cases.building_posterior().argmax()] == "fire"


def test_the_file_keeps_to_what_both_versions_of_compose_accept(tmp_path):
    project_for(tmp_path, SCENARIO)
    project = yaml.safe_load((tmp_path / "docker-compose.yml").read_text())
    services = project["services"]
    assert not project.keys() & {"version", "name"}
    assert [name for name, service in services.items() if "build" in service] == ["prepare"]
    assert {(each["image"], each["pull_policy"]) for each in services.values()} == {
        (services["prepare"]["image"], "never")
    }
    for service in services.values():
        assert all(each.keys() == {"condition"} for each in service.get("depends_on", {}).values())


def test_every_bind_mount_is_labelled_for_selinux(tmp_path):
    issue_keys(tmp_path / "keys", cases.building()[1])
    project_for(tmp_path / "project", SCENARIO, keys=tmp_path / "keys")
    services = services_of(tmp_path / "project").values()
    binds = [mount for each in services for mount in each["volumes"] if mount.startswith(".")]
    assert len(binds) == 16
    assert {mount.split(":")[2] for mount in binds} == {"ro,z", "rw,z"}


@pytest.mark.parametrize(
    ("topology", "entries"), [("ring:256", None), ("ring:257", "1,028"), ("complete:32", "1,056")]
)
def test_a_mesh_that_would_fill_the_neighbour_table_is_told_the_setting(
    tmp_path, caplog, topology, entries
):
    data = write_arrays(tmp_path / "data", [[0, -1]])
    project_for(tmp_path / "project", topology=topology, log_likelihoods=data)
    assert ("net.ipv4.neigh.default.gc_thresh3=" in caplog.text) == bool(entries)
    assert not entries or f"about {entries} entries" in caplog.text


def test_odd_names_and_a_relay_survive_the_split(tmp_path):
    scenario, _ = cases.odd_scenario(tmp_path)
    out = tmp_path / "project"
    inputs = project_for(out, scenario)
    assert_nodes_get_their_own_evidence(out, inputs, epochs=1)
    commands = [services_of(out)[f"node-{n}"]["command"] for n in range(len(cases.ODD_NAMES))]
    assert [command[-2:] for command in commands] == [
        ["--", name.replace("$", "$$")] for name in inputs.request.names
    ]
    graph = load_inputs(gather_settings(out / "mesh/verify/scenario.toml")).graph
    assert list(graph) == list(inputs.graph)
    assert set(map(frozenset, graph.edges)) == set(map(frozenset, inputs.graph.edges))


def test_plain_likelihoods_in_arrays_and_tables_keep_their_bits(tmp_path):
    values = np.random.default_rng(1).random((2, 4, 3))
    values[0, 1, 2] = 0
    folder = write_arrays(tmp_path / "data", values)
    write_csv(folder / "2.csv", ["node", "epoch", "2", "0", "1"], ["2", 3, 0.1, 1e-300, 0.0])
    inputs = project_for(tmp_path / "project", topology="ring:3", likelihoods=folder)
    assert_nodes_get_their_own_evidence(tmp_path / "project", inputs, epochs=4)


@pytest.mark.parametrize("model", ["range", f"{__name__}:OwnModel"])
def test_sensors_are_split_and_the_coordinator_gets_no_reading(tmp_path, model):
    header = ["node", "x", "y", "z", "bias", "sigma"]
    write_csv(tmp_path / "s.csv", header, ["0", 0, 0, 1, 0.1, 1], ["1", 3, 0.3, 1, 0, 2])
    readings = [[0, "0", 1.2345], [2, "0", "nan"], [1, "1", 2.3456]]
    write_csv(tmp_path / "r.csv", ["epoch", "node", "value"], *readings)
    write_csv(tmp_path / "t.csv", ["epoch", "x", "y"], [0, 1.0, 1.5])
    (tmp_path / "s.toml").write_text(
        "topology = 'path:3'\nmethod = 'metropolis'\ntolerance = 1e-7\ntimeout = 9\n"
        "[grid]\nx = [0, 3, 0.3]\ny = [0, 2, 1]\n[motion]\nsigma = 0.5\n"
        f"[sensors]\nmodel = '{model}'\ntable = 's.csv'\nreadings = 'r.csv'\ntruth = 't.csv'\n"
    )
    out = tmp_path / "project"
    inputs = project_for(out, tmp_path / "s.toml")
    assert_nodes_get_their_own_evidence(out, inputs, epochs=3)
    assert not any(b"OwnModel" in text for text in contents(out / "mesh").values())
    hub = out / "mesh" / "coordinator"
    assert contents(hub).keys() == {"scenario.toml", "topology.json", "truth.csv"}
    told = load_inputs(gather_settings(hub / "scenario.toml"), with_evidence=False)
    settings = told.request.settings
    assert (settings.method, settings.tolerance, settings.timeout) == ("metropolis", 1e-7, 9)
    assert (settings.scenario.motion.sigma, told.truth) == (0.5, {0: (1.0, 1.5)})
    assert settings.scenario.space == inputs.request.settings.scenario.space


def test_data_is_readable_and_secrets_are_not_whatever_the_umask(tmp_path):
    issue_keys(tmp_path / "keys", cases.building()[1])
    options = ["--keys", tmp_path / "keys", "--out", tmp_path / "project"]
    beliefmesh("compose", SCENARIO, *options, umask=0o077)
    mesh = tmp_path / "project" / "mesh"
    secrets = list(mesh.rglob("*.key_secret"))
    assert [stat.S_IMODE(path.stat().st_mode) for path in secrets] == [0o600] * 10
    assert all(path.stat().st_mode & stat.S_IROTH for path in (mesh / "node-0").rglob("*"))
    assert "--insecure" not in (tmp_path / "project" / "docker-compose.yml").read_text()


def test_the_image_folder_asks_for_the_projects_dependencies(tmp_path):
    project_for(tmp_path, SCENARIO)
    written, own = (
        tomllib.loads((folder / "pyproject.toml").read_text())
        for folder in (tmp_path / "image", ROOT)
    )
    assert sorted(written["project"]["dependencies"]) == sorted(own["project"]["dependencies"])
    assert written["build-system"] == own["build-system"]


def test_writing_again_leaves_no_old_node_and_keeps_the_results(tmp_path):
    project_for(tmp_path, SCENARIO)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "result.json").write_text("{}")
    project_for(
        tmp_path, topology="path:2", log_likelihoods=write_arrays(tmp_path / "d", [[0, -1]])
    )
    folders = {path.name for path in (tmp_path / "mesh").iterdir()}
    assert folders == {"coordinator", "node-0", "node-1", "verify"}
    assert (tmp_path / "out" / "result.json").read_text() == "{}"


@pytest.mark.parametrize("name", ["docker-compose.yml", "compose.yaml", "mesh/a", "image/a"])
def test_files_of_the_users_own_are_not_replaced(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="choose another --out"):
        project_for(tmp_path, SCENARIO)
    assert contents(tmp_path) == {name: b"mine"}


def test_inputs_inside_a_folder_that_would_be_replaced_are_not_lost(tmp_path):
    project_for(tmp_path, SCENARIO)
    data = write_arrays(tmp_path / "mesh" / "mine", [[0, -1]])
    with pytest.raises(InputError, match="would be replaced"):
        project_for(tmp_path, topology="path:2", log_likelihoods=data)
    assert (data / "0.npy").exists()


def test_missing_keys_are_refused_before_anything_is_written(tmp_path):
    issue_keys(tmp_path / "keys", ["kitchen"])
    with pytest.raises(InputError, match="no key for node 'dining'"):
        project_for(tmp_path / "project", SCENARIO, keys=tmp_path / "keys")
    assert not (tmp_path / "project").exists()


@pytest.mark.parametrize("example", ["drone", "rooms"])
def test_the_services_of_a_timed_scenario_give_what_it_gives(
    example, tmp_path, start, reserved_address
):
    """One has a Gaussian, and the other learned sensors and transitions."""
    scenario, mesh, out = ROOT / "examples" / example, tmp_path / "p/mesh", tmp_path / "out"
    if example == "rooms":
        beliefmesh("calibrate", scenario, "--out", scenario := tmp_path / "flat")
        more = ["--readings", ROOT / "examples/rooms/evening.csv"]
    else:
        more = []
    beliefmesh("compose", scenario, *more, "--method=tree", "--timeout=30", "--out", mesh.parent)
    beliefmesh("simulate", scenario, *more, "--method=tree", "--out", tmp_path / "direct")
    direct = result_in(tmp_path / "direct")
    hub = start("coordinate", mesh / "coordinator", "--listen", reserved_address, "--out", out)
    for index, node in enumerate(direct["nodes"]):
        own = ["--scenario", mesh / f"node-{index}", "--coordinator", reserved_address]
        start("node", node["name"], *own)
    hub.ends()
    beliefmesh("verify", mesh / "verify", "--out", out)
    assert [(e["time"], e["top"][0]["hypothesis"]) for e in result_in(out)["epochs"]] == [
        (e["time"], e["top"][0]["hypothesis"]) for e in direct["epochs"]
    ]


def test_a_live_project_restarts_serves_on_loopback_and_holds_no_password(tmp_path, monkeypatch):
    monkeypatch.setenv("BELIEFMESH_MQTT_PASSWORD", "hunter2")
    live, source = ROOT / "examples/live", "mqtt://me@broker/$x/{node}"
    assert "no standard input" in beliefmesh("compose", live, "--out", tmp_path, status=2).stderr
    beliefmesh("compose", live, "--readings", source, "--serve", 9000, "--out", tmp_path)
    services = services_of(tmp_path)
    assert "verify" not in services and services["coordinator"]["ports"] == ["127.0.0.1:9000:8400"]
    assert {each["restart"] for name, each in services.items() if name != "prepare"} == {
        "unless-stopped"
    }
    assert not any(b"hunter2" in text for text in contents(tmp_path / "mesh").values())
    assert "hunter2" not in (tmp_path / "docker-compose.yml").read_text()
    assert gather_settings(tmp_path / "mesh/node-0").readings.text == source
