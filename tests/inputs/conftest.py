import logging

import pytest


@pytest.fixture
def write(tmp_path):
    """Saves text, as UTF-8, or bytes. Returns the path."""

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def said(caplog, monkeypatch):
    """The log, whatever an earlier test of the command line has done to it."""
    log = logging.getLogger("beliefmesh")
    monkeypatch.setattr(log, "handlers", [])
    monkeypatch.setattr(log, "propagate", True)
    monkeypatch.delenv("BELIEFMESH_ENCODING", raising=False)
    caplog.set_level(logging.WARNING, "beliefmesh")
    return caplog
