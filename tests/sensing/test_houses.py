"""Made-up houses are struck by faults, and held against a filter that has been told of each."""

from dataclasses import dataclass

import numpy as np
import pytest

from tests.sensing.houses import PIR, House, told_filter
from tests.sensing.inprocess import answers, calibrated, presences, result_of, save_table, suspects

SEEDS = 0, 1, 2


@dataclass
class Evening:
    """A calibrated house, and a visit to each of its rooms."""

    house: House
    folder: object
    rooms: list
    packets: list
    motion: list

    def run(self, rows, told_rows=None, passes_over=lambda name, second: False):
        """Fuses `rows`, and checks the accuracy against that of the filter that was told."""
        log = save_table(self.folder / "evening.csv", "time,node,value", rows)
        result = result_of(self.folder, readings=log, verify=True)
        told = told_filter(self.folder, told_rows or rows, len(self.rooms), passes_over)
        found = {
            e["epoch"]: label for e, label in zip(result["epochs"], answers(result), strict=True)
        }
        at_home = [(second, room) for second, room in enumerate(self.rooms) if room]
        ours = np.mean([found.get(second) == room for second, room in at_home])
        theirs = np.mean([told[second] == room for second, room in at_home])
        assert theirs > 0.6, "the house is too hard to show anything"
        assert ours >= theirs - 0.10
        return result


@pytest.fixture(scope="module", params=SEEDS)
def calibration(request, tmp_path_factory):
    house, folder = House(request.param), tmp_path_factory.mktemp("house")
    rooms = house.tour(seconds=30, laps=2)
    rows = house.packets(rooms) + house.motion([room == "room0" for room in rooms])
    assert len(rows) < 0.8 * 2 * len(rooms) * len(house.receivers), "no receiver is ever deaf"
    calibrated(
        folder / "calibrated",
        topology=str(save_table(folder / "links.csv", "source,target", house.links)),
        readings=save_table(folder / "walk.csv", "time,node,value", rows),
        truth=save_table(folder / "rooms.csv", "time,room", enumerate(rooms)),
        period=1.0,
    )
    return request.param, folder / "calibrated"


@pytest.fixture
def evening(calibration):
    seed, folder = calibration
    house = House(seed)
    house.rng = np.random.default_rng([seed, 1])
    rooms = house.tour(seconds=60, laps=1)
    motion = house.motion([room == "room0" for room in rooms])
    return Evening(house, folder, rooms, house.packets(rooms), motion)


def assert_no_finding(result):
    assert (suspects(result), result["misfit"]) == ([], False)


def test_a_sound_house_raises_no_alarm(evening):
    result = evening.run(evening.packets + evening.motion)
    assert_no_finding(result)
    assert presences(result).count("present") >= 0.98 * len(evening.rooms)


@pytest.mark.parametrize("calibration", [5], indirect=True)
def test_gaps_at_the_edge_of_range_are_evidence_and_no_pause(evening):
    """In one room of this house, no receiver hears more than a third of the time."""
    assert_no_finding(evening.run(evening.packets + evening.motion))


def test_a_dead_receiver_is_named(evening):
    dead = str(evening.house.rng.choice(list(evening.house.receivers)))
    rows = [row for row in evening.packets if row[1] != dead or row[0] < 5] + evening.motion
    result = evening.run(rows, passes_over=lambda name, second: name == dead and second >= 5)
    assert (suspects(result), result["misfit"]) == ([dead], False)


@pytest.mark.parametrize("is_staggered", [False, True])
def test_a_slow_tag(evening, is_staggered):
    phases = {name: place * is_staggered for place, name in enumerate(evening.house.receivers)}

    def is_between_reports(name, second):
        return name != PIR and (second - phases[name]) % 5 != 0

    rows = [row for row in evening.packets if not is_between_reports(row[1], int(row[0]))]
    result = evening.run(rows + evening.motion, passes_over=is_between_reports)
    assert_no_finding(result)
    assert "away" not in presences(result)


def test_a_visitor_at_the_motion_sensor(evening):
    """Someone else moves in the first room all evening, except while the tag's owner sits there."""
    motion = evening.house.motion([room != "room0" for room in evening.rooms])
    assert_no_finding(
        evening.run(evening.packets + motion, passes_over=lambda name, _: name == PIR)
    )


def test_junk_values(evening):
    rng = evening.house.rng
    junk = [(time + 0.1, name, rng.choice([0, 127])) for time, name, _ in evening.packets[::20]]
    sound = evening.packets + evening.motion
    result = evening.run(sound + junk, told_rows=sound)
    assert_no_finding(result)
    counted = sum(sum(entry.get("junk", {}).values()) for entry in result["epochs"])
    assert 0.95 * len(junk) <= counted <= 1.1 * len(junk)


def test_an_absence(evening):
    evening.rooms[120:120] = [None] * 100
    motion = evening.house.motion([room == "room0" for room in evening.rooms])
    result = evening.run(evening.house.packets(evening.rooms) + motion)
    assert_no_finding(result)
    assert set(presences(result)[120:145]) == {"present"}
    assert set(answers(result)[120:145]) == {answers(result)[119]}
    assert set(presences(result)[149:220]) == {"away"}
    assert presences(result)[220:].count("present") >= 0.98 * len(evening.rooms[220:])
