"""Fuzzes a reader with atheris: `python -m tests.live.fuzz READER SECONDS`.

A reader may refuse its bytes with its own error. Any other error, or a hang, is a finding.
"""

import contextlib
import sys
import tempfile
from pathlib import Path


def messages():
    import numpy as np

    from coordinator.chores import LineRouter
    from node_agent.errors import InputError
    from node_agent.fusion.sensors.digest import Digester, reading_in
    from node_agent.fusion.sensors.learned import LearnedSensor
    from node_agent.fusion.sensors.placed import PlacedSensor
    from node_agent.fusion.spaces import space_of
    from node_agent.fusion.spaces.grid import Grid
    from node_agent.fusion.spaces.labels import Hypotheses
    from node_agent.live.messages import LiveSource
    from node_agent.live.streams import Stream

    labels, grid = Hypotheses.of(["x", "y"]), space_of(Grid((0, 1, 1), (0, 0, 1)))
    placed = PlacedSensor(grid, "bearing", {"x": 0, "y": 1, "z": 0, "sigma": 1})
    learned = LearnedSensor(labels, np.full(2, 0.5), None, None, {"on": np.ones(2)})
    sources = [
        LiveSource(Stream("-"), labels, sensor, holds_logs, field)
        for sensor, holds_logs in [(placed, True), (learned, True), (None, True), (None, False)]
        for field in ("value", "a.0.b")
    ]
    router = LineRouter(["n", "n,2"], lambda: None, ends_run=False)

    def evidence_of(sensor, value):
        digester = Digester(sensor.reading_rules(), lambda doubt: None)
        digester.add(value, 0)
        return sensor.observe(reading_in(0, digester.close(0, 1.0))).evidence

    def read(data):
        found = False
        with contextlib.suppress(InputError):
            router._addressed(data)
        for source in sources:
            with contextlib.suppress(InputError):
                if (value := source.value_in(data, "n")) is not None:
                    logs = evidence_of(source.sensor, value) if source.sensor else value
                    if logs is None:
                        continue
                    assert logs.shape == (2,) and (logs < np.inf).all()
                    found = True
        return found

    return read, [
        b"-1,5e3",
        b"n,on",
        b'{"node":"n","x":0,"y":"-inf"}',
        b'{"a":[{"b":2}],"value":[1,0]}',
    ]


def times():
    from node_agent.errors import InputError
    from node_agent.files.times import TIME_MAX_NS, TimeReader, as_iso

    def read(data):
        cells = data.decode(errors="replace").split("\n")
        try:
            time_ns = TimeReader(lambda: cells).read(cells[0])
        except InputError:
            return False
        assert 0 <= time_ns <= TIME_MAX_NS
        assert abs(TimeReader(list).read(as_iso(time_ns / 1e9)) - time_ns) < 4000
        return True

    return read, [
        b"2025-03-04T12:00:00.5+01:00",
        b"3/4/25 1:00 PM\n3/14/25",
        b"1.7e12",
        b"1,741,089,600",
    ]


def frames():
    from node_agent.protocol import wire
    from node_agent.protocol.codec import Malformed
    from tests.protocol import test_wire

    decoders = (
        *test_wire.DECODERS[:3],
        lambda frame: wire.decode_rounds(frame, 1),
    )

    def read(data):
        found = False
        for decode in decoders:
            with contextlib.suppress(Malformed):
                decode(data)
                found = True
        return found

    return read, list(test_wire.sample_frames().values())


READERS = {"messages": messages, "times": times, "frames": frames}

if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["node_agent", "coordinator.chores"]):
        reader, samples = READERS[sys.argv[1]]()
    with tempfile.TemporaryDirectory() as corpus:
        for number, sample in enumerate(samples):
            Path(corpus, str(number)).write_bytes(sample)
        atheris.Setup(
            [sys.argv[0], corpus, f"-max_total_time={sys.argv[2]}", "-timeout=20"], reader
        )
        atheris.Fuzz()
