"""An entry's words, and the type that says which keys it has."""

import re

import pytest

from coordinator.report.markup import join
from coordinator.results import Entry
from node_agent.epochs import wording
from tests.conftest import ROOT

LABEL = {"top": [{"hypothesis": "hall", "probability": 0.75}]}
CELL = {
    "top": [{"hypothesis": "7", "probability": 0.5, "x": 0.1 + 0.2, "y": 2.0}],
    "radius": 1.234,
}
PLACE = {"top": [{"hypothesis": "(1.5, 2)", "x": 1.5001, "y": 2.0}], "radius": 123.4}
STATE = {"top": [{"hypothesis": "(4)"}]}


def entry(**keys):
    plain = {"epoch": 3, "status": "ok", "top": [], "excluded": []}
    return plain | {"error_bound": 2e-10, "rounds": 8} | keys


@pytest.mark.parametrize(
    ("described", "in_a_line", "in_a_table", "on_a_page"),
    [
        (
            LABEL,
            "hall with probability 0.75",
            "0.750000",
            "Likeliest: hall, with probability 0.7500",
        ),
        (CELL, "(0.3, 2.0) with probability 0.5", "0.500000", "At (0.3, 2), within 1.2 m"),
        (PLACE, "(1.5, 2) within 123 m", "123 m", "At (1.5, 2), within 123 m"),
        (STATE, "(4)", None, "Mean (4)"),
    ],
)
def test_each_kind_of_answer(described, in_a_line, in_a_table, on_a_page):
    one = entry(**described)
    assert wording.one_line(one) == f"epoch 3: {in_a_line}, error at most 2.0e-10 after 8 rounds"
    assert wording.sureness(one) == in_a_table
    assert "".join(wording.headline(one)) == on_a_page


@pytest.mark.parametrize(
    ("keys", "remark", "reason"),
    [
        (LABEL | {"true_label": "hall"}, "", None),
        (LABEL | {"true_label": "attic"}, "the truth is attic", None),
        (CELL | {"position_error": 0.456}, "0.46 m from the truth", None),
        (LABEL | {"status": "degraded", "excluded": ["a", "b"]}, "without a, b", None),
        (
            CELL | {"status": "degraded", "position_error": 1.0},
            "degraded",
            "The tolerance was not reached.",
        ),
        ({"status": "degraded"}, "no node's belief arrived", "No node's belief arrived."),
        (
            {"status": "contradictory"},
            "contradictory: the evidence rules out every hypothesis",
            "The evidence rules out every hypothesis.",
        ),
    ],
)
def test_each_status_is_explained(keys, remark, reason):
    assert wording.remark(entry(**keys)) == remark
    assert wording.reason_for_status(entry(**keys)) == reason


def test_a_page_sets_users_names_apart_and_keeps_them_text():
    one = entry(time=1_700_000_000, heard=1, silent=["<b>", *"abcd"])
    assert join(wording.circumstances(one)) == (
        "2023-11-14 22:13:20 UTC · 1 node heard · silent: "
        "<bdi>&lt;b&gt;</bdi>, <bdi>a</bdi>, <bdi>b</bdi>, <bdi>c</bdi> and 1 more"
    )


def test_the_manual_and_the_type_have_the_same_keys():
    table = (ROOT / "docs/outputs.md").read_text().partition("### Entries")[2]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", table, re.M))
    assert set(re.findall(r"`(\w+)`", first_cells)) == set(Entry.__annotations__)
