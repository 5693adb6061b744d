"""A Gaussian finds its target from a vague guess, finds it again, and keeps a good track."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import least_squares

from coordinator.simulator import Weather
from tests.commands import beliefmesh, result_in
from tests.sensing.inprocess import presences, result_of, save_table, suspects

SQUARE = {"a": (0, 0), "b": (10, 0), "c": (10, 10), "d": (0, 10)}
ROOM = {"a": (0, 0), "b": (12, 0), "c": (12, 9), "d": (0, 9)}
SIGMAS = {"range": 0.15, "bearing": 2.0}


def expected(model, sensor, target):
    dx, dy = np.subtract(target, sensor)
    return math.hypot(dx, dy) if model == "range" else math.degrees(math.atan2(dy, dx))


@pytest.fixture
def scenario(tmp_path):
    """`track` has the true position by epoch. Only those epochs have readings."""

    def write(
        track,
        sensors=SQUARE,
        model="range",
        guess=(5, 5),
        sigma=30,
        motion="acceleration = 0.5",
        seed=None,
        spoil=lambda epoch, name, value: value,
        noise="student",
    ):
        rng = np.random.default_rng(seed)
        deviation = 0 if seed is None else SIGMAS[model]
        rows = [
            (epoch, name, spoil(epoch, name, rng.normal(expected(model, at, target), deviation)))
            for epoch, target in track.items()
            for name, at in sensors.items()
        ]
        table = [(name, *at, 0, 0, SIGMAS[model]) for name, at in sensors.items()]
        save_table(tmp_path / "r.csv", "epoch,node,value", [r for r in rows if r[2] is not None])
        save_table(tmp_path / "s.csv", "node,x,y,z,bias,sigma", table)
        save_table(tmp_path / "t.csv", "epoch,x,y", [(e, *at) for e, at in track.items()])
        names = list(sensors)
        save_table(tmp_path / "links.csv", "source,target", itertools.pairwise(names))
        (tmp_path / "scenario.toml").write_text(
            f"topology = 'links.csv'\nperiod = 1\n[gaussian]\nmean = {list(guess)}\n"
            f"sigma = {sigma}\n[motion]\n{motion}\n[sensors]\nmodel = '{model}'\n"
            f"noise = '{noise}'\ntable = 's.csv'\nreadings = 'r.csv'\ntruth = 't.csv'"
        )
        return tmp_path

    return write


def errors(result):
    return {e["epoch"]: e["position_error"] for e in result["epochs"] if "position_error" in e}


def sure_and_wrong(result):
    present = [e for e in result["epochs"] if e["presence"] == "present" and "position_error" in e]
    assert present
    return [e["epoch"] for e in present if e["position_error"] > max(2, 3 * e["radius"])]


def circling(epochs):
    return {e: (6 + 3 * math.cos(e / 6), 4.5 + 3 * math.sin(e / 6)) for e in epochs}


@pytest.mark.parametrize("method", ["urw", "metropolis", "uniform", "chebyshev", "tree"])
def test_a_target_outside_the_anchors_is_found_in_the_first_epoch(scenario, method):
    result = result_of(scenario(dict.fromkeys(range(3), (25, 5))), method=method, verify=True)
    assert presences(result) == ["present"] * 3
    assert max(errors(result).values()) < 0.01
    assert result["epochs"][0]["sums"] > 1
    assert "advice" not in result


def test_a_bearing_counts_from_its_sensors_heading(scenario):
    headings = {"a": 45, "b": 135, "c": -135, "d": 315}
    folder = scenario({0: (3, 6)}, model="bearing", spoil=lambda _, name, at: at - headings[name])
    table = [(name, *at, 0, 2, headings[name]) for name, at in SQUARE.items()]
    save_table(folder / "s.csv", "node,x,y,z,sigma,heading", table)
    assert errors(result_of(folder, verify=True))[0] < 0.01


def test_the_answer_is_that_of_nonlinear_least_squares(scenario):
    folder = scenario({0: (-14, 21)}, seed=1, noise="gaussian")
    (entry,) = result_of(folder)["epochs"]
    values = np.loadtxt(folder / "r.csv", delimiter=",", skiprows=1, usecols=2)

    def in_sigmas(at):
        ranges = np.linalg.norm(at - np.array(list(SQUARE.values())), axis=1)
        return np.r_[(ranges - values) / 0.15, (at - 5) / 30]

    best = least_squares(in_sigmas, [-14, 21], xtol=1e-12)
    assert entry["mean"][:2] == pytest.approx(best.x, abs=1e-3)
    covariance = np.linalg.inv(best.jac.T @ best.jac)
    np.testing.assert_allclose(np.array(entry["covariance"])[:2, :2], covariance, rtol=1e-2)


@pytest.mark.parametrize("model", SIGMAS)
def test_any_site_and_any_guess(scenario, model):
    found = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        sensors = dict(zip("abcde", rng.uniform(0, 20, (5, 2)), strict=True))
        track = dict.fromkeys(range(4), rng.uniform(-10, 30, 2))
        guess, sigma = rng.uniform(-40, 60, 2).tolist(), 10 ** rng.uniform(0, 3)
        result = result_of(scenario(track, sensors, model, guess, sigma, seed=seed), verify=True)
        assert sure_and_wrong(result) == [], seed
        found += presences(result)[-1] == "present"
    assert found == 8


def test_a_target_that_was_long_unheard_is_found_at_once(scenario):
    track = {e: (2 + e, 5) for e in range(6)} | dict.fromkeys(range(66, 72), (3, 3))
    result = result_of(scenario(track, guess=(2, 5), sigma=1), verify=True)
    assert presences(result)[66:] == ["present"] * 6
    assert max(errors(result)[epoch] for epoch in range(66, 72)) < 0.05


@pytest.mark.parametrize("seed", range(2))
def test_bearings_find_their_target_after_two_minutes_of_silence(scenario, seed):
    track = circling([*range(15), *range(135, 160)])
    result = result_of(scenario(track, ROOM, "bearing", (9, 4.5), 1, seed=seed), verify=True)
    assert set(presences(result)[139:]) == {"present"}
    assert max(errors(result)[epoch] for epoch in range(139, 160)) < 1
    assert (sure_and_wrong(result), suspects(result), result["misfit"]) == ([], [], False)


def test_a_track_that_is_lost_is_unknown_and_then_found_anew(scenario, said):
    track = dict.fromkeys(range(10), (2, 2)) | dict.fromkeys(range(10, 20), (9, 7))
    result = result_of(scenario(track, guess=(2, 2), sigma=1, motion="sigma = 0.05"), verify=True)
    assert presences(result)[11:] == ["unknown"] + ["present"] * 8
    assert [e["epoch"] for e in result["epochs"] if e.get("found_anew")] == [12]
    assert errors(result)[12] < 0.01
    assert "the track was lost" in result["advice"] and "the track was lost" in said.text
    assert (suspects(result), result["misfit"]) == ([], False)


@pytest.fixture(params=["every reading", "some readings lost"])
def with_broken_sensor(request, scenario):
    """One sensor of four breaks for good in epoch 10. `broken` makes its readings from then on."""

    def run(broken):
        def spoil(epoch, name, value):
            if "lost" in request.param and name != "c" and (epoch + ord(name)) % 7 == 0:
                return None
            return broken(value) if name == "c" and epoch >= 10 else value

        start = {"guess": (9, 4.5), "sigma": 1, "motion": "acceleration = 0.2"}
        result = result_of(scenario(circling(range(60)), ROOM, seed=2, spoil=spoil, **start))
        assert sure_and_wrong(result) == [] and np.median(list(errors(result).values())) < 0.25
        return result

    return run


@pytest.mark.parametrize("broken", [lambda value: value + 4, lambda value: 1e6])
def test_a_sensor_that_is_broken_for_good_does_not_unseat_the_track(with_broken_sensor, broken):
    result = with_broken_sensor(broken)
    assert not any(entry.get("found_anew") for entry in result["epochs"])
    assert presences(result).count("present") >= 0.9 * 60


def test_a_track_that_a_stuck_sensor_leads_astray_says_so_and_comes_back(with_broken_sensor):
    """A stuck reading is right now and then, and draws the track along as the target moves on."""
    result = with_broken_sensor(lambda value: 7.0)
    assert "unknown" in presences(result)
    assert presences(result)[-5:] == ["present"] * 5 and errors(result)[59] < 0.5


def test_a_target_that_jumps_is_not_present_at_its_old_place_for_even_one_epoch(scenario):
    track = dict.fromkeys(range(10), (2, 2)) | dict.fromkeys(range(10, 16), (8, 7))
    result = result_of(scenario(track, guess=(2, 2), sigma=1, motion="sigma = 0.05"))
    assert sure_and_wrong(result) == [] and presences(result)[-1] == "present"


def test_two_outliers_in_a_row_cost_no_search(scenario):
    def spoil(epoch, name, value):
        return value + 3 * ((epoch, name) in [(5, "a"), (6, "c")])

    start = {"guess": (3, 4), "sigma": 0.1, "motion": "sigma = 0.05"}
    result = result_of(scenario(dict.fromkeys(range(10), (3, 4)), spoil=spoil, **start))
    assert [entry["sums"] for entry in result["epochs"]] == [1] * 10


def test_a_target_is_found_although_a_sensor_is_broken_from_the_start(scenario):
    def spoil(epoch, name, value):
        return value + 6 if name == "c" else value

    sensors = SQUARE | {"e": (5, -3)}
    result = result_of(scenario(dict.fromkeys(range(5), (18, 2)), sensors, seed=0, spoil=spoil))
    assert presences(result)[-1] == "present" and sure_and_wrong(result) == []


def test_too_few_readings_leave_a_vague_target_unknown(scenario):
    def spoil(epoch, name, value):
        return value if name in ("a", "ab", "abcd")[epoch // 12] else None

    result = result_of(scenario(dict.fromkeys(range(30), (7, -6)), spoil=spoil), verify=True)
    assert set(presences(result)[:24]) == {"unknown"}
    assert presences(result)[-3:] == ["present"] * 3 and sure_and_wrong(result) == []
    assert "had not been found" in result["advice"]


def test_sensors_that_report_by_turns_still_follow_a_fair_guess(scenario):
    def spoil(epoch, name, value):
        return value if name == "abcd"[epoch % 4] else None

    track = dict.fromkeys(range(30), (3, 7))
    result = result_of(scenario(track, sigma=3, motion="sigma = 0.05", spoil=spoil), verify=True)
    assert presences(result)[-1] == "present" and errors(result)[29] < 0.1
    assert sure_and_wrong(result) == []


def test_a_mirror_image_that_fits_as_well_is_never_present(scenario):
    line = {"a": (0, 0), "b": (5, 0), "c": (10, 0)}
    track = dict.fromkeys(range(6), (4, 3))
    assert set(presences(result_of(scenario(track, line, guess=(5, -1))))) == {"unknown"}
    result = result_of(scenario(track, line, guess=(5, 4), sigma=2))
    assert set(presences(result)) == {"present"} and max(errors(result).values()) < 0.05


def test_a_first_guess_exactly_at_a_bearing_sensor(scenario):
    result = result_of(scenario({0: (4, 3)}, ROOM, "bearing", (0, 0), 5), verify=True)
    (entry,) = result["epochs"]
    assert (entry["status"], entry["presence"]) == ("ok", "present")
    assert entry["position_error"] < 0.02


@pytest.mark.parametrize(("sigma", "gap"), [(1e8, 1), (3, 400)])
@pytest.mark.parametrize("heard", ["abcd", "a"])
def test_verify_gives_a_verdict_on_a_very_wide_prior(scenario, sigma, gap, heard):
    def spoil(epoch, name, value):
        return value if name in heard or epoch != gap else None

    track = dict.fromkeys([0, gap, gap + 1, gap + 2], (3, 4))
    folder = scenario(track, sigma=sigma, spoil=spoil)
    result = result_of(folder, verify=True, period=1000.0)
    assert errors(result)[gap + 2] < 0.01


def test_no_finding_and_no_pass_rests_on_an_unfinished_sum(scenario):
    sensors = SQUARE | {"e": (5, -3), "f": (5, 13)}
    folder = scenario(circling(range(30)), sensors, guess=(9, 4.5), sigma=1, seed=0)
    result = result_of(folder, method="urw", rounds=1)
    assert {entry["sums"] for entry in result["epochs"]} == {1}
    assert (suspects(result), result["misfit"]) == ([], False)


@pytest.mark.parametrize("method", ["urw", "tree"])
def test_lost_messages_change_no_bit_of_a_search(scenario, method):
    track = dict.fromkeys(range(2), (25, 5)) | dict.fromkeys(range(2, 6), (-8, -9))
    folder = scenario(track, motion="sigma = 0.05", seed=0)
    calm, stormy = (
        [entry["mean"] for entry in result_of(folder, weather, method=method)["epochs"]]
        for weather in (Weather(), Weather(0.15, 0.005, 1))
    )
    assert calm == stormy and math.dist(calm[-1], (-8, -9)) < 1


def test_real_processes_search_too_and_their_result_verifies(scenario, tmp_path):
    track = dict.fromkeys(range(3), (25, 5)) | dict.fromkeys(range(3, 8), (-8, -9))
    scenario(track, motion="sigma = 0.05")
    beliefmesh("run", ".", "--verify", "--all-beliefs", "--out=out", cwd=tmp_path)
    assert errors(result_in(tmp_path / "out"))[7] < 0.05
    assert "verified" in beliefmesh("verify", ".", "--out=out", cwd=tmp_path).stdout
