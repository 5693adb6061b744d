"""Logs with clock times: how they are read, and how their rows become epochs."""

import itertools

import pytest

from node_agent.files.truth import read_truth
from tests.inputs.reading import likelihoods, refusal, sensor_logs

NOON = 1_741_089_600  # 2025-03-04T12:00:00Z
SENSORS = "node,x,y,sigma\na,0,0,1\nb,1,1,1"


@pytest.fixture
def read(write):
    """{node: {epoch: value}}"""

    def read(text, model="range", table=SENSORS, period=1.0, **more):
        logs = sensor_logs(
            model, write("s.csv", table), write("r.csv", text), period=period, **more
        )
        logs = {name: own for name, own in logs.items() if own.span}
        first = min(own.span[0] for own in logs.values())
        stop = max(own.span[1] for own in logs.values())
        values = {
            name: {e: own.readings.at(e) for e in range(first, stop)} for name, own in logs.items()
        }
        return {
            name: {e: v for e, v in own.items() if v is not None} for name, own in values.items()
        }

    return read


@pytest.mark.parametrize(
    "time",
    [
        "2025-03-04T12:00:00.999",
        "2025-03-04 12:00:00Z",
        "2025-03-04T13:00:00,5+01:00",
        "2025-03-04 06:30:00-0530",
        "2025-03-04 12:00:00.123456789 UTC",
        "20250304T120000",
        "2025/3/4 12:00",
        "04.03.2025 12:00:00",
        "4 Mar 2025 12:00:00",
        "March 4, 2025, 12:00 PM",
        "1741089600.9999999999",
        "1741089600999",
        "1741089600999999",
        "1741089600999999999",
        "1.7410896005e9",
        "1,741,089,600.5",
    ],
)
def test_a_time_in_any_usual_form(read, time):
    assert read(f'time,node,value\n"{time}",a,2') == {"a": {NOON: 2}}


def test_a_spreadsheets_count_of_days_is_not_taken_for_seconds(read):
    rows = ",node,value\n45720.5,a,1\n45720.500012,a,3"
    assert "line 2: the times look like a spreadsheet's" in refusal(read, f"time{rows}")
    assert read(f"time_s{rows}") == {"a": {45720: 2}}
    assert read("time,node,value\n45720.5,a,1\n45721.1,a,3") == {"a": {45720: 1, 45721: 3}}


def test_epochs_are_worked_out_exactly(read):
    assert read("time,node,value\n0.3,a,1\n0.7,a,2\n0.69999,a,3", period=0.1) == {
        "a": {3: 1, 7: 2, 6: 3}
    }


def test_a_day_and_a_month_are_told_apart_by_other_rows_or_refused(read):
    rows = "time,node,value\n03/04/2025 12:00:00 PM,a,1\n"
    assert "line 2: in '03/04/2025 12:00:00 PM' the day and the month" in refusal(read, rows)
    assert read(rows + "03/13/2025 12:00,a,2", period=86400)["a"] == {
        NOON // 86400: 1,
        NOON // 86400 + 9: 2,
    }


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("soon", "'soon' cannot be read as a time"),
        ("2025-02-30T12:00", "cannot be read as a time"),
        ("", "the time is missing"),
        ("12:00:03", "has no date"),
        ("1.74109E+09", "a spreadsheet has rounded"),
        ("-4", "not between 0"),
        ("1970-01-01T00:00:07", "1970-01-01T00:00:07Z is far from the others"),
        ("2036-02-07T06:28:16", "is far from the others"),
    ],
)
def test_a_bad_time_is_refused_with_its_line(read, time, cause):
    rows = [f"{NOON + second},a,1" for second in range(9)]
    message = refusal(read, "\n".join(["time,node,value", *rows[:2], f"{time},b,1", *rows[2:]]))
    assert "line 4: " in message and cause in message


