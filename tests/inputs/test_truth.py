"""What a truth file means, to the reader and to every command."""

from datetime import UTC, datetime

import numpy as np
import pytest

from coordinator.calibration import calibrate_into
from coordinator.inputs.loading import load_inputs
from coordinator.inputs.scenario import gather_settings
from node_agent.files.folders import SeveralPaths
from node_agent.files.truth import read_truth
from tests import oracle
from tests.commands import beliefmesh, result_in
from tests.inputs.reading import refusal

NOON, HOUR, DAY = 1_741_089_600, 3600, 86_400
LEVELS = {"kitchen": (-55, -72, -84), "lounge": (-72, -55, -74), "bed": (-85, -74, -55)}


def spelt(labels, epochs=20):
    return "".join(labels.get(epoch, ".") for epoch in range(epochs))


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("2,a 6,b 12,a", "..aaaabbbbbbaaaaaaaa"),
        ("2,a 6,b 12,b", "..aaaabbbbbbbbbbbbbb"),
        ("0,a 4,a 8,b 16,c", "aaaaaaaabbbbbbbbcccc"),
        ("0,a 5,a 6,b 12,b 13,c 18,c", "aaaaaabbbbbbbccccccc"),
        ("0,a 4, 8,b 12,", "aaaa....bbbb........"),
        ("0,a 4.2,b 4.4,b 4.9,c 12,a", "aaaaccccccccaaaaaaaa"),
        ("3,a", "...aaaaaaaaaaaaaaaaa"),
        ("0,a 1,b 2,a 4,b 5,a", "aba.ba.............."),
        ("0,a 3,a 6,a 9,b 12,b 15,b", "a..a..a..b..b..b...."),
    ],
)
def test_stays_stand_and_samples_do_not(write, rows, expected):
    labels = read_truth(write("t.csv", "time,room\n" + rows.replace(" ", "\n")), 1.0).labels
    assert spelt(labels) == expected
    again = "epoch,label\n" + "".join(f"{epoch},{label}\n" for epoch, label in labels.as_rows())
    assert spelt(read_truth(write("again.csv", again)).labels) == expected


def test_a_stay_of_any_length_is_one_value(write):
    labels = read_truth(write("t.csv", f"epoch,room\n0,a\n{10**15},b\n")).labels
    assert (labels[10**15 - 1], labels[10**15], len(labels.stays)) == ("a", "b", 2)


@pytest.mark.parametrize(
    "text",
    [
        "time,location\n0,a",
        "time,true_room\n0,a",
        "time,Ground Truth\n0,a",
        "time,room,actual room\n0,b,a",
        "time,location,room\n0,home,a",
    ],
)
def test_headings_of_labels(write, text):
    assert read_truth(write("t.csv", text), 1.0).labels[0] == "a"


def test_unnamed_columns_are_passed_over_and_an_unknown_heading_is_the_cause(write):
    path = write("t.csv", "time,x,y,z,rotation,,,\n0,1,2,3,0.1,0.2,0.3,0.9\n")
    assert read_truth(path, 1.0).positions == {0: (1, 2, 3)}
    assert "decimal commas" in refusal(read_truth, write("t.csv", "time,x,y,\n0,1,5,2,\n"), 1.0)
    assert "none for labels, among time, where" in refusal(
        read_truth, write("t.csv", "time,where\n0,a\n"), 1.0
    )


def test_truths_that_each_count_from_zero_are_refused(write):
    paths = write("1.csv", "time,room\n0,a\n9,b\n"), write("2.csv", "time,room\n0,b\n7,a\n")
    assert "2.csv overlap" in refusal(read_truth, SeveralPaths(paths), 1.0)


