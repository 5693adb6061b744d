"""However a run ends, and however little the coordinator knows, there is a truthful page."""

import runpy
import shutil

import numpy as np
import pytest

from node_agent.errors import MeshError
from node_agent.fusion.spaces.grid import Grid
from tests.conftest import ROOT
from tests.report.records import CONTRADICTORY, made_up, simulated, table, words

EXAMPLE = ROOT / "examples" / "tracking"
GRID = Grid((0, 30, 0.5), (0, 18, 0.5), 1.0)


@pytest.mark.parametrize("hypotheses", [2, GRID], ids=["bars", "grid"])
def test_run_that_failed_before_its_first_epoch(tmp_path, hypotheses):
    def fail(record, _):
        record.finish(MeshError("every node was lost"))

    shown = words(made_up(tmp_path, hypotheses, [], ending=fail, verify=True))
    assert shown.startswith("beliefmesh report failed No posterior")
    assert "The run failed: every node was lost" in shown
    assert "No epoch was finished" in shown


def test_interrupted_run_shows_what_it_had(tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        made_up(tmp_path, ["yes", "no"], [[0.25, 0.75]] * 2, ending=interrupt)
    shown = words(tmp_path / "report.html")
    assert "interrupted after 2 epochs" in shown
    assert "yes 25.0% no 75.0%" in shown


def test_run_whose_only_epoch_is_contradictory_names_no_answer(tmp_path):
    shown = words(made_up(tmp_path, 2, [CONTRADICTORY]))
    assert shown.startswith("beliefmesh report contradictory No posterior")
    assert "Likeliest" not in shown and "Fusion error" not in shown


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ({"topology": "path:1"}, "1 node · 0 links"),
        ({"rounds": 0}, "Fusion error, at most 1.0e+00"),
        ({"rounds": 3, "method": "uniform", "step": 1e-15}, "fixed at 3"),
        ({"tolerance": 1e-300}, "The tolerance was not reached in 1 epoch"),
    ],
)
def test_runs_at_the_edge_of_the_options(tmp_path, flags, said):
    path = table(tmp_path / "in.csv", "ab", [{0: [0, -1e300]}])
    flags = {"topology": "ring:5", "log_likelihoods": path, "verify": True} | flags
    assert said in words(simulated(tmp_path, **flags))


@pytest.mark.parametrize("has_sensor_table", [True, False])
def test_coordinator_alone_draws_what_it_has(tmp_path, has_sensor_table):
    folder = shutil.copytree(EXAMPLE, tmp_path / "in")
    (folder / "readings.csv").unlink()
    if not has_sensor_table:
        (folder / "sensors.csv").unlink()
    posterior = np.arange(GRID.count) == 12 * 61 + 6
    shown = words(made_up(tmp_path, GRID, [posterior], folder / "scenario.toml", topology=None))
    assert "Likeliest (3, 6) 95% within one cell Truth (3, 6.29) Off by 0.29 m" in shown
    assert ("Positions are from the sensor table" in shown) == has_sensor_table


def test_example_is_what_its_script_makes(tmp_path):
    runpy.run_path(shutil.copy(EXAMPLE / "generate.py", tmp_path))
    made = {path.name: path.read_text() for path in tmp_path.glob("*.csv")}
    assert made == {path.name: path.read_text() for path in EXAMPLE.glob("*.csv")}