def test_times_without_a_period_are_refused_with_one_that_suits(read):
    rows = [f"{NOON + 3 * step},{name},1" for step in range(9) for name in "ab"]
    assert "--period 5 would suit" in refusal(
        read, "\n".join(["time,node,value", *rows]), period=None
    )


def test_rows_are_averaged_within_an_epoch_in_any_order(read):
    rows = ["0.1,a,1", "0.9,a,4", "0.5,a,n/a", "1.0,a,7"]
    for order in itertools.permutations(rows):
        assert read("\n".join(["time,node,value", *order])) == {"a": {0: 2.5, 1: 7}}


def test_bearings_are_averaged_round_the_circle(read):
    found = read("time,node,bearing\n0,a,350\n0.5,a,20", model="bearing")
    assert found["a"][0] % 360 == pytest.approx(5)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Timestamp,Receiver,Distance (m),RSSI\n5,a,2,-60\n6,b,3,-70", {}),
        ("time_ms,anchor_id,range\n5000,a,2\n6000,b,3", {}),
        ("date,time,gateway,value\n1970-01-01,00:00:05,a,2\n1970-01-01,00:00:06,b,3", {}),
        ("time,a,b\ns,m,m\n5,2,\n6,,3", {}),
        (
            "%time,id,field.distance\n5,a,2\n6,b,3",
            {"time": "%time", "node": "id", "value": "field.distance"},
        ),
    ],
)
def test_usual_headings_wide_tables_and_chosen_columns(read, text, columns):
    assert read(text, columns=columns) == {"a": {5: 2}, "b": {6: 3}}


def test_a_doubtful_heading_is_refused(read):
    assert "could be under 'range' or 'distance'" in refusal(
        read, "time,node,range,distance\n0,a,1,2"
    )
    assert "no column value" in refusal(read, "time,node,range_cm\n0,a,100")


def test_a_lone_node_reads_a_log_that_names_nobody(read):
    assert read("time,value\n5,2", names=["a"], table="node,x,y\na,0,0") == {"a": {5: 2}}


def test_a_held_value_is_the_last_and_stands_for_its_time(read):
    table = "node,x,y,hold\na,0,0,2.5\nb,1,1,"
    assert read("time,node,value\n0.1,a,1\n0.6,a,3\n0,b,1\n5,b,1", table=table) == {
        "a": {0: 2, 1: 3, 2: 3, 3: 3},
        "b": {0: 1, 5: 1},
    }


def test_what_a_sensor_table_leaves_out_is_assumed_with_a_note(write, said):
    table = write("s.csv", "node,model,x,y,sigma\na,rss,0,0,\nb,range,1,1,0.5")
    logs = sensor_logs(None, table, write("r.csv", "epoch,node,value\n0,a,-60\n0,b,1"))
    assert logs["a"].sensor.parameters == {
        "x": 0,
        "y": 0,
        "z": 0,
        "p0": -59,
        "exponent": 2,
        "sigma": 4,
    }
    assert logs["b"].sensor.parameters == {"x": 1, "y": 1, "z": 0, "bias": 0, "sigma": 0.5}
    assert "assuming z 0, p0 -59, exponent 2, sigma 4 for a" in said.text


def test_a_misspelt_parameter_is_not_assumed(read):
    assert "is it misspelt as 'sigam'" in refusal(
        read, "time,node,value\n0,a,1", table="node,x,y,sigam\na,0,0,1"
    )


def test_log_likelihoods_and_truth_are_averaged_too(write):
    path = write("t.csv", "time,node,x,y\n0.1,a,-1,-2\n0.6,a,-3,-2\n1,a,0,-1")
    assert likelihoods(path, period=1.0) == {"a": {0: {"x": -2, "y": -2}, 1: {"x": 0, "y": -1}}}
    assert "need a period" in refusal(likelihoods, path)
    truth = read_truth(write("p.csv", "time,x,y,room\n0,1,2,hall\n0.2,2,2,hall\n0.9,3,5,den"), 1.0)
    assert (truth.positions, truth.labels) == ({0: (2, 3)}, {0: "hall"})
