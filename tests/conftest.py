import logging
import os
from pathlib import Path

import pytest

# As the command line does, and before numpy loads. Idle BLAS threads spin, and slow other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest_plugins = ["tests.background", "tests.broker", "tests.browser"]

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings and topologies.

    It is not part of the project, so no clone has it, and its tests skip without it even in CI.
    """
    folder = Path(os.environ.get("BELIEFMESH_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"there are no real recordings at {folder}; set BELIEFMESH_DATA")
    return folder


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
