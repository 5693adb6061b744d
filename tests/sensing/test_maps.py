"""Maps and weights in a run, against the formulas of docs/calibration.md."""

import numpy as np
import pandas as pd
import pytest

from coordinator.inputs.loading import load_inputs
from coordinator.inputs.scenario import gather_settings
from node_agent.errors import InputError
from node_agent.files.sensor_table import read_sensors
from node_agent.files.sources import Source
from node_agent.files.wanted import Wanted
from node_agent.fusion.sensors.site_map import SiteMap
from node_agent.protocol.codec import pack, unpack
from tests import oracle
from tests.commands import beliefmesh
from tests.sensing import sites
from tests.sensing.inprocess import presences, result_of, suspects

HEADER = "node,x,y,offset,sigma,count,length\n"
ROWS = {
    "a": [(2, 2, 0.5, 0.1, 3, 1.0), (5, 3, -0.4, 0.2, 1, 1.5), (6, 1, 0.3, 0.1, 4, 0.8)],
    "c": [(3, 4, -0.6, 0.15, 2, 2.0)],
}
WEIGHTS = [0.5, 1, 0.2, 2, 0.7]
KEY = "map = 'map.csv'"


def mapped(folder, space, model="range", more="", sigma=0.4):
    sites.scenario(folder, model, space, f"{KEY}\n{more}", bias=0, sigma=sigma, weight=WEIGHTS, z=0)
    lines = (",".join(map(str, [name, *row])) for name, own in ROWS.items() for row in own)
    (folder / "map.csv").write_text(HEADER + "\n".join(lines))
    return sites.walk(folder, model, sites.track(6, seed=0), seed=0, behind_wall="")


def reading_and_sigma(name, point):
    offset, variance, total = 0.0, 0.4**2, 1.0
    for x, y, own_offset, sigma, count, length in ROWS.get(name, ()):
        say = count * np.exp(-((point[0] - x) ** 2 + (point[1] - y) ** 2) / (2 * length**2))
        offset, variance, total = offset + say * own_offset, variance + say * sigma**2, total + say
    law = sites.expected("range", sites.PLACES[name], point).item()
    return law + offset / total, np.sqrt(variance / total)


def test_a_grid_follows_the_map_and_the_weights(tmp_path):
    flags = mapped(tmp_path, sites.GRID)
    result_of(tmp_path, verify=True, out=tmp_path / "out", **flags)
    cells = [(0.4 * ix, 0.4 * iy) for iy in range(16) for ix in range(21)]
    heard, logs = pd.read_csv(flags["readings"]), np.zeros((6, len(cells)))
    for name, weight in zip(sites.PLACES, WEIGHTS, strict=True):
        means, sigmas = np.transpose([reading_and_sigma(name, cell) for cell in cells])
        off = (heard[name].to_numpy()[:, None] - means) / sigmas
        logs += weight * (-(off**2) / 2 - np.log(sigmas))
    for found, row in zip(np.load(tmp_path / "out/posterior.npy"), logs, strict=True):
        assert oracle.distance(found, oracle.posterior([row])) < 1e-8


def test_a_gaussian_follows_the_map_with_its_slopes(tmp_path):
    start = sites.track(6, seed=0)[0].round(1)
    flags = mapped(tmp_path, f"[gaussian]\nmean = {start.tolist()}\nsigma = 0.1")
    entry = result_of(tmp_path, **flags)["epochs"][0]
    assert entry["sums"] == 1
    heard, precision, pull = pd.read_csv(flags["readings"]), 100 * np.eye(2), np.zeros(2)
    for name, weight in zip(sites.PLACES, WEIGHTS, strict=True):
        mean, sigma = reading_and_sigma(name, start)
        ahead, behind = (
            np.array([reading_and_sigma(name, start + step)[0] for step in size * np.eye(2)])
            for size in (1e-5, -1e-5)
        )
        slopes = (ahead - behind) / 2e-5
        precision += weight * np.outer(slopes, slopes) / sigma**2
        pull += weight * slopes * (heard[name][0] - mean) / sigma**2
    assert entry["mean"] == pytest.approx(start + np.linalg.solve(precision, pull), abs=1e-7)
    assert np.linalg.inv(entry["covariance"]) == pytest.approx(precision, rel=1e-6)


@pytest.mark.parametrize(
    ("model", "space"),
    [
        ("range", sites.GAUSSIAN),
        ("bearing", sites.GAUSSIAN),
        ("range", "[gaussian]\nmean = [4, 3, 0.5]\nsigma = [2, 2, 0.1]"),
    ],
    ids=["range", "bearing", "in space"],
)
def test_verify_holds_for_a_gaussian_and_sees_wrong_slopes(tmp_path, monkeypatch, model, space):
    more = "noise = 'student'\n[motion]\nacceleration = 0.3"
    flags = mapped(tmp_path, space, model, more, sigma=2 * sites.NOISE[model])
    entries = result_of(tmp_path, verify=True, **flags)["epochs"]
    assert max(entry["verified_error"] for entry in entries) < 1e-9
    monkeypatch.setattr(SiteMap, "slopes_at", lambda _, position: np.zeros(position.size))
    with pytest.raises(AssertionError, match="from the centralized posterior"):
        result_of(tmp_path, verify=True, **flags)


