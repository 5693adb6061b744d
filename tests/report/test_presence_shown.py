"""Presence and clock times on the pages, in the metrics and in Home Assistant."""

import json
import time
from dataclasses import replace

import jinja2
import numpy as np
import pytest
from selenium.webdriver import Keys

from coordinator.inputs.loading import load_inputs
from coordinator.inputs.scenario import gather_settings
from coordinator.report.board import Board
from coordinator.report.live_page import LivePage
from coordinator.report.metrics import metrics_of
from coordinator.report.page import document
from coordinator.session import open_record
from coordinator.simulator import Weather, simulate
from coordinator.supervision.members import State
from node_agent.fusion.run import Run
from node_agent.fusion.spaces import space_of
from node_agent.fusion.spaces.grid import Grid
from node_agent.live.home_assistant import discovery_messages
from tests.commands import result_in
from tests.report.records import simulated, words

SCENARIO = """
topology = "path:4"
period = 10
method = "tree"
[grid]
x = [0, 4, 1]
y = [0, 4, 1]
[sensors]
model = "range"
table = "sensors.csv"
readings = "log.csv"
"""
ANCHORS = [(0, 0), (4, 0), (0, 4)]


def site(folder, stamp="2025-03-04T23:00:{:02}Z"):
    """Three anchors hear a tag at (1, 2) for two epochs, and then go on saying nothing for four."""
    (folder / "scenario.toml").write_text(SCENARIO)
    table = [f"{node},{x},{y},0.1\n" for node, (x, y) in enumerate(ANCHORS)]
    (folder / "sensors.csv").write_text("node,x,y,sigma\n" + "".join(table))
    log = [
        f"{stamp.format(second)},{node},{np.hypot(x - 1, y - 2) if second < 20 else 'nan'}\n"
        for second in (0, 10, 50)
        for node, (x, y) in enumerate(ANCHORS)
    ]
    (folder / "log.csv").write_text("time,node,value\n" + "".join(log))
    return folder


@pytest.fixture
def in_tokyo(page):
    page.driver.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": "Asia/Tokyo"})
    yield page
    page.driver.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": ""})


@pytest.mark.parametrize(
    ("stamp", "first", "tick", "axis"),
    [
        ("2025-03-04T23:00:{:02}Z", "2025-03-05 08:00:00 GMT+9", "08:00:30", "time (Asia/Tokyo)"),
        ("2025-03-04T23:00:{:02}", "2025-03-04 23:00:00", "23:00:30", "time (as in the log)"),
        ("{}", "0 s", "30 s", "time"),
    ],
    ids=["zoned", "local", "own clock"],
)
def test_the_report_steps_from_away_to_present_in_the_readers_time(
    in_tokyo, tmp_path, stamp, first, tick, axis
):
    page = in_tokyo
    page.open(simulated(tmp_path / "out", site(tmp_path, stamp)))
    assert (page.driver.title, page.one("h1").text) == ("Away · beliefmesh report", "Away")
    assert page.facts("#figures")["Last present"] == "at (1, 2)"
    assert page.each("#heat image, #marks .ring, #own figure") == []
    assert page.one(".shade.away").is_displayed()
    assert tick in page.each(".timeline text.x")
    assert page.one(".over-time h3").text.endswith(f", by {axis}")
    page.one("#epoch").send_keys(Keys.HOME)
    assert page.one("#figures h3").text == f"{first} present"
    assert len(page.each("#heat image, #marks .ring")) == 2


def test_the_live_page_and_the_metrics_have_an_answer_only_while_present(tmp_path):
    inputs, standings = load_inputs(gather_settings(site(tmp_path))), []
    with open_record(inputs) as record:
        board = Board(record)
        simulate(inputs, record, Weather(0.0, 0.001, 0), [])
    members = dict.fromkeys(inputs.request.names, State.PLANNED)
    away = replace(board.standing, members=members, fused_at_s=time.monotonic() + 600)
    present = replace(away, recent=away.recent[:2])
    for now in present, away:
        (tmp_path / "live.html").write_text(document("", LivePage().content(now), None, inputs))
        standings.append((words(tmp_path / "live.html"), metrics_of(now).decode()))

    shown, metrics = standings[0]
    assert "Present at (1, 2)" in shown and "0 heard just now" in shown
    assert 'presence{presence="present"} 1.0' in metrics and 'meters{axis="y"} 2.0' in metrics
    shown, metrics = standings[1]
    assert "Away No sensor hears the target; it was last present at (1, 2)" in shown
    assert "2 silent last heard 40 s ago 3 relay" in shown and "Likeliest" not in shown
    assert 'presence{presence="away"} 1.0' in metrics
    assert 'presence{presence="present"} 0.0' in metrics and "_meters" not in metrics


def test_a_true_absence_gets_no_warning(tmp_path, caplog):
    learned = "node,quantity,hall,bed\n0,silence,0.1,0.1\n0,mean,-50,-80\n0,sigma,3,3\n"
    (tmp_path / "learned.csv").write_text(learned)
    (tmp_path / "log.csv").write_text("epoch,node,value\n0,0,-50\n40,0,-50\n")
    (tmp_path / "truth.csv").write_text("epoch,label\n0,hall\n35,not_home\n36,away\n40,attic\n")
    (tmp_path / "scenario.toml").write_text(
        "topology = 'path:1'\n[sensors]\nlearned = 'learned.csv'\nreadings = 'log.csv'\n"
        "truth = 'truth.csv'\n"
    )
    simulated(tmp_path / "out", tmp_path)
    assert "not among the hypotheses: attic\n" in caplog.text
    assert result_in(tmp_path / "out")["accuracy"] == 40 / 41  # All but the attic are right.


@pytest.mark.parametrize(
    ("hypotheses", "answer"),
    [
        (["hall", "bed"], {"Estimate": "hall", "Probability": "99.9"}),
        (Grid((0, 1, 1), (0, 1, 1)), {"X": "1", "Y": "0", "Radius": "0.5"}),
    ],
)
def test_home_assistant_has_an_answer_only_while_present(hypotheses, answer):
    def states(has_sensors, **presence):
        top = [{"hypothesis": "hall", "probability": 0.99999, "x": 1, "y": 0}]
        entry = {"top": top, "radius": 0.5, "heard": 2, **presence}
        run = Run(space_of(hypotheses), has_sensors=has_sensors)
        return {
            config["name"]: jinja2.Template(config["value_template"]).render(value_json=entry)
            for config in map(json.loads, discovery_messages("home/where", run).values())
        }

    assert states(False) == answer | {"Heard": "2"}
    assert states(True, presence="present") == answer | {"Heard": "2", "Presence": "present"}
    for presence in "away", "unknown":
        nothing = dict.fromkeys(answer, "None")
        assert states(True, presence=presence) == nothing | {"Heard": "2", "Presence": presence}
