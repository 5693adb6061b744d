"""Whole runs on logs with junk, placeholders, repeated states and sensors that never speak."""

import itertools
import tomllib

import numpy as np
import pytest

from coordinator.calibration.command import calibrate_into
from coordinator.calibration.placeholders import find_placeholders
from coordinator.deploy.project import write_project
from coordinator.inputs.loading import load_inputs
from coordinator.inputs.scenario import gather_settings
from node_agent.errors import InputError
from node_agent.files.wanted import Wanted
from tests import oracle
from tests.commands import beliefmesh, result_in
from tests.report.records import simulated

FLAT = {"kitchen": (-55, -72, -84), "lounge": (-72, -55, -74), "bed": (-85, -74, -55)}
WALK = [room for _ in range(3) for room in FLAT for _ in range(12)]
ANCHORS = {"a": (0, 0), "b": (10, 0), "c": (10, 10), "d": (0, 10)}
OPTIONS = "period = 1\nmethod = 'auto'\n"


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def packets(levels, rng, count=5):
    """Each receiver's packets, for a list of the three levels in each epoch."""
    return [
        [epoch + (packet + 1) / 8, name, round(level + rng.normal(0, 3))]
        for epoch, own in enumerate(levels)
        for packet in range(count)
        for name, level in zip("klb", own, strict=True)
    ]


@pytest.fixture
def calibrated(write, tmp_path):
    def calibrate(log, names="klb"):
        """Return what was printed, and the section [sensors] that was written."""
        links = write("links.csv", table("source,target", itertools.pairwise(names)))
        truth = write("truth.csv", table("time,room", enumerate(WALK)))
        settings = gather_settings(
            None,
            topology=str(links),
            period=1.0,
            readings=str(write("walk.csv", log)),
            truth=truth,
        )
        printed = "\n".join(calibrate_into(settings, tmp_path / "flat"))
        return printed, tomllib.loads((tmp_path / "flat/scenario.toml").read_text())["sensors"]

    return calibrate


def entries_of(scenario, log, out):
    simulated(out, scenario, readings=str(log))
    return result_in(out)["epochs"]


def learned_in(folder):
    return {(row["node"], row["quantity"]): row for row in oracle.rows_of(folder / "learned.csv")}


def test_junk_packets_spoil_neither_a_calibration_nor_a_run(calibrated, write, tmp_path):
    rng = np.random.default_rng(0)
    rows = packets([FLAT[room] for room in WALK], rng)
    for row in rows[::11]:
        row[2] = rng.choice([127, round(rng.uniform(0, 100), 2)])
    printed, sensors = calibrated(table("time,node,value", rows))
    assert sensors["missing"] == [127] and "127 stands for nothing heard" in printed
    learned = learned_in(tmp_path / "flat")
    for room, levels in FLAT.items():
        found = [float(learned[name, "mean"][room]) for name in "klb"]
        assert found == pytest.approx(levels, abs=1)
    rows = packets([(-58, -69, -82)] * 6, rng)
    for epoch in range(6):
        rows[15 * epoch + 1][2], rows[15 * epoch + 5][2] = 0, 127
    log = write("r.csv", table("time,node,value", rows))
    entries = entries_of(tmp_path / "flat", log, tmp_path / "out")
    assert [(e["top"][0]["hypothesis"], e["junk"]) for e in entries] == [
        ("kitchen", {"l": 1, "b": 1})
    ] * 6


def test_a_wide_tables_placeholder_is_learned_as_silence(calibrated, tmp_path):
    levels = np.array([FLAT[room] for room in WALK]) + np.random.default_rng(1).normal(
        0, 2, (108, 3)
    )
    rows = [[t, *row] for t, row in enumerate(np.where(levels < -79, -200, levels.round()))]
    assert calibrated(table("time,k,l,b", rows))[1]["missing"] == [-200]
    learned = learned_in(tmp_path / "flat")
    assert (
        float(learned["k", "silence"]["bed"])
        > 0.9
        > 0.1
        > float(learned["k", "silence"]["kitchen"])
    )


def test_only_what_no_sensor_could_really_read_is_a_placeholder():
    rng = np.random.default_rng(2)
    radio, lamp = rng.normal(-65, 6, 300).round(), rng.normal(300, 10, 300).round()
    ranges, stretch, now_and_then = rng.uniform(1, 9, 300), slice(100), slice(None, None, 9)

    def found(values, where, value, **others):
        values = values.copy()
        values[where] = value
        return list(find_placeholders({"a": values, **others}).counts)

    assert found(radio, stretch, -100) == found(radio, now_and_then, -110) == []
    assert found(radio, slice(280), -200) == [-200]
    assert found(radio, now_and_then, 0) == [0]
    assert found(radio, now_and_then, 0, counter=np.arange(300.0) % 20) == []
    assert found(lamp, stretch, 0) == found(ranges, stretch, 9) == []
    assert found(ranges, stretch, -1) == [-1] and found(ranges, stretch, 65535) == [65535]
    assert found(ranges, now_and_then, 42) == [42]
    assert found(np.tile(ranges, 3), slice(None, None, 300), 42) == []
    assert not find_placeholders({"a": np.repeat([-55.0, -72, -74], 50)}).counts


