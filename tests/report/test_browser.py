"""The report as a user meets it, in Chromium."""

import io
import math

import networkx as nx
import numpy as np
import pytest
from matplotlib.image import imread
from selenium.webdriver import Keys

from node_agent.fusion.spaces.grid import Grid
from tests import oracle
from tests.commands import beliefmesh, result_in, wait_until
from tests.conftest import ROOT
from tests.report.records import CONTRADICTORY, UNREPORTED, made_up, simulated, table

EXAMPLE = ROOT / "examples" / "tracking"
LABELS = ["fire", "smoke", "clear"]
HOSTILE = [
    "</script><script>document.title=1</script>",
    "<img src=x onerror=alert(1)>",
    "\"'><svg onload=alert(1)>",
    "</template></title></style><!--",
    "&amp; &lt;b&gt; ${x} {{y}}",
    "דלת 厨房 🔥",
]


@pytest.fixture(scope="module")
def tracked(tmp_path_factory):
    out = tmp_path_factory.mktemp("tracked")
    beliefmesh("simulate", EXAMPLE / "scenario.toml", "--method=tree", "--verify", "--out", out)
    return out / "report.html"


def test_stepping_shows_each_epochs_bars(page, tmp_path):
    evidence = np.random.default_rng(1).normal(0, 0.4, (4, 5, 3))
    path = table(tmp_path / "in.csv", LABELS, [dict(enumerate(rows)) for rows in evidence])
    page.open(simulated(tmp_path, topology="ring:5", log_likelihoods=path))
    for press, epoch in [
        (page.one("#next").click, 3),
        (page.one("#previous").click, 2),
        (lambda: page.one("#epoch").send_keys(Keys.HOME), 0),
        (page.one("#previous").click, 0),
        (page.one("#next").click, 1),
    ]:
        press()
        expected = oracle.posterior(evidence[epoch]).astype(float)
        assert page.one("#figures h3").text == f"Epoch {epoch} ok"
        assert page.facts("#figures")["Likeliest"] == LABELS[expected.argmax()]
        assert page.each("#bars th") == LABELS
        assert page.each("#bars td:last-child") == [f"{value:.1%}" for value in expected]
        widths = page.each("#bars i", "element.offsetWidth / element.parentNode.offsetWidth")
        assert widths == pytest.approx(expected, abs=0.005)


def test_play_runs_from_the_first_epoch_to_the_last(page, tmp_path):
    page.open(made_up(tmp_path, LABELS, np.eye(3)))
    at_once = "(element.click(), [element.textContent, document.querySelector('h3').textContent])"
    assert page.each("#play", at_once) == [["Pause", "Epoch 0 ok"]]
    wait_until(lambda: page.one("#play").text == "Play", "the last epoch")
    assert page.facts("#figures")["Likeliest"] == "clear"


def test_example_shows_the_estimate_and_the_truth_among_the_sensors(page, tracked):
    page.open(tracked)
    sensors = {row["node"]: row for row in oracle.rows_of(EXAMPLE / "sensors.csv")}
    names = page.each(".sensor text")
    assert sorted(names) == sorted(sensors)
    places = [(float(sensors[name]["x"]), float(sensors[name]["y"]), 1) for name in names]
    drawn = np.add(page.centres(".sensor path"), (0, 1))  # a triangle's box is 1 pixel too high
    to_screen = np.linalg.lstsq(places, drawn)[0]
    assert np.abs(places @ to_screen - drawn).max() < 1
    assert to_screen[0, 0] == pytest.approx(-to_screen[1, 1], rel=0.01)

    axes, belief = ((0, 30, 0.5), (0, 18, 0.5)), None
    heard = oracle.sensor_log_likelihoods(
        "rss", EXAMPLE / "sensors.csv", EXAMPLE / "readings.csv", *axes, 1.0, dof=4
    )
    page.one("#epoch").send_keys(Keys.HOME)
    for epoch, row in enumerate(oracle.rows_of(EXAMPLE / "truth.csv")[:5]):
        prior = None if belief is None else oracle.random_walk(belief, *axes, 1.0)
        belief = oracle.posterior(heard[epoch].values(), prior)
        y, x = np.multiply(divmod(belief.argmax(), 61), 0.5)
        truth, shown = (float(row["x"]), float(row["y"])), page.facts("#figures")
        assert shown["Likeliest"] == f"({x:g}, {y:g})"
        ys, xs = np.multiply(np.divmod(np.arange(belief.size), 61), 0.5)
        apart = np.hypot(xs - x, ys - y)
        radius = min(each for each in np.unique(apart) if belief[apart <= each].sum() >= 0.95)
        assert shown["95% within"] == f"{radius:.2g} m"
        assert shown["Off by"] == f"{math.dist((x, y), truth):.2f} m"
        assert math.dist(*page.centres("#marks .ring"), (x, y, 1) @ to_screen) < 1
        assert math.dist(*page.centres("#marks .cross"), (*truth, 1) @ to_screen) < 1
        page.one("#next").click()


