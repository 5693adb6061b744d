"""`--serve`, in Chromium and to programs."""

import json
import shutil
import signal
import subprocess
import sys

import networkx as nx
import psutil
import pytest

from tests.browser import Page
from tests.commands import beliefmesh, strict_json, wait_until
from tests.conftest import ROOT
from tests.live.watching import fetch, repeating, say, scenario
from tests.needs import need
from tests.report.test_browser import HOSTILE


def served(start, *arguments, **options):
    run = start("run", *arguments, "--serve=0", **{"stdin": subprocess.PIPE} | options)
    return run, run.says(r"the live page is at (\S+)")[1]


@pytest.fixture
def browser(chromium):
    yield Page(chromium)
    chromium.get("about:blank")
    chromium.get_log("browser"), chromium.get_log("performance")


def test_the_page_follows_the_belief_and_the_nodes_and_says_when_it_is_stale(
    start, browser, tmp_path
):
    nx.write_graphml(nx.cycle_graph(HOSTILE), tmp_path / "mesh.graphml")
    run, url = served(
        start, scenario(tmp_path, "mesh.graphml"), "--method=tree", "--out", tmp_path / "out"
    )
    browser.open(url, width=360)

    def shows(selector, text):
        wait_until(lambda: text in " ".join(browser.each(selector)), text)

    def states():
        return dict(
            browser.each(
                "#nodes tr", "[...element.children].slice(0, 2).map(cell => cell.textContent)"
            )
        )

    for label, logs in ("fire", [0, -5]), ("clear", [-5, 0]):
        line = json.dumps({"node": HOSTILE[0], "value": logs})
        with repeating(lambda line=line: say(run, line)):
            shows("h1", f"Likeliest: {label}")
            wait_until(
                lambda: states() == dict.fromkeys(HOSTILE, "silent") | {HOSTILE[0]: "heard"},
                "the states",
            )
    psutil.Process(strict_json((tmp_path / "out/run.json").read_text())["nodes"][1]["pid"]).kill()
    shows("#nodes", "lost")
    assert len(browser.each("script, img, b, [onload], [onerror]")) == 1
    assert browser.each("html", "element.scrollWidth - element.clientWidth") == [0]
    assert browser.driver.title == "beliefmesh live"
    run.popen.send_signal(signal.SIGSTOP)
    shows("#alarm:not([hidden])", "the coordinator has not answered")
    run.popen.send_signal(signal.SIGCONT)
    wait_until(lambda: browser.each("#alarm[hidden]"), "fresh data")


def test_the_example_is_drawn_on_a_map_with_its_track(start, browser):
    sensors = start(
        ROOT / "examples/live/sensors.py",
        program=[
            "sh",
            "-c",
            f'"{sys.executable}" "$0" | exec "{sys.executable}" -m beliefmesh run examples/live '
            "--serve 0 --duration 100",
        ],
        cwd=ROOT,
        start_new_session=True,
    )
    try:
        browser.open(sensors.says(r"the live page is at (\S+)")[1])
        wait_until(
            lambda: (
                "".join(browser.each(".tracks .estimate", "element.getAttribute('d')")).count("L")
                > 3
            ),
            "a track",
        )
        assert browser.each("h1")[0].startswith("Present at (")
        assert len(browser.each(".sensor path")) == 10
        assert len(browser.each("#heat image")) == 1
    finally:
        for child in psutil.Process(sensors.popen.pid).children():
            child.kill()


def test_programs_get_the_last_entry_health_and_metrics_and_other_sites_nothing(start, tmp_path):
    need(shutil.which("promtool"), "promtool is not installed")
    nx.write_graphml(nx.path_graph(HOSTILE), tmp_path / "mesh.graphml")
    run, url = served(start, scenario(tmp_path, "mesh.graphml"), "--out", tmp_path / "out")
    wait_until(lambda: fetch(f"{url}healthz")[0] == 200, "health")
    status, text, headers = fetch(f"{url}latest", headers={"Origin": "https://example.org"})
    assert (status, strict_json(text)["silent"]) == (200, HOSTILE)
    assert "Access-Control-Allow-Origin" not in headers
    assert fetch(f"{url}latest", headers={"Host": "rebound.example.org"})[0] == 403
    assert (fetch(url, method="POST")[0], fetch(f"{url}../run.json")[0]) == (405, 404)
    metrics = fetch(f"{url}metrics")[1]
    subprocess.run(["promtool", "check", "metrics"], input=metrics, text=True, check=True)
    assert metrics.count("beliefmesh_node_silent{") == len(HOSTILE)
    for node in strict_json((tmp_path / "out/run.json").read_text())["nodes"]:
        psutil.Process(node["pid"]).suspend()
    wait_until(lambda: fetch(f"{url}healthz")[0] == 503, "it to go stale")
    assert "This is stale" in fetch(url)[1]
    run.popen.terminate()
    run.ends()


def test_the_page_stays_on_loopback_unless_told(tmp_path):
    assert (
        "needs --insecure"
        in beliefmesh("run", scenario(tmp_path), "--serve=0.0.0.0:0", status=2).stderr
    )