def walk(start, rooms=tuple(LEVELS), stay_s=20):
    """Return the rows of a log, and of a truth with a row for each room entered."""
    rng = np.random.default_rng(0)
    log = [
        f"{start + second},{name},{level + rng.normal():.1f}\n"
        for second in range(stay_s * len(rooms))
        for name, level in zip("klb", LEVELS[rooms[second // stay_s]], strict=True)
    ]
    return "".join(log), "".join(f"{start + stay_s * i},{room}\n" for i, room in enumerate(rooms))


@pytest.fixture
def calibrated(write, tmp_path):
    def calibrated(logs, truths):
        readings = [write(f"log{i}.csv", f"time,node,value\n{x}") for i, x in enumerate(logs)]
        truth = [write(f"truth{i}.csv", f"time,room\n{x}") for i, x in enumerate(truths)]
        settings = gather_settings(None, readings=readings, truth=truth, period=1.0)
        return "\n".join(calibrate_into(settings, tmp_path / "flat"))

    return calibrated


@pytest.mark.parametrize("apart", [3 * HOUR, 200 * DAY])
@pytest.mark.parametrize("is_joined", [False, True])
def test_the_time_between_walks_is_not_learned(calibrated, tmp_path, apart, is_joined):
    walks = walk(NOON, ("lounge", "kitchen", "lounge", "bed")), walk(NOON + apart)
    logs, truths = zip(*walks, strict=True)
    printed = calibrated(["".join(logs)] if is_joined else logs, ["".join(truths)])
    assert "lounge (60 epochs), kitchen (40 epochs), bed (40 epochs)" in printed
    assert "2 walks, whose truth is known in 80, 60 epochs" in printed
    learned = oracle.rows_of(tmp_path / "flat/learned.csv")
    assert max(float(row["bed"]) for row in learned if row["quantity"] == "silence") < 0.01
    moves = {row["from"]: row for row in oracle.rows_of(tmp_path / "flat/transitions.csv")}
    assert moves["bed"]["kitchen"] == moves["bed"]["lounge"]


def test_the_time_between_walks_does_not_lengthen_a_hold(calibrated):
    logs, truths = [], []
    for start in NOON, NOON + 20 * DAY:
        log, entered = walk(start)
        door = (f"{start + 10 * i},door,{state}\n" for i, state in enumerate(["on", "off"] * 3))
        logs.append(log + "".join(door))
        truths.append(entered)
    assert "each standing for 86400 s" in calibrated(logs, truths)


def test_a_label_of_absence_keeps_its_silence(calibrated):
    (first, entered), (second, entered_again) = walk(NOON), walk(NOON + 1900)
    printed = calibrated([first + second], [f"{entered}{NOON + 60},garden\n{entered_again}"])
    assert "bed (40 epochs), garden (1,840 epochs)" in printed


def test_every_command_reads_the_same_stays(calibrated, tmp_path):
    log, entered = walk(NOON)
    printed = calibrated([log], [f"{entered}{NOON + 50},bed\n"])
    assert "kitchen (20 epochs), lounge (20 epochs), bed (20 epochs)" in printed
    given = "flat", "--readings=log0.csv", "--truth=truth0.csv"
    expected = [room for room in LEVELS for _ in range(20)]
    done = beliefmesh("simulate", *given, "--out=out", cwd=tmp_path)
    assert "stands until the next" in done.stderr
    assert [entry["true_label"] for entry in result_in(tmp_path / "out")["epochs"]] == expected
    beliefmesh("compose", *given, "--out=project", cwd=tmp_path)
    settings = gather_settings(tmp_path / "project/mesh/coordinator", out=tmp_path / "out")
    hub = load_inputs(settings, with_evidence=False)
    assert dict(hub.true_labels) == dict(enumerate(expected, NOON))


def test_yesterdays_last_stay_is_not_todays_truth(calibrated, write, tmp_path, said):
    calibrated(*zip(walk(NOON), strict=True))
    today = write("today.csv", "time,node,value\n" + walk(NOON + DAY)[0])
    settings = gather_settings(tmp_path / "flat", readings=today, truth=tmp_path / "truth0.csv")
    assert not load_inputs(settings).true_labels
    assert "none of its rows falls within the run" in said.text


@pytest.mark.parametrize(("of_log", "of_truth"), [("Z", ""), ("", "Z"), ("", ""), ("Z", "+00:00")])
def test_a_zone_in_only_one_file_gets_a_warning(calibrated, tmp_path, said, of_log, of_truth):
    def dated(text, zone):
        rows = (line.partition(",") for line in text.splitlines(keepends=True))
        return "".join(
            f"{datetime.fromtimestamp(int(time), UTC):%FT%T}{zone},{rest}" for time, _, rest in rows
        )

    log, entered = walk(NOON)
    calibrated([dated(log, of_log)], [dated(entered, of_truth)])
    files = {"readings": tmp_path / "log0.csv", "truth": tmp_path / "truth0.csv"}
    load_inputs(gather_settings(tmp_path / "flat", **files))
    assert said.text.count("has time zones") == (0 if bool(of_log) == bool(of_truth) else 2)
