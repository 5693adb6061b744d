"""What live messages and addresses mean, and what becomes of those that mean nothing."""

import math
from dataclasses import replace

import pytest

from node_agent.epochs.feeds import feed_of_readings
from node_agent.errors import InputError
from node_agent.fusion.sensors.placed import PlacedSensor
from node_agent.fusion.spaces import space_of
from node_agent.fusion.spaces.grid import Grid
from node_agent.fusion.spaces.labels import Hypotheses
from node_agent.limits import LIVE_MESSAGES_MAX
from node_agent.live.intake import Intake
from node_agent.live.messages import LiveSource
from node_agent.live.streams import Stream
from tests.live import fuzz

STDIN, LABELS = Stream("-"), Hypotheses.of(["fire", "clear"])
GRID = space_of(Grid((0, 9, 1), (0, 0, 1)))
SENSOR = PlacedSensor(GRID, "range", {"x": 0, "y": 0, "z": 0, "bias": 0, "sigma": 1})


@pytest.mark.parametrize(
    ("payload", "field", "value"),
    [
        (b" -71\r", "value", -71),
        (b'"2,5"', "value", 2.5),
        (b'{"id": "tag", "rssi": -60.5, "distance": 3}', "distance", 3),
        (b'{"a": {"b": [1, 4]}}', "a.b.1", 4),
        (b'{"a.b": 5, "a": {"b": 6}}', "a.b", 5),
        (b'{"value": null}', "value", None),
        (b"Unknown", "value", "unavailable"),
        (b'{"value": NaN}', "value", None),
        (b'{"node": "other", "value": 1}', "value", None),
    ],
)
def test_a_reading(payload, field, value):
    assert LiveSource(STDIN, GRID, SENSOR, field=field).value_in(payload, "a") == value


@pytest.mark.parametrize(
    "payload",
    [b'{"clear": 0, "FIRE": 1, "battery": 80}', b'{"value": {"fire": 1, "clear": 0}}', b"[1, 0]"],
)
def test_likelihoods_go_by_label(payload):
    assert LiveSource(STDIN, LABELS, None, holds_logs=False).value_in(payload, "a").tolist() == [
        0,
        -math.inf,
    ]


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b'{"fire": -1}', "no value for 'clear'"),
        (b'{"fire": NaN, "clear": 0}', "NaN"),
        (b'{"fire": true, "clear": 0}', "where a number belongs"),
        (b"\xff", "not UTF-8"),
        (b"[" * 100_000, "not valid JSON"),
        (b" " * 2_000_000, "over the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_messages_are_dropped_and_counted_without_flooding_the_log(said, payload, cause):
    intake = Intake(LiveSource(STDIN, LABELS, None), "a")
    for _ in range(64):
        intake.take(payload)
    assert "(64 so far)" in said.messages[-1] and cause in said.messages[-1]
    assert len(said.messages) < 10


def feed_at_time_0(**more):
    feed = feed_of_readings(replace(SENSOR, **more).reading_rules(), lambda each: each.value, print)
    feed.clock.period_s = 1.0
    feed.clock.set(0.0, 0.0, 0.0)
    return feed


def test_a_flood_counts_once_and_its_surplus_is_dropped():
    feed = feed_at_time_0()
    assert [feed.add(2.0, 0.5) for _ in range(LIVE_MESSAGES_MAX + 5)].count(False) == 5
    assert feed.add(7.0, 1.5)
    assert [feed.observation(epoch, is_repeat=False) for epoch in range(3)] == [2, 7, None]


def test_a_value_stands_for_its_hold_and_never_changes_an_epoch_that_was_fused():
    feed = feed_at_time_0(hold_s=2)
    feed.add(1.0, 0.2), feed.add(3.0, 0.7)
    assert [feed.observation(epoch, is_repeat=False) for epoch in range(4)] == [2, 3, 3, None]
    feed.add(9.0, 3.9)
    assert [feed.observation(epoch, is_repeat=False) for epoch in (3, 4)] == [None, 9]


def test_a_password_in_an_address_is_refused_and_not_repeated():
    for text in "mqtt://me:secret@host/t", "mqtt://me:sec/ret@host/t", "mqtt:/me:secret@host":
        with pytest.raises(InputError) as raised:
            Stream.parse(text, "--readings")
        assert "sec" not in str(raised.value)


def test_a_name_is_no_wildcard():
    stream = Stream.parse("mqtts://me%40home@[::1]/home/{node}/+/#", "")
    assert (stream.user, stream.host, stream.port) == ("me@home", "::1", 8883)
    assert stream.topic_for("hall/door") == "home/hall/door/+/#"
    with pytest.raises(InputError, match="wildcards"):
        stream.topic_for("+")


@pytest.mark.parametrize("reader", fuzz.READERS)
def test_the_fuzzers_samples_are_read(reader):
    read, samples = fuzz.READERS[reader]()
    assert [read(sample) for sample in samples].count(True) == len(samples) > 3
    assert not read(b"\xff\xfe")
