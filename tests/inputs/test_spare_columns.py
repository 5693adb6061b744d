"""A log's columns that are not read get a warning where passing them over may mislead."""

import pytest

from tests.inputs.reading import sensor_logs


@pytest.fixture
def warnings_for(write, caplog):
    def read(headings, cells_of):
        """`cells_of` gives a row's further cells from its second and its node."""
        rows = [f"{t},{node},2.5,{cells_of(t, node)}" for t in range(12) for node in "ab"]
        log = write("log.csv", "\n".join([f"time,node,range,{headings}", *rows]))
        table = write("sensors.csv", "node,x,y,z,bias,sigma\na,0,0,0,0,1\nb,4,0,0,0,1")
        sensor_logs("range", table, log, period=1.0)
        return caplog.text

    return read


@pytest.mark.parametrize("heading", ["tag", "name", "Device ID", "mac"])
def test_a_column_that_tells_targets_apart(warnings_for, heading):
    said = warnings_for(heading, lambda second, node: ["cat", "keys"][second % 2])
    assert "holds cat, keys, and all are taken for one target" in said.replace("'", "")


@pytest.mark.parametrize("headings", ["x,y", "sensor_x,sensor_y", "heading,battery"])
def test_columns_that_say_where_a_moving_sensor_was(warnings_for, headings):
    assert "taken to stand still" in warnings_for(headings, lambda second, node: f"{second},1")


def test_no_warning_for_a_sensors_own_name_or_place_or_for_the_rows_numbers(warnings_for):
    cells_of = lambda second, node: f"receiver {node},{ord(node)},{second}{node},cat"  # noqa: E731
    assert warnings_for("name,x,id,tag", cells_of) == ""
