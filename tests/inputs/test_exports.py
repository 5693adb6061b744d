"""Logs as Grafana and InfluxDB export them: with units, several tables and several quantities."""

import pytest

from tests.commands import beliefmesh, result_in
from tests.inputs.reading import refusal, sensor_logs

SENSORS = "node,x,y,z,p0,exponent,bias,sigma\na,0,0,0,-59,2,0,9\nb,1,1,0,-59,2,0,9"
START = "1970-01-01T00:00:00Z"


@pytest.fixture
def read(write):
    """Read a log as {node: [the value in each epoch]}."""

    def read(text, model="rss", **more):
        logs = sensor_logs(model, write("s.csv", SENSORS), write("r.csv", text), period=1.0, **more)
        return {
            name: [own.readings.at(epoch) for epoch in range(*own.span)]
            for name, own in logs.items()
            if own.span
        }

    return read


def influx(*tables, is_annotated=True):
    """Each table is its tags and its values, a second apart."""
    lines = []
    for number, (tags, values) in enumerate(tables):
        tags = dict(tags)
        result = tags.pop("result", "_result")
        if is_annotated:
            lines += [
                "#group,false,false,true,true,false,false" + ",true" * len(tags),
                "#datatype,string,long"
                + ",dateTime:RFC3339" * 3
                + ",double"
                + ",string" * len(tags),
                f"#default,{result},,,,," + "," * len(tags),
            ]
        lines.append(",result,table,_start,_stop,_time,_value," + ",".join(tags))
        for second, value in enumerate(values):
            when = f"2025-03-04T12:{second // 60:02}:{second % 60:02}Z"
            cells = ["", "" if is_annotated else result, number, START, START, when, value]
            lines.append(",".join(map(str, [*cells, *tags.values()])))
        lines.append("")
    return "\r\n".join(lines)


def series(sensor, field, values, **tags):
    return {"_field": field, "_measurement": "ble", **tags, "sensor": sensor}, values


def test_grafanas_units_and_gaps_are_read(read):
    text = '"Time","a","b"\n0,-70 dBm,undefined\n1,undefined,-61.5 dBm\n2,-71dB,-62'
    assert read(text) == {"a": [-70, None, -71], "b": [None, -61.5, -62]}
    assert read("time;node;value\n0;a;2,5 m", "range") == {"a": [2.5]}
    assert read("time,node,value\n0,a,45°", "bearing") == {"a": [pytest.approx(45)]}


@pytest.mark.parametrize(
    ("model", "text", "cause"),
    [
        (
            "range",
            "value\n0,a,2 m\n1,a,250 cm",
            "line 3: the reading is in cm, but the model range",
        ),
        ("range", "value\n0,a,-70 dBm", "line 2: the reading is in dBm"),
        ("bearing", "value\n0,a,1.2 rad", "line 2: the reading is in rad"),
        ("range", "value,unit\n0,a,250,cm", "line 2: the reading is in cm"),
        ("range", "distance,Unit\n0,a,250,mm", "line 2: the reading is in mm"),
        ("range", "value\n0,a,1.2 K", "'1.2 K' is not a number"),
    ],
)
def test_a_unit_that_is_not_the_models_is_refused(read, model, text, cause):
    assert cause in refusal(read, f"time,node,{text}", model)


@pytest.mark.parametrize("is_annotated", [True, False])
def test_influx_tables_with_different_columns_are_one_log(read, said, is_annotated):
    tables = series("a", "rssi", [-70, -71]), series("b", "rssi", [-60], floor="first")
    assert read(influx(*tables, is_annotated=is_annotated)) == {"a": [-70, -71], "b": [-60]}
    assert not said.text


def test_an_error_in_an_influx_export_has_its_own_line(read):
    text = influx(series("a", "rssi", [-70]), series("b", "rssi", [-60, "oops"]))
    assert "r.csv, line 12: under '_value', 'oops'" in refusal(read, text)
    cut_short = influx(series("a", "rssi", [-70])) + "\n,error,reference\n,out of memory,576"
    assert "r.csv: line 7 begins an error of InfluxDB" in refusal(read, cut_short)


@pytest.mark.parametrize("measurement", ["ble", "rssi"])
def test_the_only_field_that_the_model_reads_is_chosen(read, said, measurement):
    given = ("a", "battery", [99]), ("a", "rssi", [-70]), ("b", "battery", [98])
    tables = [series(*each, _measurement=measurement) for each in given]
    assert read(influx(*tables)) == {"a": [-70]}
    assert "other quantities are left out: battery" in said.text


@pytest.mark.parametrize(
    ("first", "second", "choice"),
    [
        ({"_field": "raw"}, {"_field": "smooth"}, "smooth"),
        ({"_field": "rss"}, {"_field": "rssi"}, "rssi"),
        ({"_measurement": "ble"}, {"_measurement": "wifi"}, "wifi"),
        ({"result": "max"}, {"result": "mean"}, "mean"),
        ({"antenna": "1"}, {"antenna": "2"}, "2"),
        ({"_measurement": "ble"}, {"_measurement": "wifi", "_field": "rss"}, "rss/wifi"),
    ],
)
def test_where_there_is_doubt_the_user_chooses(read, first, second, choice):
    usual, _ = series("a", "rssi", [])
    text = influx((usual | first, [-70]), (usual | second, [-50]))
    message = refusal(read, text)
    assert "line 11: node 'a' has rows of several quantities" in message
    assert choice in message and "--field" in message
    assert read(text, quantity=choice) == {"a": [-50]}
    assert "and not other" in refusal(read, text, quantity="other")


@pytest.mark.parametrize("heading", ["metric", "type", "Messgröße"])
def test_any_long_log_may_tell_its_quantities_apart(read, heading):
    text = (
        f"time,node,{heading},value\n0,a,RSSI,-70\n0,a,temperature,21\n0,a,rssi,-70\n0,b,level,-60"
    )
    assert read(text) == {"a": [-70], "b": [-60]}


def test_other_columns_do_not_split_a_sensors_rows(read, said):
    text = "time,node,channel,type,note,value\n0,a,37,adv,,-70\n0.5,a,38,scan,battery,-72"
    assert read(text) == {"a": [-71]}
    assert "left out" not in said.text


def test_a_calibration_keeps_its_field_and_learns_numbers_that_have_units(write, tmp_path):
    rooms = ["hall"] * 30 + ["den"] * 30
    # No level comes twice in a room, so they tell nothing if they are taken for states.
    levels = [(-50 if room == "hall" else -80) - step / 50 for step, room in enumerate(rooms)]

    def export(name, shift):
        values = [f"{level + shift:.3f} dBm" for level in levels]
        return write(name, influx(series("0", "battery", [99] * 60), series("0", "rssi", values)))

    truth = write(
        "t.csv", "time,room\n" + "".join(f"{1741089600 + s},{r}\n" for s, r in enumerate(rooms))
    )
    walk = ["--topology", "path:1", "--period", 1, "--truth", truth, "--out", tmp_path / "flat"]
    walk += ["--readings", export("walk.csv", 0)]
    assert "battery, rssi; choose one" in beliefmesh("calibrate", *walk, status=2).stderr
    beliefmesh("calibrate", *walk, "--field", "rssi")
    later = export("later.csv", 0.005)
    beliefmesh("simulate", tmp_path / "flat", "--readings", later, "--out", tmp_path / "out")
    assert [each["top"][0]["hypothesis"] for each in result_in(tmp_path / "out")["epochs"]] == rooms
