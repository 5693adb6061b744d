"""The real recordings, as they were logged."""

import itertools

import numpy as np
import pytest

from tests import oracle
from tests.commands import beliefmesh, result_in
from tests.report.records import words
from tests.sensing.inprocess import calibrated, result_of

X, Y = (0, 20.5, 0.5), (0, 17.5, 0.5)
MEDIANS = {  # Gaussian and Student's noise; then both again with rx03 30 dB too high
    "straight": (1.158, 1.028, 9.775, 1.301),
    "rectangle": (2.163, 2.056, 8.928, 1.828),
    "zigzag": (1.830, 1.768, 9.230, 1.881),
}


@pytest.fixture
def ble(data, write, tmp_path):
    folder = data / "ble-tracks"

    def run(command, readings, truth, noise="student", out="out"):
        write(
            "scenario.toml",
            f"topology = '{folder}/links.csv'\nperiod = 1\nmethod = 'auto'\n"
            f"[grid]\nx = {list(X)}\ny = {list(Y)}\nz = 1.8\n[motion]\nsigma = 1.0\n"
            f"[sensors]\nmodel = 'rss'\nnoise = '{noise}'\ntable = '{folder}/sensors.csv'",
        )
        return beliefmesh(
            command,
            ".",
            "--readings",
            folder / readings,
            "--truth",
            folder / truth,
            "--out",
            out,
            cwd=tmp_path,
        )

    return run


@pytest.mark.parametrize("track", MEDIANS)
@pytest.mark.parametrize("noise", ["gaussian", "student"])
def test_packets_give_the_centralized_filter_and_raise_no_alarm(ble, data, tmp_path, track, noise):
    ble(
        "run" if track == "straight" else "simulate",
        f"{track}/packets.csv",
        f"{track}/positions.csv",
        noise,
    )
    tables, result = data / "ble-tracks", result_in(tmp_path / "out")
    heard = oracle.heard_by_epoch(
        tables / track / "packets.csv",
        tables / "sensors.csv",
        X,
        Y,
        1.8,
        4 if noise == "student" else None,
    )
    found = np.load(tmp_path / "out/posterior.npy")
    assert max(map(oracle.distance, found, oracle.log_filter(heard.values(), X, Y, 1.0))) < 1e-7
    assert result["median_error"] == pytest.approx(MEDIANS[track][noise == "student"], abs=5e-4)
    assert (result["suspects"], result["misfit"]) == ([], False)
    assert_present_where_heard(result)
    seen = [(entry["time"], entry["heard"], len(entry["silent"])) for entry in result["epochs"]]
    assert seen == [(epoch, len(rows), 12 - len(rows)) for epoch, rows in heard.items()]
    assert oracle.rows_of(tmp_path / "out/estimates.csv")[0]["time"].startswith("2020-02-09T")


@pytest.mark.parametrize("track", MEDIANS)
@pytest.mark.parametrize("noise", ["gaussian", "student"])
def test_a_receiver_that_is_30_db_off_is_noticed(ble, data, write, tmp_path, track, noise):
    rows = oracle.rows_of(data / "ble-tracks" / track / "packets.csv")
    lines = (
        f"{r['time']},{r['node']},{float(r['value']) + 30 * (r['node'] == 'rx03')}" for r in rows
    )
    done = ble(
        "simulate",
        write("bad.csv", "\n".join(["time,node,value", *lines])),
        f"{track}/positions.csv",
        noise,
    )
    result = result_in(tmp_path / "out")
    assert result["median_error"] == pytest.approx(
        MEDIANS[track][2 + (noise == "student")], abs=5e-4
    )
    if noise == "student":
        assert [suspect["name"] for suspect in result["suspects"]] == ["rx03"]
        assert "sigma too high" in done.stdout
        assert "Sensor rx03 is suspect" in words(tmp_path / "out/report.html")
    else:
        assert (result["suspects"], result["misfit"]) == ([], True)
        assert 'noise = "student"' in done.stdout


