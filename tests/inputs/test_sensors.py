import math

import numpy as np
import pytest

from node_agent.fusion.spaces.grid import Grid
from tests import oracle
from tests.inputs.reading import GRID, refusal, sensor_logs

# Sensor a stands exactly on a cell.
SENSORS = """node,x,y,z,p0,exponent,bias,speed,sigma
a,1,0,1.5,-40,2,0.25,4,2
b,4.5,0.2,3,-35,1.5,-0.5,4,3
"""


@pytest.fixture
def logs(write):
    def read(model, rows, sensors=SENSORS):
        readings = write("readings.csv", f"epoch,node,value\n{rows}\n")
        return sensor_logs(model, write("sensors.csv", sensors), readings)

    return read


@pytest.mark.parametrize(
    ("model", "values"), [("rss", (-45, -41.5)), ("range", (2, 3.5)), ("bearing", (725, -179))]
)
def test_model_equals_the_oracle(logs, tmp_path, model, values):
    read = logs(model, "0,a,{}\n0,b,{}".format(*values))
    files = tmp_path / "sensors.csv", tmp_path / "readings.csv"
    expected = oracle.sensor_log_likelihoods(model, *files, GRID.x, GRID.y, GRID.z)[0]
    for name in "ab":
        np.testing.assert_allclose(read[name].log_likelihood(0), expected[name], rtol=1e-11)


def test_bearing_runs_anticlockwise_from_x_and_wraps(logs):
    read = logs("bearing", "0,a,90\n1,a,-179")["a"]
    north, west = 4 * 5 + 1, 2 * 5 + 0
    assert (GRID.position(north), GRID.position(west)) == ((1, 1), (0, 0))
    assert read.log_likelihood(0)[north] == 0
    assert read.log_likelihood(1)[west] == pytest.approx(-0.5 * (1 / 2) ** 2)


@pytest.mark.parametrize("value", ["-Infinity", "inf", "NaN", "n/a", ""])
def test_reading_that_is_not_finite_counts_as_nothing_heard(logs, said, value):
    read = logs("rss", f"0,a,-45\n2,a,{value}")["a"]
    assert [read.log_likelihood(epoch) is None for epoch in range(*read.span)] == [0, 1, 1]
    assert "nothing heard" in said.text and "(epoch 2, line 3)" in said.text


def test_reading_beyond_ten_sigma_is_named_and_still_used(logs, said):
    read = logs("rss", "0,a,-20.1\n1,a,-19.9")["a"]  # no cell expects more than -40
    assert "10 sigma of what node 'a' read: -19.9 (epoch 1, line 3)" in said.text
    assert "-20.1" not in said.text
    assert read.log_likelihood(1).max() == pytest.approx(-0.5 * 10.05**2)


def test_own_model_gets_its_own_columns(logs):
    at_three_metres = logs("tests.inputs.models:Echo", "0,a,2.5")["a"].log_likelihood(0)[2 * 5 + 4]
    assert at_three_metres == -0.5 * ((2.5 - 2 * 3 / 4) / 2) ** 2


def test_own_noise_keeps_the_ten_sigma_warning(logs, said):
    read = logs("tests.inputs.models:HeavyTailedEcho", "0,a,-30")["a"]
    assert read.log_likelihood(0).max() == pytest.approx(-math.log(1 + 15**2))
    assert "10 sigma" in said.text


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("no_such_module:Echo", "is it on PYTHONPATH?"),
        ("tests.inputs.models:Absent", "has no attribute 'Absent'"),
        ("pathlib:Path", "not a subclass of beliefmesh.SensorModel"),
        ("node_agent:SensorModel", "abstract"),
        ("tests.inputs.models:Misspelt", "models.py, line 24): KeyError('sped')"),
        ("tests.inputs.models:Scalar", "must be one row of 25 values"),
        ("tests.inputs.models:Undefined", "line 2: the log-likelihood of node 'a' is NaN"),
    ],
)
def test_faulty_model_is_refused(logs, model, cause):
    assert cause in refusal(logs, model, "0,a,1")


@pytest.mark.parametrize(
    ("sensors", "rows", "cause"),
    [
        (SENSORS, "0,a,1\n0,a,2", "readings.csv, line 3: node 'a' has a second row in epoch 0"),
        (SENSORS, "0,aa,1", "did you mean 'a'?"),
        (SENSORS.partition("b,4.5")[0], "0,b,1", "readings.csv, line 2: node 'b' is not in"),
        (SENSORS.replace(",3\n", ",0\n"), "", "line 3: the sigma of node 'b' must be above 0"),
        (SENSORS.replace("4.5", "nan"), "", "line 3: under 'x', the value is missing"),
        (SENSORS.replace("bias", "bais"), "", "is it misspelt as 'bais'?"),
    ],
)
def test_slips_get_a_useful_message(logs, sensors, rows, cause):
    assert cause in refusal(logs, "range", rows, sensors)


@pytest.mark.parametrize(("axis", "points"), [((0, 0.3, 0.1), 4), ((0, 1, 0.3), 4), ((2, 2, 1), 1)])
def test_axis_includes_its_end_and_never_passes_it(axis, points):
    assert Grid(axis, (0, 0, 1)).shape == (1, points)


@pytest.mark.parametrize("sigma", [1e-3, 0.02, 0.7, 1e6])
def test_motion_step_equals_the_oracle(sigma):
    belief = np.random.default_rng(0).dirichlet(np.ones(GRID.count))
    expected = oracle.random_walk(belief, GRID.x, GRID.y, sigma)
    np.testing.assert_allclose(GRID.predict(belief, sigma), expected, rtol=1e-12)


def test_target_that_does_not_move_keeps_its_belief():
    belief = np.random.default_rng(0).dirichlet(np.ones(GRID.count))
    assert GRID.predict(belief, 0).tolist() == belief.tolist()
