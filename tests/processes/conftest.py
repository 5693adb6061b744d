import contextlib

import psutil
import pytest


@pytest.fixture(autouse=True)
def nothing_outlives_its_test():
    before = set(psutil.Process().children())
    yield
    new = set(psutil.Process().children()) - before
    left = [process for process in new if "multiprocessing" not in " ".join(process.cmdline())]
    for process in left:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    assert not left
