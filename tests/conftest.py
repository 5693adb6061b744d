import os
from pathlib import Path

import pytest

# As the command line does, and before numpy loads. Idle BLAS threads spin, and slow other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest_plugins = ["tests.background"]

ROOT = Path(__file__).resolve().parent.parent


def need(is_there, reason):
    """Skip a test that lacks something here. In CI nothing may be lacking."""
    if not is_there:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings and topologies, which is not part of the project."""
    folder = Path(os.environ.get("BELIEFMESH_DATA", ROOT.parent / "shared" / "data"))
    need(folder.is_dir(), f"there are no real recordings at {folder}; set BELIEFMESH_DATA")
    return folder
