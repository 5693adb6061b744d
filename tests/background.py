"""Fixtures for commands that run while a test goes on."""

import re
import socket
import subprocess

import pytest

from tests.commands import BELIEFMESH, wait_until


class Process:
    """A command in the background, with its output in files."""

    def __init__(self, command, stem, **options):
        self._paths = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._paths[0].open("w") as out, self._paths[1].open("w") as err:
            self.popen = subprocess.Popen(
                list(map(str, command)), stdout=out, stderr=err, **options
            )

    @property
    def stdout(self):
        return self._paths[0].read_text()

    @property
    def stderr(self):
        return self._paths[1].read_text()

    def says(self, pattern):
        """Wait for this to appear in its output."""

        def match():
            has_ended = self.popen.poll() is not None
            found = re.search(pattern, self.stderr + self.stdout)
            assert found or not has_ended, self.stderr
            return found

        return wait_until(match, pattern)

    def ends(self, status=0):
        assert self.popen.wait(120) == status, self.stderr
        assert "Traceback" not in self.stderr, self.stderr
        return self

    @property
    def address(self):
        return self.says(r"listening on (tcp://\S+),")[1]


@pytest.fixture
def start(tmp_path):
    """Starts `beliefmesh ...`, and kills whatever is left of it after the test."""
    started = []

    def start(*arguments, program=BELIEFMESH, **options):
        stem = tmp_path / f"process-{len(started)}"
        started.append(Process([*program, *arguments], stem, **options))
        return started[-1]

    yield start
    for process in started:
        process.popen.kill()
        process.popen.wait()


@pytest.fixture
def coordinate(start, tmp_path):
    """A coordinator on a free port, which writes to out/."""

    def coordinate(topology, *options, listen="tcp://127.0.0.1:0"):
        out = tmp_path / "out"
        return start(
            "coordinate", "--topology", topology, "--listen", listen, "--out", out, *options
        )

    return coordinate


@pytest.fixture
def reserved_address():
    """Held, but not listened on, so that no other test is given the port in the meantime."""
    with socket.socket() as placeholder:
        placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        placeholder.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{placeholder.getsockname()[1]}"