@pytest.mark.parametrize(
    ("habit", "has_hold"),
    [("unavailable", True), ("repeats", True), ("streams while on", True), ("streams", False)],
)
def test_a_sensor_that_speaks_of_changes_gets_a_hold(calibrated, tmp_path, habit, has_hold):
    rows = packets([FLAT[room] for room in WALK], np.random.default_rng(3), count=1)
    states = ["on" if room == "lounge" else "off" for room in WALK]
    for epoch, state in enumerate(states):
        if habit == "unavailable" and epoch % 12 == 5:
            rows += [[epoch, "m", "unavailable"], [epoch + 2, "m", state]]
        speaks = {
            "repeats": epoch % 4 == 0,
            "streams while on": state == "on",
            "streams": WALK[epoch] != "bed",
        }.get(habit)
        if speaks or (habit != "streams" and (epoch == 0 or state != states[epoch - 1])):
            rows.append([epoch, "m", state])
    calibrated(table("time,node,value", sorted(rows, key=lambda row: row[0])), "klbm")
    holds = {
        row["node"]: float(row["hold"]) for row in oracle.rows_of(tmp_path / "flat/sensors.csv")
    }
    assert holds == {"k": 0, "l": 0, "b": 0, "m": 86_400 if has_hold else 0}


def test_ranges_with_junk_are_calibrated_and_tracked_to_centimetres(write, tmp_path):
    rng = np.random.default_rng(4)
    places = [(3 + epoch / 10, 4 + epoch / 20) for epoch in range(30)]
    rows = []
    for epoch, place in enumerate(places):
        for name, anchor in ANCHORS.items():
            values = np.hypot(*np.subtract(place, anchor)) + rng.normal(0, 0.1, 10)
            values = np.where(rng.random(10) < 0.05, rng.uniform(-100, 100, 10), values)
            values[rng.random(10) < 0.03] = -1
            rows += [[epoch + k / 10, name, value] for k, value in enumerate(values)]
    log = write("r.csv", table("time,node,value", rows))
    truth = write("t.csv", table("time,x,y", [(t, *place) for t, place in enumerate(places)]))
    write("s.csv", table("node,x,y,bias,sigma", [(n, *at, 0, 0.1) for n, at in ANCHORS.items()]))
    write("links.csv", "source,target\na,b\nb,c\nc,d")
    scenario = write(
        "scenario.toml",
        f"{OPTIONS}topology = 'links.csv'\n[gaussian]\nmean = [3, 4]\nsigma = 1\n[motion]\n"
        "sigma = 0.2\n[sensors]\nmodel = 'range'\nnoise = 'student'\ntable = 's.csv'",
    )
    settings = gather_settings(scenario, readings=str(log), truth=truth)
    assert "-1 stands for nothing heard" in "".join(calibrate_into(settings, tmp_path / "fitted"))
    assert (
        max(float(row["sigma"]) for row in oracle.rows_of(tmp_path / "fitted/sensors.csv")) < 0.05
    )
    for each in scenario, tmp_path / "fitted":
        found = [entry["top"][0] for entry in entries_of(each, log, tmp_path / "out")]
        errors = np.subtract([(top["x"], top["y"]) for top in found], places)
        assert np.sqrt(np.square(errors).sum(axis=1).mean()) < 0.05


@pytest.fixture
def house(write):
    """Two receivers and a switch, whose hold is no whole number of periods."""
    write("links.csv", "source,target\nk,l\nl,m")
    write("s.csv", "node,hold\nk,0\nl,0\nm,2.5")
    write(
        "l.csv",
        "node,quantity,kitchen,lounge\nk,silence,0.01,0.5\nk,mean,-55,-72\nk,sigma,8,8\n"
        "l,silence,0.5,0.01\nl,mean,-72,-55\nl,sigma,8,8\n"
        "m,silence,0.2,0.4\nm,is on,0.9,0.2\nm,is off,0.1,0.8",
    )
    return write(
        "scenario.toml",
        f"{OPTIONS}topology = 'links.csv'\n[motion]\nstay = 0.9\n[sensors]\nlearned = 'l.csv'\n"
        "table = 's.csv'\nnoise = 'student'\nmissing = [127]",
    )


