"""`calibrate` on positions: what it learns from one walk must hold on another."""

import re
import statistics
import tomllib

import numpy as np
import pandas as pd
import pytest

from coordinator.calibration import calibrate_into
from coordinator.inputs.scenario import gather_settings
from tests.conftest import ROOT
from tests.sensing import sites
from tests.sensing.inprocess import calibrated, presences, result_of


def written(folder):
    return tomllib.loads((folder / "scenario.toml").read_text())


def calibrate_on(tmp_path, model, points, space=sites.GRID, more="", wall="abcd", **columns):
    given = sites.scenario(tmp_path / "given", model, space, more, **columns)
    flags = sites.walk(tmp_path / "survey", model, points, seed=0, behind_wall=wall)
    return calibrated(tmp_path / "site", given, **flags)


def another_walk(tmp_path, model, epochs=80, wall="abcd"):
    return sites.walk(tmp_path / "later", model, sites.track(epochs, seed=9), 9, behind_wall=wall)


@pytest.mark.parametrize(
    ("model", "named"),
    [("rss", "rss"), ("bearing", "bearing"), ("range", "tests.sensing.sites:RangeByRatio")],
)
def test_a_wall_is_learned_for_the_sensors_behind_it(tmp_path, model, named):
    flags = sites.walk(tmp_path / "survey", model, sites.track(200, seed=0), seed=0)
    said = calibrated(tmp_path / "site", sites.scenario(tmp_path / "given", named), **flags)
    assert set(pd.read_csv(tmp_path / "site/map.csv").node) == set("abcd")
    assert written(tmp_path / "site")["motion"].keys() == {"sigma"}
    later = another_walk(tmp_path, model)
    result = result_of(tmp_path / "site", **later)
    assert result["coverage"] >= 0.9 and not (result["suspects"] or result["misfit"])
    promised = float(re.search(r"held out of the fit, the median error is (\S+) m", said)[1])
    assert result["median_error"] == pytest.approx(promised, rel=0.3)
    assert int(re.search(r"the coverage is (\d+)%", said)[1]) >= 90
    scenario = tmp_path / "site/scenario.toml"
    scenario.write_text(scenario.read_text().replace('map = "map.csv"', ""))
    assert result["median_error"] < 0.8 * result_of(tmp_path / "site", **later)["median_error"]


def test_a_short_slow_walk_stays_humble(tmp_path):
    calibrate_on(tmp_path, "rss", sites.track(100, seed=2, speed=0.15))
    assert result_of(tmp_path / "site", **another_walk(tmp_path, "rss"))["coverage"] >= 0.85


@pytest.mark.parametrize("given", ["", "acceleration"])
def test_a_gaussian_gets_a_motion_that_suits_its_state(tmp_path, given):
    more = f"[motion]\n{given} = 0.001" if given else ""
    calibrate_on(tmp_path, "range", sites.track(24, seed=0), sites.GAUSSIAN, more, wall="", bias=1)
    ((kind, size),) = written(tmp_path / "site")["motion"].items()
    assert size > 0.05 and kind == (given or kind)
    result = result_of(tmp_path / "site", **another_walk(tmp_path, "range", 20, wall=""))
    assert len(result["epochs"][0]["mean"]) == (4 if kind == "acceleration" else 2)
    assert result["median_error"] < 0.3 and result["coverage"] >= 0.9


def test_several_walks_of_scattered_samples_get_a_wide_motion(tmp_path):
    rng = np.random.default_rng(0)
    first, second = (
        sites.walk(tmp_path / str(at), "range", rng.uniform(0, 6, (30, 2)), at, "", first_epoch=at)
        for at in (0, 100_000)
    )
    flags = {key: [first[key], second[key]] for key in first}
    given = sites.scenario(tmp_path / "given", "range", bias=1)
    assert "on 60 epochs" in calibrated(tmp_path / "site", given, **flags)
    assert written(tmp_path / "site")["motion"]["sigma"] > 2


def test_what_was_better_is_kept_and_not_advertised(tmp_path):
    """Twelve epochs cannot teach as much as the true parameters hold."""
    true = {"p0": -45, "exponent": 2.5, "sigma": 2}
    points = sites.track(12, seed=3)
    said = calibrate_on(tmp_path, "rss", points, more="[motion]\nsigma = 0.45", wall="", **true)
    assert "no calibration did better" in said and "To use it" not in said
    later = another_walk(tmp_path, "rss", 5, wall="")
    kept, given = (result_of(tmp_path / each, **later)["epochs"] for each in ("site", "given"))
    assert [entry["top"] for entry in kept] == [entry["top"] for entry in given]


@pytest.mark.parametrize("points", [np.ones((40, 2)), sites.track(2, seed=0)], ids=["still", "two"])
def test_a_walk_that_teaches_next_to_nothing_still_gives_a_scenario(tmp_path, points):
    calibrate_on(tmp_path, "range", points, wall="")
    result = result_of(tmp_path / "site", **another_walk(tmp_path, "range", 20, wall=""))
    assert result["median_error"] < 0.4


def test_progress_only_rises(tmp_path):
    flags, shares = sites.walk(tmp_path, "rss", sites.track(20, seed=0), seed=0), []
    settings = gather_settings(sites.scenario(tmp_path, "rss"), **flags)
    list(calibrate_into(settings, tmp_path / "site", shares.append))
    assert len(set(shares)) > 8 and shares == sorted(shares) and 0 < shares[0] < shares[-1] <= 1


def test_labels_print_their_coverage_and_keep_a_better_calibration(tmp_path):
    rooms = ROOT / "examples/rooms"
    assert re.search(r"the coverage is (9\d|100)%", calibrated(tmp_path / "flat", rooms))
    brief = tmp_path / "brief.csv"
    pd.read_csv(rooms / "walk-rooms.csv").groupby("room").head(3).to_csv(brief, index=False)
    said = calibrated(tmp_path / "new", tmp_path / "flat", readings=rooms / "walk.csv", truth=brief)
    assert "no calibration did better" in said and "To use it" not in said
    for table in "learned.csv", "transitions.csv":
        new, old = (pd.read_csv(tmp_path / each / table) for each in ("new", "flat"))
        pd.testing.assert_frame_equal(new, old, rtol=1e-3)


def test_the_real_flat_is_learned_from_the_sensors_places_alone(data, write, tmp_path):
    flat = data / "ble-flat"
    given = write(
        "scenario.toml",
        "period = 1\n[grid]\nx = [0, 9.25, 0.25]\ny = [0, 7.25, 0.25]\nz = 1\n"
        f"[sensors]\nmodel = 'rss'\ntable = '{flat}/sensors.csv'",
    )
    survey, drive = (
        {"readings": flat / walk / "readings.csv", "truth": flat / walk / "positions.csv"}
        for walk in ("survey", "drive")
    )
    calibrated(tmp_path / "site", given, **survey)
    result = result_of(tmp_path / "site", **drive)
    assert result["median_error"] <= 1.0 and result["coverage"] >= 0.9
    assert statistics.median(entry["radius"] for entry in result["epochs"]) <= 2.3
    assert presences(result).count("present") >= 0.98 * len(result["epochs"])
    assert (result["suspects"], result["misfit"]) == ([], False)