def test_header_gives_the_totals_and_the_command(page, tracked):
    page.open(tracked)
    result, shown = result_in(tracked.parent), page.facts(".tiles")
    column = {key: [entry[key] for entry in result["epochs"]] for key in result["epochs"][0]}
    assert shown["Rounds"] == f"{sum(column['rounds']):,}"
    assert shown["Messages"] == f"{sum(column['messages']):,}"
    assert shown["Traffic"] == f"{sum(column['bytes']) / 1e6:.1f} MB"
    assert shown["Fusion time"] == f"{sum(column['seconds']):.3g} s"
    assert shown["Fusion error, verified"] == f"{max(column['verified_error']):.1e}"
    assert page.one("#command").text == result["command"]
    assert shown["Median distance from the truth"] == f"{result['median_error']:.2f} m"
    last = result["epochs"][-1]
    where = f"({last['top'][0]['x']:g}, {last['top'][0]['y']:g})"
    assert page.one("h1").text == f"Present at {where}, within {last['radius']:.2g} m"


@pytest.mark.parametrize("nx_cells", [12, 1200])
def test_heat_is_painted_where_the_probability_is(page, tmp_path, nx_cells):
    grid = Grid((0, nx_cells - 1, 1), (0, nx_cells * 2 // 3 - 1, 1))
    x, y = grid.positions()
    peaks = np.array([(0.25, 0.5), (0.75, 1 / 6)]) * nx_cells
    blobs = [np.exp(-((x - a) ** 2 + (y - b) ** 2) / (nx_cells / 40) ** 2) for a, b in peaks]
    page.open(made_up(tmp_path, grid, [blob / blob.sum() for blob in blobs]))
    for peak in peaks[::-1]:
        page.each("#marks", "element.style.display = 'none'")
        pixels = imread(io.BytesIO(page.one("#heat").screenshot_as_png))
        rows, columns = np.nonzero(pixels[..., 0] > 0.9)
        shares = columns.mean() / pixels.shape[1], 1 - rows.mean() / pixels.shape[0]
        assert shares == pytest.approx((peak + 0.5) / grid.shape[::-1], abs=0.006)
        page.one("#previous").click()


@pytest.mark.parametrize("hypotheses", [3, Grid((0, 2, 1), (0, 0, 1))], ids=["bars", "grid"])
def test_epoch_without_a_posterior_shows_none(page, tmp_path, hypotheses):
    page.open(made_up(tmp_path, hypotheses, [UNREPORTED, CONTRADICTORY, [0.2, 0.7, 0.1]]))
    assert len(page.each("#bars table, #heat image")) == 1
    for status, cause in (("contradictory", "rules out every"), ("degraded", "No node's belief")):
        page.one("#previous").click()
        assert page.one("#figures .badge").text == status
        assert cause in page.one("#figures").text
        assert page.one(".stage .void").text == "No posterior in this epoch"
        assert page.each("#bars table, #heat image, #marks .ring") == []
        assert page.one(f".band.{status}").is_displayed()


def test_lost_and_cut_off_nodes_are_marked(page, tmp_path):
    path = table(tmp_path / "in.csv", LABELS, [{n: [0, n - 3, -9] for n in range(6)}])
    page.open(simulated(tmp_path, kills=["3@1"], topology="path:6", log_likelihoods=path))
    assert page.one("#status").text == "degraded"
    assert "Lost node 3 in epoch 0" in page.one(".troubles").text
    assert page.each(".node.lost text") == ["3"]
    assert sorted(page.each(".node.apart text")) == ["4", "5"]
    shown = page.facts("#figures")
    assert (shown["Likeliest"], shown["Left out"]) == ("fire", "3, 4, 5")
    assert shown["Fused apart"] == "4, 5: smoke"


def test_hostile_names_stay_text(page, tmp_path):
    nx.write_graphml(nx.cycle_graph(HOSTILE), tmp_path / "mesh.graphml")
    epochs = [dict.fromkeys(HOSTILE, np.eye(6)[epoch]) for epoch in range(2)]
    report = simulated(
        tmp_path,
        kills=[f"{HOSTILE[1]}@1"],
        command=" ".join([*HOSTILE, "\udcff"]),
        topology=str(tmp_path / "mesh.graphml"),
        log_likelihoods=table(tmp_path / "in.csv", HOSTILE, epochs),
    )
    page.open(report)
    for epoch in (1, 0):
        assert page.each("#bars th") == HOSTILE
        assert page.facts("#figures")["Likeliest"] == HOSTILE[epoch]
        assert page.facts("#figures")["Left out"] == HOSTILE[1]
        page.one("#previous").click()
    assert {title.split(", 2 links")[0] for title in page.each(".node title")} == set(HOSTILE)
    assert page.each("#command") == [" ".join([*HOSTILE, "?"])]
    assert page.driver.title == "beliefmesh report"
    assert len(page.each("script, img, b, [onload], [onerror]")) == 1


def test_page_fits_a_phone_and_follows_the_colour_scheme(page, tracked):
    brightness = {}
    for scheme in ("light", "dark"):
        page.open(tracked, width=360, scheme=scheme)
        assert page.each("html", "element.scrollWidth - element.clientWidth") == [0]
        brightness[scheme] = imread(io.BytesIO(page.one("header").screenshot_as_png))[
            ..., :3
        ].mean()
    assert brightness["dark"] < 0.3 < 0.7 < brightness["light"]


def test_long_labels_do_not_widen_a_phones_page(page, tmp_path):
    labels = [f"{number}{'W' * 900}" for number in range(20)]
    page.open(made_up(tmp_path, labels, np.eye(20)[:2]), width=360)
    assert page.each("html", "element.scrollWidth - element.clientWidth") == [0]
