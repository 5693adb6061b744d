"""From a sensor's raw values to its reading in each epoch, by the same rules for logs and live."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from beliefmesh import SensorModel
from node_agent.files.evidence import EvidenceFiles
from node_agent.files.sensor_table import SensorFiles, read_sensors
from node_agent.files.wanted import Wanted
from node_agent.fusion.sensors.reading import Reading
from node_agent.fusion.spaces import space_of
from node_agent.fusion.spaces.grid import Grid
from node_agent.live import intake
from node_agent.live.messages import LiveSource
from node_agent.live.streams import Stream
from tests.inputs.reading import sensor_logs

GRID = space_of(Grid((-10, 10, 1), (-10, 10, 1)))
ONLY_A = Wanted(["a"], others_are_errors=True)
RADIO = "a,silence,0.1,0.1\na,mean,-55,-84\na,sigma,2,4"
SWITCH = "a,silence,0.1,0.1\na,is on,0.9,0.2\na,is off,0.1,0.8"


class Compass(SensorModel):
    def expected(self, dx, dy, dz):
        return np.degrees(np.arctan2(dx, dy)) % 360

    def residual(self, reading, expected):
        return np.radians((reading - expected + 180) % 360 - 180)


@pytest.fixture
def learned(write):
    def files(rows, hold_s=0, **more):
        table = write("s.csv", f"node,hold\na,{hold_s}")
        return SensorFiles(
            "learned", table, write("l.csv", f"node,quantity,near,far\n{rows}"), 4.0, **more
        )

    return files


@pytest.fixture
def placed(write):
    def files(model, sigma, hold_s=0, **more):
        table = write("s.csv", f"node,x,y,bias,sigma,hold\na,0,0,0,{sigma},{hold_s}")
        return SensorFiles(model, table, dof=4.0, **more)

    return files


@pytest.fixture
def from_log(write):
    def readings(files, messages, epochs, period_s=1.0):
        rows = "".join(f"{time_s},a,{text}\n" for time_s, text in messages)
        path = write("r.csv", f"time_s,node,value\n{rows}")
        log = EvidenceFiles(None, None, path, files, GRID, period_s).read(ONLY_A)[0]["a"]
        return [log.readings.reading_in(epoch) for epoch in range(epochs)]

    return readings


@pytest.fixture
def from_live(monkeypatch):
    def readings(files, messages, epochs, period_s=1.0):
        """Each epoch is asked for once it has ended. A message may also be a connection's state."""
        sensor = read_sensors(files, GRID, ONLY_A)["a"]
        with monkeypatch.context() as patch:
            patch.setattr(type(sensor), "observe", lambda self, reading: reading)
            taker = intake.Intake(LiveSource(Stream("-"), sensor.space, sensor), "a")
        taker.feed.clock.period_s = period_s
        taker.feed.clock.set(0.0, 0.0, 0.0)
        found, waiting = [], list(messages)
        for epoch in range(epochs):
            while waiting and waiting[0][0] < (epoch + 1) * period_s:
                time_s, text = waiting.pop(0)
                if isinstance(text, bool):
                    taker.feed.set_connected(text, time_s)
                    continue
                with monkeypatch.context() as patch:
                    patch.setattr(intake.time, "monotonic", lambda time_s=time_s: time_s)
                    taker.take(str(text).encode())
            found.append(taker.feed.observation(epoch, is_repeat=False))
        assert found == [taker.feed.observation(e, is_repeat=True) for e in range(epochs)]
        return found

    return readings


@pytest.fixture(params=["from_log", "from_live"])
def read(request):
    return request.getfixturevalue(request.param)


def in_one_epoch(values, epoch=0):
    return [(epoch + (place + 1) / 128, value) for place, value in enumerate(values)]


def picture(readings):
    """A letter for each epoch: new, held, pause, cut off, or a dot for silence."""

    def letter(each):
        if each.value is not None:
            return "h" if each.is_held else "N"
        return "c" if each.is_cut_off else "p" if each.is_pause else "."

    return "".join(map(letter, readings))


def test_the_same_messages_give_the_same_readings_and_warnings_both_ways(
    learned, placed, from_log, from_live, said
):
    seen = []
    for seed in range(24):
        rng = random.Random(seed)
        options = {"hold_s": rng.choice([0, 0, 0.75, 3]), "missing": (127.0,)}
        if seed % 3 == 0:
            files, texts = learned(SWITCH, **options), ["on", "True", "0", "off", "ajar"]
        elif seed % 3 == 1:
            files, texts = learned(RADIO, **options), [-60, -61, -63.5, -70, 0, 127]
        else:
            files, texts = placed("bearing", 2, **options), [359, 1, 2, 358.5, 170, 127]
        steps = rng.choices([1 / 16, 1 / 4, 1, 3, 9], [8, 4, 2, 2, 1], k=80)
        messages = [
            (time_s + 1 / 32, rng.choice([*texts * 3, "unavailable", "Unknown", "null"]))
            for time_s in np.cumsum(steps).tolist()
        ]
        period_s = rng.choice([0.5, 1.0, 2.0])
        epochs = int(messages[-1][0] / period_s) + 20
        both = []
        for way in from_log, from_live:
            said.clear()
            readings = way(files, messages, epochs, period_s)
            both.append(
                (readings, [m.partition("'a' ")[2] for m in said.messages if "learned" in m])
            )
        assert both[0] == both[1], f"seed {seed}"
        seen += both[0][0]
    assert set(picture(seen)) == set("Nhp.") and any(each.junk for each in seen)


