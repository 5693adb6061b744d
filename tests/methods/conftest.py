import pytest

from topologies import spectra


@pytest.fixture
def as_if_large(monkeypatch):
    """Take the sparse path on graphs small enough for dense iteration to check it."""
    monkeypatch.setattr(spectra, "DENSE_NODES_MAX", 0)
