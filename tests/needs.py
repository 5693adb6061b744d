"""What some tests need of the machine."""

import os

import pytest


def need(is_there, reason):
    """Skip a test that lacks something here. CI installs it, so there the test fails."""
    if not is_there:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