@pytest.mark.parametrize(
    ("times_s", "period_s", "expected"),
    [
        ([1, 2, 3, 6], 1, ".NNN..N.."),
        ([0, 5, 10, 20], 1, "NppppNppppNpppppppppNpppppppppp.."),
        ([0], 1, "Npppppppppp.."),
        ([0], 10, "N.."),
        ([0, 100], 20, "N....Nppp.."),
    ],
)
def test_a_silence_is_a_pause_while_recent_gaps_make_it_likely(
    read, learned, times_s, period_s, expected
):
    messages = [(time_s + 0.5, -60) for time_s in times_s]
    assert picture(read(learned(RADIO), messages, len(expected), period_s)) == expected


@pytest.mark.parametrize("word", ["unavailable", "Unknown"])
@pytest.mark.parametrize(("rows", "value"), [(SWITCH, "on"), (RADIO, -60)], ids=["state", "number"])
def test_unavailable_ends_a_hold(read, learned, word, rows, value):
    messages = [(0.5, value), (1.5, value), (2.5, "null"), (4.5, word), (6.5, value)]
    assert picture(read(learned(rows, 3600), messages, 8)) == "NNhh..Nh"


def test_nothing_is_held_while_the_source_is_cut_off(from_live, learned):
    messages = [(0.5, "on"), (2.5, False), (4.5, True)]
    assert picture(from_live(learned(SWITCH, 3600), messages, 7)) == "Nhccchh"


@pytest.mark.parametrize("on, off", [("on", "off"), ("true", "false"), ("1", "0"), ("Yes", "No")])
def test_a_state_has_one_meaning_however_it_is_spelt(read, learned, said, on, off):
    files = learned(SWITCH.replace("is on", f"is {on}").replace("is off", f"is {off}"))
    readings = read(files, [(0.5, "true"), (1.5, "OFF"), (2.5, "1.0")], 3)
    assert [each.value for each in readings] == ["on", "off", "on"] and not said.messages
    assert read_sensors(files, None, ONLY_A)["a"].states["on"].tolist() == [0.9, 0.2]


def test_a_calibration_that_has_both_spellings_adds_them_up(learned):
    files = learned(f"{SWITCH}\na,is true,1,1")
    assert read_sensors(files, None, ONLY_A)["a"].states["on"].tolist() == [0.95, 0.6]


def test_a_state_that_was_never_seen_gets_one_warning(read, learned, said):
    read(learned(SWITCH), [(0.5, "ajar"), (1.5, "Ajar"), (2.5, "unknown")], 3)
    (warning,) = said.messages
    assert "never learned" in warning and "'ajar'" in warning


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([-65, -67, 0, -66, -66], Reading(-66, junk=1)),
        ([127, -80], Reading(-80, junk=1)),
        ([-80, -250], Reading(-80, junk=1)),
        ([0, 0, -70], Reading(-70, junk=2)),
        ([-200, "inf"], Reading(junk=2)),
        ([-50, -60, -70, -80, -95], Reading(-71)),
    ],
)
def test_junk_is_counted_and_not_averaged(read, learned, values, expected):
    assert read(learned(RADIO, missing=(-200.0,)), in_one_epoch(values), 1) == [expected]


def test_junk_is_not_held_and_gaussian_noise_knows_none(read, learned):
    messages = in_one_epoch([-60, -62, 0])
    assert read(learned(RADIO, 5), messages, 2)[1] == Reading(-62, is_held=True)
    assert read(replace(learned(RADIO), dof=None), messages, 1) == [Reading(-122 / 3)]


def test_of_two_possible_readings_the_one_nearer_the_last_is_kept(read, placed):
    messages = [(0.5, 9.0), *in_one_epoch([2.0, 9.1], epoch=1)]
    assert read(placed("range", 0.1), messages, 2)[1] == Reading(9.1, junk=1)


def test_a_placeholder_in_a_wide_table_is_a_gap_and_not_junk(write, placed):
    log = write("r.csv", "epoch,a\n0,-200\n1,3")
    own = sensor_logs("range", placed("range", 1).table, log, ["a"], missing=(-200.0,))["a"]
    assert [own.readings.reading_in(epoch) for epoch in (0, 1)] == [Reading(), Reading(3.0)]


@pytest.mark.parametrize(("model", "sigma"), [("bearing", 2), (f"{__name__}:Compass", 0.04)])
@pytest.mark.parametrize(
    ("values", "mean", "junk"), [([359, 1], 0, 0), ([180, 358, 1, 359, 4], 0.5, 1)]
)
def test_angles_are_averaged_through_the_models_residual(
    read, placed, model, sigma, values, mean, junk
):
    (reading,) = read(placed(model, sigma), in_one_epoch(values), 1)
    assert abs(math.remainder(reading.value - mean, 360)) < 1e-9 and reading.junk == junk


@pytest.mark.parametrize("is_learned", [True, False])
def test_other_units_get_one_warning_and_a_few_outliers_none(
    read, learned, placed, said, is_learned
):
    files, right, wrong = (learned(RADIO), -60, 3) if is_learned else (placed("range", 1), 3, -60)
    read(files, [(e + 0.5, right if e % 10 > 2 else wrong) for e in range(40)], 40)
    assert "units" not in said.text.replace("test_other_units", "")
    read(files, [(epoch + 0.5, wrong) for epoch in range(40)], 40)
    assert said.text.count("in other units") == 1