@pytest.mark.parametrize("header", ["time,node,value", "time,k"])
def test_a_late_row_changes_no_earlier_epoch(house, write, tmp_path, said, header):
    early = [(epoch, "k", -63) for epoch in range(5)]
    rows = early if "node" in header else [(epoch, value) for epoch, _, value in early]
    without = entries_of(house, write("a.csv", table(header, rows)), tmp_path / "a")
    assert "no data for l, m, which will count as silent" in said.text
    late = write("b.csv", table("time,node,value", [*early, (5, "l", -60), (5, "m", "on")]))
    assert len(without) == 5
    for first, second in zip(without, entries_of(house, late, tmp_path / "b"), strict=False):
        assert (first["top"], first["silent"]) == (second["top"], ["l", "m"])


def test_a_node_without_a_row_is_silent_and_a_mesh_without_any_is_refused(
    house, write, start, coordinate, tmp_path
):
    pair = write("pair.csv", "source,target\nk,l")
    for rows, status in ([(0, "k", -63), (1, "k", -63)], 0), ([], 1):
        log = write("r.csv", table("time,node,value", rows))
        hub = coordinate(pair, "--period", 1, "--join-timeout", 20)
        nodes = [
            start(
                "node", name, "--scenario", house, "--coordinator", hub.address, "--readings", log
            )
            for name in "kl"
        ]
        for process in hub, *nodes:
            process.ends(status)
        if rows:
            assert [entry["silent"] for entry in result_in(tmp_path / "out")["epochs"]] == [
                ["l"]
            ] * 2
    assert "no node that has joined holds any data" in hub.stderr


def test_metres_given_to_a_model_of_decibels_are_unknown(house, write, tmp_path, said):
    rows = [(epoch, name, 3 + epoch / 10) for epoch in range(10) for name in "kl"]
    entries = entries_of(house, write("r.csv", table("time,node,value", rows)), tmp_path / "out")
    assert [entry["presence"] for entry in entries] == ["unknown"] * 10
    assert said.text.count("in other units") == 2


def test_missing_must_be_numbers(house):
    house.write_text(house.read_text().replace("[127]", "['n/a']"))
    with pytest.raises(InputError, match=r"line 10: missing must be a list of numbers"):
        gather_settings(house)


def test_compose_gives_each_node_the_readings_of_the_run(house, write, tmp_path):
    rows = [(0.1, "k", -60), (0.2, "k", 127), (0.3, "k", -61), (0.4, "k", 50), (5.5, "k", -70)]
    rows += [(1.2, "m", "true"), (8.7, "m", "off"), (14.7, "m", "on"), (15.9, "m", "unavailable")]
    rows = [(*row, "level") for row in [*rows, (24, "k", -50)]] + [(3, "k", 80, "battery")]
    log = write("r.csv", table("time,node,value,field", sorted(rows)))
    inputs = load_inputs(gather_settings(house, readings=str(log), field="level"))
    write_project(inputs, tmp_path / "project")
    names = inputs.request.names
    for folder, owners in [("verify", names), *((f"node-{n}", [o]) for n, o in enumerate(names))]:
        settings = gather_settings(tmp_path / "project/mesh" / folder / "scenario.toml")
        found = settings.evidence_files.read(Wanted(owners, others_are_errors=False))[0]
        for name in owners:
            given, got = (
                [own.readings.reading_in(epoch) for epoch in range(25)]
                for own in (inputs.sources[name], found[name])
            )
            assert got == given and found[name].span == inputs.sources[name].span
    assert inputs.sources["k"].readings.reading_in(0).junk == 2
    simulated(tmp_path / "out", house, readings=str(log), field="level")
    beliefmesh("verify", tmp_path / "project/mesh/verify", "--out", tmp_path / "out")


def test_the_packets_of_real_receivers_are_not_junk(data, tmp_path):
    folder = data / "ble-tracks"
    options = {"topology": str(folder / "links.csv"), "period": 1.0}
    walk = {
        "readings": str(folder / "zigzag/packets.csv"),
        "truth": folder / "zigzag/zones.csv",
    }
    printed = "".join(calibrate_into(gather_settings(None, **options, **walk), tmp_path))
    assert "missing" not in printed and "junk" not in printed
    for track in "rectangle", "straight", "zigzag":
        inputs = load_inputs(
            gather_settings(tmp_path, readings=str(folder / track / "packets.csv"))
        )
        assert [own.readings.junk.sum() for own in inputs.sources.values()] == [0] * 12
