"""Sensors whose places cannot decide get a warning before the start, and sound ones get none."""

import pytest

from coordinator.inputs.loading import load_inputs
from coordinator.inputs.scenario import gather_settings
from tests.conftest import ROOT
from tests.sensing.inprocess import save_table

PLANE, SPACE = "[gaussian]\nmean = [4, 1]\nsigma = 5", "[gaussian]\nmean = [4, 1, 1]\nsigma = 5"
ACROSS, BESIDE = (f"[grid]\nx = [0, 10, 1]\ny = [{low}, 8, 1]" for low in (-8, 0))
LINE = [(0, 0, 0), (5, 0, 0), (10, 0, 0)]
NEARLY_A_SLANTED_LINE = [(0, 0, 0), (3, 4.02, 2), (6, 8, 1), (9, 11.99, 0)]
CEILING = [(0, 0, 3), (10, 0, 3), (10, 8, 3), (0, 8, 3)]
STAGGERED = [(0, 0, 3), (10, 0, 0.3), (10, 8, 3), (0, 8, 0.3)]


@pytest.mark.parametrize("with_evidence", [True, False])
@pytest.mark.parametrize(
    ("space", "model", "places", "warning"),
    [
        (PLANE, "range", LINE, "in a line, so the target's mirror image"),
        (PLANE, "range", LINE[:2], "mirror image"),
        (PLANE, "range", NEARLY_A_SLANTED_LINE, "mirror image"),
        (ACROSS, "rss", LINE, "mirror image"),
        (SPACE, "range", CEILING, "in one plane"),
        (SPACE, "bearing", STAGGERED, "cannot decide the target's height"),
        (PLANE, "range", LINE[:1], "cannot decide a position"),
        (BESIDE, "range", LINE, None),
        (PLANE, "bearing", LINE, None),
        (PLANE, "range", CEILING, None),
        (ACROSS, "rss", CEILING[:3], None),
        (SPACE, "range", STAGGERED, None),
    ],
)
def test_the_warning(tmp_path, said, space, model, places, warning, with_evidence):
    sigma = {"range": 0.15, "rss": 6, "bearing": 2}[model]
    rows = [(node, *place, sigma, 0, -59, 2) for node, place in enumerate(places)]
    save_table(tmp_path / "s.csv", "node,x,y,z,sigma,bias,p0,exponent", rows)
    save_table(tmp_path / "r.csv", "epoch,node,value", [(0, 0, -65 if model == "rss" else 5)])
    (tmp_path / "scenario.toml").write_text(
        f"topology = 'path:4'\n{space}\n[sensors]\nmodel = '{model}'\ntable = 's.csv'\n"
        "readings = 'r.csv'"
    )
    load_inputs(gather_settings(tmp_path), with_evidence=with_evidence)
    doubts = [line for line in said.messages if "mirror" in line or "cannot decide" in line]
    assert [warning in line for line in doubts] == ([True] if warning else [])


@pytest.mark.parametrize("example", ["drone", "tracking", "live"])
def test_the_examples_get_none(said, example):
    load_inputs(gather_settings(ROOT / "examples" / example))
    assert said.messages == []