def test_a_launcher_hands_the_map_over(tmp_path):
    source = load_inputs(gather_settings(tmp_path, **mapped(tmp_path, sites.GRID))).sources["a"]
    handed = unpack(pack(source, Source), Source)
    assert handed.sensor.weight == 0.5 and handed.sensor.site_map.x.tolist() == [2, 5, 6]
    assert np.array_equal(handed.log_likelihood(0), source.log_likelihood(0))


def test_each_node_gets_and_reads_only_its_own_part(tmp_path):
    mapped(tmp_path, sites.GRID)
    beliefmesh("compose", ".", "--readings=readings.csv", "--out=project", cwd=tmp_path)
    for index, (name, weight) in enumerate(zip(sites.PLACES, WEIGHTS, strict=True)):
        folder = tmp_path / f"project/mesh/node-{index}"
        assert (folder / "map.csv").exists() == (name in ROWS)
        for each, is_alone in (folder, True), (tmp_path, False):
            scenario = gather_settings(each).scenario
            own = read_sensors(scenario.sensors, scenario.space, Wanted([name], is_alone))[name]
            offsets = [] if own.site_map is None else own.site_map.offset.tolist()
            assert (own.weight, offsets) == (weight, [row[2] for row in ROWS.get(name, ())])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "a,1,1,0,0,1,1", "line 2: the sigma must be from 1e-30"),
        (HEADER + "a,1,1,0,1,1,1\na,1,1,0,1,1,-2", "line 3: the length must be from 1e-30"),
        (HEADER + "a,1,1,0,1,-1,1", "line 2: the count must be from 0"),
        (HEADER + "a,1,1,nan,1,1,1", "line 2: .*offset"),
        (HEADER + "a,1,1,,1,1,1", "line 2: .*offset"),
        (HEADER + "aa,1,1,0,1,1,1", "line 2: node 'aa' is not in"),
        ("node,x,y,offset,sigma,count\na,1,1,0,1,1", "line 1: the header has no column length"),
        (
            HEADER + "a,1,1,0,1,1,1\n" * 20_001,
            "line 20002: node 'a' has more places than the limit",
        ),
    ],
    ids=range(8),
)
def test_a_bad_map_is_refused_with_its_line(tmp_path, text, message):
    flags = mapped(tmp_path, sites.GRID)
    (tmp_path / "map.csv").write_text(text)
    with pytest.raises(InputError, match=f"map.csv, {message}"):
        result_of(tmp_path, **flags)


def test_a_map_with_no_rows_gets_a_warning(tmp_path, said):
    flags = mapped(tmp_path, sites.GRID)
    (tmp_path / "map.csv").write_text(HEADER)
    result_of(tmp_path, **flags)
    assert "map.csv: there is no row of data, so no sensor has a map" in said.text


@pytest.mark.parametrize("weight", [0, -1, 1e4])
def test_a_bad_weight_is_refused_with_its_line(tmp_path, weight):
    flags = sites.walk(tmp_path, "range", sites.track(2, seed=0), seed=0)
    with pytest.raises(InputError, match=r"sensors\.csv, line 2: the weight of node 'a' must be"):
        result_of(sites.scenario(tmp_path, "range", weight=weight), **flags)


@pytest.mark.parametrize("space", [sites.GRID, sites.GAUSSIAN], ids=["grid", "gaussian"])
@pytest.mark.parametrize("weights", [0.05, [0.02, 0.1, 0.1, 0.1, 0.1], 5])
def test_weights_neither_hide_a_misfit_nor_make_one(tmp_path, space, weights):
    flags = sites.walk(tmp_path, "range", sites.track(22, seed=1), seed=1, behind_wall="")

    def result_with(sigma):
        more = "[motion]\nsigma = 0.4"
        sites.scenario(tmp_path, "range", space, more, sigma=sigma, weight=weights)
        return result_of(tmp_path, **flags)

    honest = result_with(0.25)
    assert not honest["misfit"] and set(presences(honest)) == {"present"}
    assert result_with(0.08)["misfit"]


def test_a_grid_with_low_weights_is_unknown_where_nothing_fits_and_names_a_bad_sensor(tmp_path):
    flags = sites.walk(tmp_path, "range", sites.track(30, seed=1), seed=1, behind_wall="")
    more = "noise = 'student'\n[motion]\nsigma = 0.4"
    sites.scenario(tmp_path, "range", more=more, sigma=0.25, weight=0.2, bias=[0, 0, 0, 0, 3])
    assert suspects(result_of(tmp_path, **flags)) == ["e"]
    sites.scenario(tmp_path, "range", more=more, sigma=0.25, weight=0.2, bias=-3)
    assert set(presences(result_of(tmp_path, **flags))) == {"unknown"}
