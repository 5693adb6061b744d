"""Times that could be read in two ways: clock changes, short years and counts with no unit."""

import random
from datetime import UTC, date, datetime, time, timedelta, timezone

import openpyxl
import pytest

from node_agent.files.tables import Table
from node_agent.files.timeline import Timeline
from tests.inputs.reading import refusal, sensor_logs

SENSORS = "node,x,y,z,bias,sigma\na,0,0,0,0,1\nb,1,1,0,0,1"
# When the clocks went back, with the hours ahead of UTC until then.
BERLIN = datetime(2025, 10, 26, 1, tzinfo=UTC), 2
NEW_YORK = datetime(2024, 11, 3, 6, tzinfo=UTC), -4
SYDNEY = datetime(2025, 4, 5, 16, tzinfo=UTC), 11
CAIRO = datetime(2024, 10, 31, 21, tzinfo=UTC), 3


@pytest.fixture
def epochs(write):
    """Read a log, and return the epochs of node a."""

    def epochs(rows, heading="time", period=1.0):
        text = "\n".join([f"{heading},node,value", *(f"{when},{name},1" for when, name in rows)])
        logs = sensor_logs("range", write("s.csv", SENSORS), write("r.csv", text), period=period)
        return logs["a"].epochs.tolist()

    return epochs


def night(place, step_s=60, reach_s=7200, form="%Y-%m-%d %H:%M:%S"):
    """The rows of two sensors, as a local clock stamps them round its change."""
    change, ahead = place
    rows = []
    for offset_s in range(-reach_s, reach_s, step_s):
        zone = timezone(timedelta(hours=ahead if offset_s < 0 else ahead - 1))
        local = (change + timedelta(seconds=offset_s)).astimezone(zone)
        rows += [(local.strftime(form), name) for name in "ab"]
    return rows


def by_sensor(rows):
    return sorted(rows, key=lambda row: row[1])


@pytest.mark.parametrize("arranged", [list, by_sensor, reversed])
@pytest.mark.parametrize("place", [BERLIN, NEW_YORK, SYDNEY, CAIRO])
def test_an_hour_that_comes_twice_is_refused(epochs, place, arranged):
    assert "the clocks go back" in refusal(epochs, arranged(night(place)))


@pytest.mark.parametrize(
    ("step_s", "reach_s", "line"), [(1, 10, 22), (60, 7200, 242), (1800, 7200, 10)]
)
def test_the_refusal_names_the_line_of_the_step(epochs, step_s, reach_s, line):
    message = refusal(epochs, night(BERLIN, step_s, reach_s))
    assert f"r.csv, line {line}: the time goes back" in message
    assert "to 2025-10-26 02:00:00" in message


@pytest.mark.parametrize("step_s", [60, 3600])
def test_once_sorted_that_hour_gets_a_warning(epochs, said, step_s):
    epochs(sorted(night(BERLIN, step_s)))
    assert "the hour from 2025-10-26 02:00:00 has twice the usual rows" in said.text


def test_with_zones_that_night_is_read_whole(epochs, said):
    start = int(BERLIN[0].timestamp()) - 7200
    assert epochs(night(BERLIN, form="%Y-%m-%dT%H:%M:%S%z")) == [*range(start, start + 14400, 60)]
    assert not said.text


@pytest.mark.parametrize("day", [datetime(2025, 10, 26), datetime(2025, 6, 3)])
@pytest.mark.parametrize("minutes", [range(120, 180), range(300)])
def test_mere_disorder_raises_no_alarm(epochs, said, day, minutes):
    rows = [(day + timedelta(minutes=minute), name) for minute in minutes for name in "ab"]
    late = rows[:20] + rows[22:60] + rows[20:22] + rows[60:]
    shuffled = [random.Random(seed).sample(rows, len(rows)) for seed in range(5)]
    for each in by_sensor(rows), rows[::-1], late, *shuffled:
        assert len(epochs(each)) == len(minutes)
    assert not said.text


@pytest.mark.parametrize(
    ("heading", "cell", "has_zones"),
    [
        ("time", "2025-03-04 12:00", False),
        ("time", "20250304T120000", False),
        ("time", "2025-03-04T12:00:00Z", True),
        ("time", "2025-03-04 12:00 UTC", True),
        ("time", "2025-03-04 12:00+01:00", True),
        ("Time (UTC)", "2025-03-04 12:00", True),
        ("time", "1741089600", True),
        ("time", "12.5", None),
        ("epoch", "12", None),
    ],
)
def test_a_timeline_says_whether_its_times_had_zones(write, heading, cell, has_zones):
    table = Table.read(write("t.csv", f"{heading},x\n{cell},1"), ["x"])
    timeline = Timeline(table, 1.0)
    timeline.moment(table.first_row())
    assert timeline.has_zones is has_zones


def unix(*fields):
    return datetime(*fields, tzinfo=UTC).timestamp()


@pytest.mark.parametrize("day", [date(2025, 3, 4), datetime(2025, 3, 4), "2025-03-04 00:00:00"])
def test_a_workbook_may_have_a_date_cell_and_a_time_cell(write, tmp_path, day):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "node", "value"])
    for clock in time(0, 0), timedelta(hours=9, seconds=1), time(12, 0, 2, 500_000):
        book.active.append([day, clock, "a", 1])
    book.save(tmp_path / "r.xlsx")
    logs = sensor_logs("range", write("s.csv", SENSORS), tmp_path / "r.xlsx", period=1.0)
    assert (logs["a"].epochs - unix(2025, 3, 4)).tolist() == [0, 32_401, 43_202]


def test_a_short_year_that_could_be_at_either_end_gets_a_message(epochs, said):
    message = refusal(epochs, [("25-03-14 12:00", "a")])
    assert "line 2: in '25-03-14 12:00' the year could be 2025 or 2014; write dates" in message
    assert epochs([("14.03.25 12:00", "a")]) == [unix(2025, 3, 14, 12)]
    assert "could be 2014 or 2025, and is read as 2025" in said.text


@pytest.mark.parametrize(
    "days",
    [("25-03-14", "25-03-15"), ("14-03-25", "15-03-25"), ("25/03/14", "25/03/15"), ("3/14/25",)],
)
def test_other_rows_may_show_where_a_short_year_is(epochs, said, days):
    found = epochs([(f"{day} 12:00", "a") for day in days])
    assert found == [unix(2025, 3, 14, 12), unix(2025, 3, 15, 12)][: len(days)]
    assert "year" not in said.text


@pytest.mark.parametrize("start_s", [0, 2, 12, 95, 150, 1700, 5000, 200_000])
def test_nanoseconds_since_a_start_need_their_unit_named(epochs, start_s):
    rows = [(start_s * 10**9 + step * 250_000_000, "a") for step in range(48)]
    assert "head the column time_ns" in refusal(epochs, rows, "%time")
    assert epochs(rows, "time_ns") == [*range(start_s, start_s + 12)]


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_a_sparse_log_of_unix_times_is_not_doubted(epochs, per_second):
    seconds = [1_741_089_600 + 30_000 * step for step in range(5)]
    assert epochs([(second * per_second, "a") for second in seconds]) == seconds
