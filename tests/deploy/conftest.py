import fcntl
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.conftest import ROOT
from tests.needs import need

_ANSWER_S = 30


def _works(*command):
    if not shutil.which(command[0]):
        return False
    return subprocess.run(command, capture_output=True, timeout=_ANSWER_S).returncode == 0


@pytest.fixture(scope="session")
def compose_command():
    """Compose v2 if it is there and else 1.29, once the image holds today's code."""
    need(_works("docker", "info"), "there is no Docker daemon")
    known = (["docker", "compose"], ["docker-compose"])
    command = next((each for each in known if _works(*each, "version")), None)
    need(command, "there is no Docker Compose")
    can_make_base = shutil.which("debootstrap") and os.geteuid() == 0
    need(
        can_make_base or _works("docker", "image", "inspect", "beliefmesh-system"),
        "the offline image needs root and debootstrap",
    )
    script = ROOT / "docker" / "offline_image.py"
    with (Path(tempfile.gettempdir()) / f"beliefmesh-image-{os.geteuid()}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # the tests may run in several processes
        done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return command
