"""An entry's words, and the type that says which keys it has."""

import re

import pytest

from coordinator.report.markup import join
from coordinator.results import Entry
from node_agent.epochs import phrases, wording
from tests.conftest import ROOT

LABEL = {"top": [{"hypothesis": "hall", "probability": 0.75}]}
CELL = {
    "top": [{"hypothesis": "7", "probability": 0.5, "x": 0.3, "y": 2.0}],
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
            "75.0%",
            "Likeliest: hall, with probability 75.0%",
        ),
        (CELL, "(0.3, 2.0) with probability 0.5", "50.0%", "At (0.3, 2), within 1.2 m"),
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
        (LABEL, "", None),
        (CELL | {"position_error": 0.456, "presence": "away"}, "", None),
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


@pytest.mark.parametrize(
    ("described", "place"), [(LABEL, "in hall"), (CELL, "at (0.3, 2)"), (PLACE, "at (1.5, 2)")]
)
def test_only_a_present_target_has_an_answer(described, place):
    present = entry(**described, presence="present")
    assert wording.one_line(present) == wording.one_line(entry(**described))
    assert "".join(wording.headline(present)).startswith(f"Present {place}, with")
    elsewhere = {"top": [{"hypothesis": "attic", "probability": 0.98}], "epoch": 40}
    away = entry(**elsewhere, presence="away")
    assert wording.one_line(away, present) == (
        f"epoch 40: away: no sensor hears the target; it was last present {place} in epoch 3"
    )
    unknown = entry(**elsewhere, presence="unknown", misfit=True)
    assert wording.one_line(unknown) == "epoch 40: unknown: no hypothesis explains the readings"
    for each in away, unknown:
        assert wording.headline(each) == [each["presence"].title()]
        assert list(dict(wording.details(each, None, present))) == ["Last present", "That was"]
        assert wording.answer_of_part(each) == each["presence"]


@pytest.mark.parametrize(
    ("value", "as_probability", "as_share"),
    [
        (0, "<0.1%", "0%"),
        (4.3e-5, "<0.1%", "<0.1%"),
        (0.0012, "0.1%", "0.1%"),
        (0.9988, "99.9%", "99.9%"),
        (0.99996, ">99.9%", ">99.9%"),
        (1, ">99.9%", "100%"),
    ],
)
def test_a_percentage_is_never_rounded_to_all_or_nothing(value, as_probability, as_share):
    assert (phrases.probability(value), phrases.share(value)) == (as_probability, as_share)


def test_a_page_sets_users_names_apart_and_keeps_them_text():
    one = entry(time=1_700_000_000, heard=1, silent=["<b>", *"abcd"])
    assert join(wording.circumstances(one)) == (
        '<time data-time="2023-11-14T22:13:20Z" data-form="full">2023-11-14 22:13:20 UTC</time>'
        " · 1 node heard · silent: "
        "<bdi>&lt;b&gt;</bdi>, <bdi>a</bdi>, <bdi>b</bdi>, <bdi>c</bdi> and 1 more"
    )


def test_the_manual_and_the_type_have_the_same_keys():
    table = (ROOT / "docs/outputs.md").read_text().partition("### Entries")[2]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", table, re.M))
    assert set(re.findall(r"`(\w+)`", first_cells)) == set(Entry.__annotations__)
