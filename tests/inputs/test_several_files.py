"""A log that is kept in a folder, or in several files, is one log."""

import gzip
import tomllib

import pytest

from coordinator.inputs.scenario import gather_settings
from node_agent.files.evidence import EvidenceFiles
from node_agent.files.folders import SeveralPaths
from node_agent.files.sensor_table import SensorFiles
from node_agent.files.wanted import Wanted
from node_agent.fusion.spaces import space_of
from tests.commands import beliefmesh
from tests.conftest import ROOT
from tests.inputs.reading import GRID, refusal

NOON = 1_741_089_600


@pytest.fixture
def read(write):
    table = write("sensors.csv", "node,x,y,z,bias,sigma\na,0,0,0,0,9\nb,1,1,1,0,9\n")

    def read(*paths, lone=None):
        given = paths[0] if len(paths) == 1 else SeveralPaths(paths)
        files = EvidenceFiles(None, None, given, SensorFiles("range", table), space_of(GRID), 1.0)
        logs, _ = files.read(Wanted([lone], False) if lone else Wanted(["a", "b"], True))
        return {
            name: dict(zip(own.epochs.tolist(), own.readings.values.tolist(), strict=True))
            for name, own in logs.items()
        }

    return read


def test_a_folder_of_any_layouts_is_one_log_and_names_what_it_passes_over(read, write, said):
    write("logs/monday.csv", "time,node,value\n0,a,1\n0,b,2\n")
    write("logs/tuesday.tsv.gz", gzip.compress(b"b\tt\ta\n4\t1\t3\n"))
    write("logs/A.csv", "time;range\n2;5,5\n")
    write("logs/truth.csv", "time,room\n0,hall\n")
    folder = write("logs/photo.png", b"\0").parent
    assert read(folder) == {"a": {0: 1, 1: 3, 2: 5.5}, "b": {0: 2, 1: 4}}
    assert "photo.png" in said.text and f"passed over {folder / 'truth.csv'}" in said.text


def test_a_lone_node_takes_only_its_own_file(read, write):
    folder = write("logs/b.csv", "time,range\n0,2\n").parent
    assert read(folder, lone="a") == {"a": {}}
    write("logs/a.csv", "time,range\n0,1\n")
    assert read(folder, lone="a") == {"a": {0: 1}}
    days = write("mon.csv", "time,range\n0,1\n"), write("tue.csv", "time,range\n1,3\n")
    assert read(*days, lone="a") == {"a": {0: 1, 1: 3}}


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("z.csv", "time,node,value\n5,a,1\n6,a,x1\n", "z.csv, line 3"),
        ("z.csv", "tiem,node,value\n5,a,1\n", "z.csv, line 1: the header has no column"),
        ("z.csv", "epoch,node,value\n5,a,1\n", "z.csv has numbered epochs"),
        ("aa.csv", "time,value\n5,1\n", "node 'aa' is not in"),
        ("z.csv", "time,node,value\n0,a,3\n1,a,4\n", "z.csv overlap"),
    ],
)
def test_a_fault_is_blamed_on_its_file(read, write, name, text, cause):
    write("logs/first.csv", "time,node,value\n0,a,1\n1,a,1\n")
    assert cause in refusal(read, write(f"logs/{name}", text).parent)


def test_a_log_whose_time_starts_again_gets_a_warning(read, write, said):
    rows = [f"{second},a,{walk}\n" for walk in (1, 2) for second in range(6)]
    path = write("both.csv", "time,node,value\n" + "".join(rows))
    read(path)
    assert "both.csv, line 8: the time starts again" in said.text


def test_no_reading_counts_twice(read, write, said):
    first = write("1.csv", f"time,node,value\n{NOON}.1,a,1\n")
    second = write("2.csv", f"time,node,value\n{NOON}.1,a,1\n{NOON}.5,a,2\n")
    assert read(first, first, second) == {"a": {NOON: 1.5}, "b": {}}
    assert "given twice" in said.text and "left out 1 reading" in said.text


def test_a_scenario_takes_a_list_and_a_live_source_stands_alone(write, tmp_path):
    path = write("s.toml", "[sensors]\nreadings = ['a.csv', 'logs']")
    assert gather_settings(path).readings.paths == (tmp_path / "a.csv", tmp_path / "logs")
    assert "only by itself" in refusal(gather_settings, path, readings=["-", "a.csv"])


def test_another_flag_that_is_given_twice_gets_a_warning():
    done = beliefmesh("plan", "--topology=ring:3", "--topology", "ring:4")
    assert "--topology is given 2 times, and only the last counts" in done.stderr


@pytest.mark.parametrize(
    ("flags", "method"), [([], "auto"), (["--method=urw"], "urw"), (["--rho=0.3"], None)]
)
def test_calibrate_writes_auto_unless_a_method_was_chosen(tmp_path, flags, method):
    beliefmesh("calibrate", ROOT / "examples/rooms", *flags, "--out", tmp_path)
    assert tomllib.loads((tmp_path / "scenario.toml").read_text()).get("method") == method
    assert gather_settings(tmp_path, rho=0.2).method == "urw"


@pytest.mark.parametrize(("flags", "written"), [([], 64), (["--join-timeout=60"], 60)])
def test_compose_keeps_a_join_timeout_that_was_given(write, tmp_path, flags, written):
    table = write("in.csv", "node,x,y\n0,-1,-2\n1,-1,-2\n")
    out = tmp_path / "project"
    beliefmesh("compose", "--topology=path:2", "--log-likelihoods", table, *flags, "--out", out)
    assert gather_settings(out / "mesh/coordinator").join_timeout == written
