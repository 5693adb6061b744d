"""Coverage, accuracy, the stays and the totals, against plain recounts."""

import io
import itertools
import math
import re

import numpy as np
import pytest

from beliefmesh.cli.summary import print_summary
from coordinator.inputs.loading import load_inputs
from coordinator.inputs.scenario import gather_settings
from coordinator.results.coverage import is_far_too_low
from coordinator.results.stays import Stays
from coordinator.session import open_record
from coordinator.supervision.news import Closed, ClosedEpoch, Lost, Part, Started
from coordinator.supervision.request import AgreedRun
from node_agent.fusion.health import Sensing
from node_agent.fusion.run import Run, RunOutline
from node_agent.fusion.spaces import space_of
from node_agent.fusion.spaces.grid import Grid
from node_agent.protocol.messages import Report
from tests import oracle
from tests.commands import result_in
from tests.conftest import ROOT
from tests.report.records import simulated, words

NOON = 1_741_089_600  # 2025-03-04 12:00:00 UTC


def recorded(folder, hypotheses, epochs, truth=None, *, news=(), stop_at=None, **flags):
    """Record a run with sensors, whose epochs are pairs of a `Sensing` and a posterior.

    With `stop_at`, the run is interrupted after so many epochs and resumed. The result is
    the text of the summary.
    """
    if truth is not None:
        (folder / "truth.csv").write_text(truth)
        flags["truth"] = folder / "truth.csv"
    settings = gather_settings(None, out=folder / "out", topology="path:1", **flags)
    first = int(NOON / flags["period"]) if "period" in flags else 0
    run = Run(space_of(hypotheses), period_s=flags.get("period"), has_sensors=True)

    def close(record, start, stop):
        for epoch, (sensing, belief) in list(enumerate(epochs, first))[start:stop]:
            posterior = np.asarray(belief, float)
            report = Report(epoch, 1, 0, 0, False, 1e-10, 5.0, 0, 1, 1, 0.1, sensing, posterior)
            record.take(Closed([ClosedEpoch(epoch, [Part({0: report})])], 0))

    if stop_at:
        with open_record(load_inputs(settings, with_evidence=False)) as record:
            record.take(Started(AgreedRun(1, run, None)))
            close(record, 0, stop_at)
    with open_record(load_inputs(settings, with_evidence=False)) as record:
        record.begin(resume=bool(stop_at))
        record.take(Started(AgreedRun(1, run, None)))
        close(record, stop_at, None)
        for each in news:
            record.take(each)
        record.finish(None)
        print_summary(record, text := io.StringIO())
    return text.getvalue()


@pytest.mark.parametrize("stop_at", [None, 25], ids=["whole", "resumed"])
def test_the_scores_of_labels_match_a_recount(tmp_path, stop_at):
    rng, labels = np.random.default_rng(3), list("abcdefghijkl")
    posteriors = rng.dirichlet(np.full(12, 0.6), 60)
    presences = rng.choice(["present", "away", "unknown"], 60, p=[0.7, 0.2, 0.1]).tolist()
    truths = rng.choice([*labels, "not_home", "Away", "attic"], 60).tolist()
    truth = "epoch,label\n" + "".join(f"{epoch},{each}\n" for epoch, each in enumerate(truths))
    epochs = list(zip(map(Sensing, presences), posteriors, strict=True))
    said = recorded(tmp_path, labels, epochs, truth, stop_at=stop_at)

    right, covered, ranks = [], [], []
    for presence, posterior, true in zip(presences, posteriors, truths, strict=True):
        is_rightly_away = presence == "away" and true in ("not_home", "Away")
        right.append(is_rightly_away or labels[posterior.argmax()] == true)
        region, held = [], 0.0
        for probability, label in sorted(zip(posterior, labels, strict=True), reverse=True):
            if held < 0.95:
                region.append(label)
                held += probability
        if presence == "present":
            covered.append(true in region)
            ranks.append(region.index(true) if true in region else 0)
    assert max(ranks) >= 5, "some truth must lie in the region but beyond `top`"
    result, shown = result_in(tmp_path / "out"), words(tmp_path / "out/report.html")
    assert (result["accuracy"], result["coverage"]) == (np.mean(right), np.mean(covered))
    assert f"accuracy: right in {np.mean(right):.1%} of the 60 epochs" in said
    assert f"holds the truth in {np.mean(covered):.1%} of {len(covered)} epochs" in said
    assert f"Accuracy {np.mean(right):.1%} Coverage at 95% {np.mean(covered):.1%}" in shown
    assert "beliefs are too sure" in said and "beliefs are too sure" in shown


