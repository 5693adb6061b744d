"""Presence and health in a flat of three rooms, on a grid and for a Gaussian."""

import math

import numpy as np
import pytest

from beliefmesh import Node
from coordinator.simulator import Weather
from node_agent.errors import InputError
from tests import oracle
from tests.commands import beliefmesh
from tests.sensing.inprocess import answers, calibrated, presences, result_of, save_table, suspects

LEVELS = {"kitchen": (-55, -72, -84), "lounge": (-72, -55, -74), "bed": (-85, -74, -55)}
NEVER_WALKED = -83, -84, -82
WALK = [room for room in LEVELS for _ in range(40)]


def packets(stays, seed=0, every=1, heard=lambda name, second: True):
    """`stays` has a room, some levels or None for each second. Weak packets are often lost."""
    rng, rows = np.random.default_rng(seed), []
    for second, stay in enumerate(stays):
        for name, level in zip("klb", LEVELS.get(stay, stay), strict=True) if stay else ():
            for part in 0.2, 0.5, 0.8:
                value = round(level + rng.normal(0, 4))
                if value > -85 and second % every == 0 and heard(name, second):
                    rows.append((second + part, name, value))
    return [*rows, (0, "k", "n/a"), (len(stays) - 1, "k", "n/a")]


def motion(are_moving):
    return [(second, "pir", "on" if each else "off") for second, each in enumerate(are_moving)]


def calibrate_flat(folder, walk, more_rows=()):
    rows = [*packets([None if room == "away" else room for room in walk]), *more_rows]
    links = [("k", "l"), ("l", "b"), ("b", "k"), ("k", "pir")]
    calibrated(
        folder / "flat",
        topology=str(save_table(folder / "links.csv", "source,target", links)),
        readings=save_table(folder / "walk.csv", "time,node,value", rows),
        truth=save_table(folder / "rooms.csv", "time,room", enumerate(walk)),
        period=1.0,
    )
    return folder / "flat"


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    return calibrate_flat(tmp_path_factory.mktemp("flat"), WALK)


@pytest.fixture(scope="module")
def flat_with_away(tmp_path_factory):
    return calibrate_flat(tmp_path_factory.mktemp("away"), (WALK + ["away"] * 40) * 2)


@pytest.fixture
def run(tmp_path):
    def run(scenario, rows, **flags):
        log = save_table(tmp_path / "log.csv", "time,node,value", rows)
        return result_of(scenario, readings=log, **{"verify": True} | flags)

    return run


def test_a_tag_that_leaves_stays_in_its_room_until_it_is_away_and_then_returns(run, flat):
    result = run(flat, packets(["lounge"] * 20 + [None] * 600 + ["bed"] * 5))
    assert presences(result) == ["present"] * 49 + ["away"] * 571 + ["present"] * 5
    assert answers(result)[:49] == ["lounge"] * 49
    assert answers(result)[620:] == ["bed"] * 5
    assert max(entry["top"][0]["probability"] for entry in result["epochs"][300:620]) < 0.8
    assert (suspects(result), result["misfit"]) == ([], False)


@pytest.mark.parametrize(
    ("flags", "epochs"), [({}, 30), ({"away_after": 4.5}, 5), ({"period": 20.0}, 3)]
)
def test_a_tag_that_was_never_heard_is_unknown_until_it_is_away(run, flat, flags, epochs):
    found = presences(run(flat, packets([None] * 100), **flags))
    assert found == ["unknown"] * (epochs - 1) + ["away"] * (len(found) - epochs + 1)


@pytest.mark.parametrize("seconds", [0, -1, math.nan, 1e12])
def test_an_impossible_away_after_is_refused(run, flat, seconds):
    with pytest.raises(InputError, match=r"away[-_]after"):
        run(flat, packets(WALK), away_after=seconds)


def test_a_dead_receiver_is_a_suspect_and_does_not_cost_its_room(run, flat):
    rows = packets(
        ["kitchen"] * 120, heard=lambda name, second: name != "k" or not 20 <= second < 110
    )
    result = run(flat, rows)
    assert set(answers(result)) == {"kitchen"}
    assert suspects(result) == ["k"]
    assert [e["epoch"] for e in result["epochs"] if "suspects" in e][-1] == 109


def test_a_receiver_that_is_out_of_range_is_no_suspect(run, flat):
    result = run(flat, packets(["bed"] * 200, heard=lambda name, second: name != "k" or second < 2))
    assert (set(answers(result)), suspects(result)) == ({"bed"}, [])


@pytest.mark.parametrize("scenario", ["flat", "flat_with_away"])
def test_a_slow_tag_is_nearly_as_good(run, request, scenario):
    result = run(request.getfixturevalue(scenario), packets(WALK * 2, seed=1, every=5))
    assert np.mean(np.array(answers(result)) == WALK * 2) >= 0.95
    assert set(presences(result)) == {"present"}


def test_a_users_own_away_label_keeps_working(run, flat_with_away):
    result = run(flat_with_away, packets(["lounge"] * 20 + [None] * 60 + ["bed"] * 10))
    assert answers(result)[23:80] == ["away"] * 57
    assert answers(result)[81:] == ["bed"] * 9
    assert presences(result)[49:80] == ["away"] * 31


def test_a_room_that_was_never_walked_is_unknown_and_a_misfit(run, flat):
    result = run(flat, packets(["lounge"] * 20 + [NEVER_WALKED] * 40 + ["lounge"] * 20))
    assert set(presences(result)[25:60]) == {"unknown"}
    assert set(presences(result)[:20] + presences(result)[65:]) == {"present"}
    assert result["misfit"] and "never saw" in result["advice"]
    assert suspects(result) == []


