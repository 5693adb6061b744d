"""Values that no run could use are refused where they stand, and the limits themselves work."""

import pytest

from coordinator.inputs.scenario import read_scenario
from tests.commands import beliefmesh, result_in
from tests.inputs.reading import likelihoods, refusal, sensor_logs

GRID = "[grid]\nx = [0, 4, 1]\ny = [0, 4, 1]\n"
GAUSSIAN = "[gaussian]\nmean = [2, 2]\nsigma = 3\n"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("den,nan,1", "the row from 'den' is NaN for hypothesis 'hall'"),
        ("den,1,inf", "the row from 'den' is +inf for hypothesis 'den'"),
        ("den,-1,2", "the row from 'den' is -1"),
        ("den,0,0", "the row from 'den' gives every hypothesis weight 0"),
        ("den,1e-400,1", "1e-400 is too small"),
        ("dens,1,1", "there is no column for 'dens'; did you mean 'den'?"),
    ],
)
def test_a_bad_transition_is_blamed_on_its_own_file(write, row, cause):
    table = write("transitions.csv", f"from,hall,den\nhall,9,1\n{row}")
    scenario = write("scenario.toml", '[motion]\ntransitions = "transitions.csv"')
    assert refusal(read_scenario, scenario).startswith(f"{table}, line 3: {cause}")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("0,1e-200", "the sigma of node 'b' must be above 0, from 1e-30 to 1e+30, not 1e-200"),
        ("0,1e200", "the sigma of node 'b'"),
        ("-1e200,1", "the x of node 'b' must be within ±1e+30"),
    ],
)
def test_a_sensors_extreme_parameter_has_its_file_and_line(write, row, cause):
    table = write("s.csv", f"node,y,x,sigma\na,0,0,1\nb,0,{row}")
    log = write("r.csv", "epoch,node,value\n0,a,1\n0,b,1")
    assert refusal(sensor_logs, "range", table, log).startswith(f"{table}, line 3: {cause}")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{GRID}[motion]\nsigma = 1e200", "line 5: the sigma of [motion]"),
        (f"{GAUSSIAN}[motion]\nsigma = 1e200", "line 5: the sigma of [motion]"),
        (f"{GAUSSIAN}[motion]\nacceleration = 1e200", "line 5: the acceleration of [motion]"),
        (GAUSSIAN.replace("3", "1e-200"), "line 1: the sigma of [gaussian]"),
    ],
)
def test_a_scenarios_extreme_scale_has_its_line(write, text, cause):
    message = refusal(read_scenario, write("scenario.toml", text))
    assert f"scenario.toml, {cause}" in message and "1e+30" in message


@pytest.mark.parametrize(
    ("space", "sigma", "motion", "status"),
    [
        (GRID, 1e-30, "sigma = 1e30", 0),
        (GAUSSIAN, 1e30, "sigma = 1e30", 0),
        (GAUSSIAN, 1e-30, "sigma = 1", 3),  # So sharp a belief is beyond any error bound.
        (GAUSSIAN, 1, "acceleration = 1e30", 0),
    ],
)
def test_a_run_at_the_limits_gives_its_beliefs(write, tmp_path, space, sigma, motion, status):
    write("s.csv", f"node,x,y,sigma\n0,2,-1,{sigma}\n1,-2,2,{sigma}")
    write("r.csv", "epoch,node,value\n0,0,3\n0,1,4\n1,0,3\n1,1,4")
    sensors = '[sensors]\nmodel = "range"\ntable = "s.csv"\nreadings = "r.csv"'
    scenario = write("scenario.toml", f'topology = "path:2"\n{space}{sensors}\n[motion]\n{motion}')
    beliefmesh("simulate", scenario, "--method", "tree", "--out", tmp_path / "out", status=status)
    answers = [entry["top"][0] for entry in result_in(tmp_path / "out")["epochs"]]
    assert [(each["x"], each["y"]) for each in answers] == [pytest.approx((2, 2))] * 2


@pytest.mark.parametrize("heading", ["Uptime (ms)", "Laufzeit"])
@pytest.mark.parametrize(
    ("option", "values"),
    [("log_likelihoods", "-1,-2"), ("log_likelihoods", "2.5,-2"), ("likelihoods", "7,0.3")],
)
@pytest.mark.parametrize(
    "counts",
    [
        [91_000, 91_020],
        [91_000, 91_000, 92_000, 92_000],
        [91_000, 5_000, 92_000, 6_000, 93_000, 7_000],
        [91_000, 91_010, 92_000, 92_010, 15_000, 93_010],
        [0, 3, 1_000, 1_003, 2_000, 2_003],
    ],
)
def test_a_counter_is_known_by_its_values_in_a_few_rows(write, heading, option, values, counts):
    rows = [f"{row // 2},{'ab'[row % 2]},{values},{count}" for row, count in enumerate(counts)]
    path = write("t.csv", "\n".join([f"epoch,node,fire,clear,{heading}", *rows]))
    assert f"{heading!r} holds clock times or row" in refusal(likelihoods, path, option=option)


@pytest.mark.parametrize(
    ("option", "rows"),
    [
        ("log_likelihoods", ["91000,90998", "92000,92001", "93000,92990"]),
        ("log_likelihoods", ["1000,0"]),
        ("log_likelihoods", ["91000,-inf", "92000,-inf"]),
        ("likelihoods", ["50000,1"]),
        ("likelihoods", ["900,1", "300,2", "800,1"]),
    ],
)
def test_large_likelihoods_are_not_taken_for_a_counter(write, option, rows):
    text = "".join(f"{epoch},a,{row}\n" for epoch, row in enumerate(rows))
    found = likelihoods(write("t.csv", f"epoch,node,fire,clear\n{text}"), option=option)
    assert len(found["a"]) == len(rows)