def test_zones_learned_on_one_track_are_found_on_another(ble, data, tmp_path):
    assert (
        "held out" in ble("calibrate", "zigzag/packets.csv", "zigzag/zones.csv", out="zones").stdout
    )
    track = data / "ble-tracks/straight"
    options = ["--readings", track / "packets.csv", "--truth", track / "zones.csv", "--verify"]
    beliefmesh("run", tmp_path / "zones", *options, "--out", tmp_path / "out", cwd="/")
    result = result_in(tmp_path / "out")
    zones = [entry["top"][0]["hypothesis"] for entry in result["epochs"]]
    assert result["accuracy"] >= 0.8
    assert sum(a != b for a, b in itertools.pairwise(zones)) <= 8


def ranging(write, tmp_path, links, table, track, space, noise="gaussian", period=""):
    write(
        "scenario.toml",
        f"topology = '{links}'\nmethod = 'tree'\n{period}\n{space}\n[sensors]\nmodel = "
        f"'range'\nnoise = '{noise}'\n"
        f"table = '{table}'\nreadings = '{track}/readings.csv'\ntruth = '{track}/truth.csv'",
    )
    beliefmesh("simulate", ".", "--out=out", cwd=tmp_path)
    return result_in(tmp_path / "out")


@pytest.mark.parametrize(("track", "x", "error"), [("a", -3, 0.765), ("b", 0, 0.377)])
def test_a_gaussian_tracks_the_outdoor_ranges(data, write, tmp_path, track, x, error):
    folder = data / "uwb-outdoor"
    space = f"[gaussian]\nmean = [{x}, -4]\nsigma = 2\nz = 1\n[motion]\nacceleration = 0.5"
    tables = folder / "links.csv", folder / track / "sensors.csv", folder / track
    result = ranging(write, tmp_path, *tables, space, "student", "period = 0.1")
    assert result["rms_error"] == pytest.approx(error, rel=0.05)
    assert np.mean([entry["sums"] for entry in result["epochs"]]) <= 1.3
    assert_present_where_heard(result)


@pytest.mark.parametrize(
    "space",
    [
        "[gaussian]\nmean = [0, 0]\nsigma = 3\nz = 0.97\n[motion]\nacceleration = 0.1",
        "[grid]\nx = [-3, 3, 0.05]\ny = [-2.5, 2.5, 0.05]\nz = 0.97",
    ],
    ids=["gaussian", "grid"],
)
def test_the_indoor_ranges_raise_no_alarm(data, write, tmp_path, space):
    folder = data / "uwb-track"
    result = ranging(
        write, tmp_path, folder / "links.csv", folder / "sensors.csv", folder / "fast", space
    )
    assert result["median_error"] <= 0.06
    assert_present_where_heard(result)
    assert (result["suspects"], result["misfit"]) == ([], False)


def assert_present_where_heard(result):
    heard = [entry["presence"] for entry in result["epochs"] if entry["heard"]]
    assert heard.count("present") >= 0.98 * len(heard) > 0
    assert result["suspects"] == []


@pytest.mark.parametrize(
    ("site", "walk", "evening", "readings", "truth"),
    [
        ("ble-flat", "survey", "drive", "readings.csv", "rooms.csv"),
        ("ble-tracks", "zigzag", "straight", "packets.csv", "zones.csv"),
        ("ble-tracks", "zigzag", "rectangle", "packets.csv", "zones.csv"),
    ],
)
def test_real_rooms_are_present_and_raise_no_alarm(
    data, tmp_path, site, walk, evening, readings, truth
):
    folder = data / site
    calibrated(tmp_path, readings=folder / walk / readings, truth=folder / walk / truth, period=1.0)
    result = result_of(
        tmp_path, readings=folder / evening / readings, truth=folder / evening / truth
    )
    assert_present_where_heard(result)
    assert not result["misfit"]


@pytest.mark.parametrize("track", ["powder-rss/bike", "powder-rss-10/walk"])
def test_the_campus_is_present_and_raises_no_alarm(data, write, track):
    folder = data / track
    scenario = write(
        "scenario.toml",
        "[grid]\nx = [-1000, 1100, 50]\ny = [-800, 1000, 50]\n[sensors]\nmodel = 'rss'\n"
        f"table = '{folder.parent}/sensors.csv'\nreadings = '{folder}/readings.csv'",
    )
    assert_present_where_heard(result_of(scenario, topology=str(folder.parent / "links.csv")))
