import shutil

import pytest


@pytest.fixture
def stored(request, tmp_path):
    """A copy of the folder that the test's module names as `STORED`, which the test may change."""
    return shutil.copytree(request.module.STORED, tmp_path / "stored")
