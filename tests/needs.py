"""What some tests need of the machine."""

import os

import pytest


def need(is_there, reason):
    """Skip a test that lacks something here. In CI nothing may be lacking."""
    if not is_there:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