def test_a_cell_stands_for_its_area(tmp_path):
    sure, spread = [0, 1, 0, 0], [0.1, 0.8, 0.1, 0]
    cases = [
        (sure, "2.9,0.4", True),
        (sure, "3.1,0", False),
        (sure, "2,0.6", False),
        (spread, "2,2", True),
        (spread, "4.1,0", False),
    ]
    truth = "epoch,x,y\n" + "".join(f"{epoch},{case[1]}\n" for epoch, case in enumerate(cases))
    epochs = [(Sensing("present"), case[0]) for case in cases]
    said = recorded(tmp_path, Grid((0, 6, 2), (0, 0, 1)), epochs, truth)
    entries = result_in(tmp_path / "out")["epochs"]
    assert [entry["covered"] for entry in entries] == [case[2] for case in cases]
    assert "too sure" not in said


def test_a_gaussians_coverage_is_a_recount_of_its_radii(tmp_path):
    simulated(tmp_path, ROOT / "examples/drone", method="tree")
    result, truth = result_in(tmp_path), oracle.rows_of(ROOT / "examples/drone/truth.csv")
    covered = [
        math.dist(entry["mean"][:2], (float(row["x"]), float(row["y"]))) <= entry["radius"]
        for entry, row in zip(result["epochs"], truth, strict=True)
        if entry["presence"] == "present"
    ]
    assert 0.8 < result["coverage"] == np.mean(covered) < 1


@pytest.mark.parametrize(
    ("covered", "epochs", "is_too_low"),
    [(0, 19, False), (5, 20, True), (30, 40, False), (150, 200, True), (9000, 10_000, False)],
)
def test_a_low_coverage_needs_more_than_chance(covered, epochs, is_too_low):
    assert is_far_too_low(covered, epochs) == is_too_low


@pytest.mark.parametrize("stop_at", [None, 4], ids=["whole", "resumed"])
def test_the_summary_leads_with_presence_and_lists_the_stays(tmp_path, stop_at):
    epochs = [
        (Sensing("unknown"), [0.5, 0.5]),
        (Sensing("present", junk=2), [0.9, 0.1]),
        (Sensing("present"), [0.7, 0.3]),
        *[(Sensing("present", junk=1), [0, 1])] * 3,
        *[(Sensing("away"), [0.98, 0.02])] * 2,
    ]
    lost = Lost("0", "it fell silent", 1.0, NOON // 30 + 7)
    said = recorded(tmp_path, ["hall", "bed"], epochs, period=30, stop_at=stop_at, news=[lost])
    assert said.splitlines()[0] == (
        "at the end: away, as no sensor hears the target; "
        "it was last present in bed at 2025-03-04 12:02:30 UTC"
    )
    assert [" ".join(line.split()) for line in said.split("\n\n")[2].splitlines()] == [
        "4 stays, from 2025-03-04 12:00:00 UTC:",
        "presence likeliest from to for probability",
        "unknown 12:00:00 12:00:30 30 s",
        "present hall 12:00:30 12:01:30 1 min 80.0%",
        "present bed 12:01:30 12:03:00 1 min 30 s >99.9%",
        "away 12:03:00 12:04:00 1 min",
    ]
    assert "junk: 5 impossible readings left out: 5 of 0" in said
    assert result_in(tmp_path / "out")["junk"] == {"0": 5}
    assert "lost: node 0, at 2025-03-04 12:03:30 UTC" in said
    shown = words(tmp_path / "out/report.html")
    assert "Away No sensor hears the target; it was last present in bed" in shown
    assert "Likeliest hall" not in shown and "98.0%" not in shown


@pytest.mark.parametrize("count", [1, 3])
def test_a_summary_shows_no_place_for_a_target_that_is_not_present(tmp_path, count):
    said = recorded(tmp_path, Grid((7, 8, 1), (3, 3, 1)), [(Sensing("unknown"), [1, 0])] * count)
    assert re.match("(at the end: )?unknown", said) and "(7, 3)" not in said


def stays_of(numbered_labels, most):
    stays = Stays()
    for epoch, label in numbered_labels:
        top = [{"hypothesis": label, "probability": 0.5}]
        stays.add({"epoch": epoch, "time": float(epoch), "status": "ok", "top": top})
    return stays.table(RunOutline(None, period_s=1.0), most).rows


@pytest.mark.parametrize("most", [30, 200])
def test_of_many_stays_the_first_and_the_last_are_listed(most):
    rows = stays_of(zip(range(5000), itertools.cycle("ab")), most)
    assert rows.pop(most // 3) == [f"... and {5000 - most:,} more"]
    starts = [*range(most // 3), *range(5000 - most + most // 3, 5000)]
    assert [row[1] for row in rows] == [f"{start} s" for start in starts]


def test_a_stay_does_not_span_a_long_stop():
    rows = stays_of([(0, "a"), (3, "a"), (3600, "a")], 30)
    assert [row[:3] for row in rows] == [
        ["a", "0 s", "4 s"],
        ["(no record)", "4 s", "3600 s"],
        ["a", "3600 s", "3601 s"],
    ]