def test_metres_for_a_model_that_learned_dbm_are_unknown(run, flat):
    result = run(flat, packets([(1.5, 4.0, 7.0)] * 4))
    assert set(presences(result)) == {"unknown"}
    assert "units" in result["advice"]


def test_the_radios_decide_against_a_motion_sensor_that_was_always_right(run, tmp_path):
    walk = WALK * 2
    flat = calibrate_flat(tmp_path, walk, motion(room == "kitchen" for room in walk))
    stays = ["lounge"] * 40 + ["kitchen"] * 40 + [None] * 60
    result = run(flat, packets(stays) + motion(room != "kitchen" for room in stays))
    assert answers(result)[:40] + answers(result)[42:100] == ["lounge"] * 40 + ["kitchen"] * 58
    assert presences(result)[109:] == ["away"] * 31, "the motion sensor kept the tag at home"


def test_every_node_has_the_same_presence_on_a_bad_network(run, flat):
    stays = ["lounge"] * 10 + [NEVER_WALKED] * 10 + [None] * 35 + ["bed"] * 5
    seen = []

    def note(entries, closed):
        seen.extend([r.sensing.presence for r in each.parts[0].reports.values()] for each in closed)

    expected = presences(run(flat, packets(stays)))
    run(flat, packets(stays), method="urw", weather=Weather(0.1, 0.01, 3), readers=[note])
    assert set(expected) == {"present", "unknown", "away"}
    assert seen == [[each] * 4 for each in expected]


def test_no_finding_rests_on_an_unfinished_sum(run, flat):
    result = run(flat, packets([NEVER_WALKED] * 30), method="urw", rounds=1, verify=False)
    assert (suspects(result), result["misfit"]) == ([], False)


def test_a_program_gets_the_presence_of_its_mesh(flat, start, tmp_path):
    log = save_table(tmp_path / "log.csv", "time,node,value", packets(["bed"] * 2 + [None] * 3))
    options = ["--listen", "tcp://127.0.0.1:0", "--away-after", 2, "--out", tmp_path / "out"]
    hub = start("coordinate", flat, *options)
    joining = ["--coordinator", hub.address, "--scenario", flat, "--readings", log]
    nodes = [start("node", name, *joining) for name in "klb"]
    with Node("pir", coordinator=hub.address, hypotheses=["lounge", "bed", "kitchen"]) as node:
        beliefs = [node.fuse(None) for _ in range(5)]
    for process in (*nodes, hub):
        process.ends()
    expected = ["present"] * 3 + ["away"] * 2
    assert [belief.presence for belief in beliefs] == expected
    assert beliefs[2].posterior.argmax() == 1
    assert [row["presence"] for row in oracle.rows_of(tmp_path / "out/estimates.csv")] == expected


def test_bare_likelihoods_have_no_presence(tmp_path):
    table = save_table(tmp_path / "logs.csv", "node,a,b", [(0, 0, -1), (1, 0, -1)])
    options = ["--topology=path:2", "--log-likelihoods", table, "--out", tmp_path / "out"]
    assert "presence" not in beliefmesh("simulate", *options, "--json").stdout.split('"plan"')[1]
    assert "presence" not in (tmp_path / "out/estimates.csv").read_text()


# No four are on one circle, as ranges that are all scaled can then fit another place exactly.
ANCHORS = {"a": (0, 0), "b": (10, 0), "c": (10, 6), "d": (0, 10), "e": (8, 14)}
SPACES = {
    "grid": "[grid]\nx = [0, 10, 0.5]\ny = [0, 10, 0.5]",
    "gaussian": "[gaussian]\nmean = [3, 4]\nsigma = 1",
}


@pytest.fixture(params=SPACES)
def site(request, tmp_path):
    save_table(
        tmp_path / "s.csv",
        "node,x,y,z,bias,sigma",
        [(n, *at, 0, 0, 0.4) for n, at in ANCHORS.items()],
    )
    save_table(tmp_path / "links.csv", "source,target", ["ab", "bc", "cd", "de"])
    (tmp_path / "scenario.toml").write_text(
        f"topology = 'links.csv'\nperiod = 1\n{SPACES[request.param]}\n[motion]\nsigma = 0.2\n"
        "[sensors]\nmodel = 'range'\nnoise = 'student'\ntable = 's.csv'"
    )
    return tmp_path


def ranges(seconds, spoilt=lambda name, metres: metres):
    return [(t, n, spoilt(n, math.dist((3, 4), at))) for t in seconds for n, at in ANCHORS.items()]


def test_a_position_stands_until_the_target_is_away(run, site):
    result = run(site, ranges([*range(20), 80]))
    assert presences(result) == ["present"] * 49 + ["away"] * 31 + ["present"]
    best = [entry["top"][0] for entry in result["epochs"][:49]]
    assert max(math.dist((each["x"], each["y"]), (3, 4)) for each in best) < 0.1


def test_ranges_in_feet_fit_no_position(run, site):
    result = run(site, ranges(range(20), lambda name, metres: metres / 0.3048))
    assert set(presences(result)) == {"unknown"}
    assert result["misfit"]


def test_one_broken_anchor_among_several_leaves_the_target_present(run, site):
    result = run(site, ranges(range(30), lambda name, metres: metres + 30 * (name == "c")))
    assert set(presences(result)) == {"present"}
    assert suspects(result) == ["c"]
