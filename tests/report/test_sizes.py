"""Large runs make small pages, which say what they leave out."""

import tracemalloc

import numpy as np
import pytest

from coordinator.report.page import write_report
from node_agent.fusion.spaces.grid import Grid
from tests.report.records import CONTRADICTORY, made_up, steps, words

BYTES_MAX = 10_000_000


def noise(count, epochs):
    """Over four decades, which is the hardest picture to compress."""
    random = np.random.default_rng(0)
    for _ in range(epochs):
        weights = 10 ** random.uniform(-4, 0, count)
        yield weights / weights.sum()


@pytest.mark.parametrize(
    ("topology", "said"),
    [
        ("scale-free:1000,2", "1,996 links"),
        ("circulant:1000,60", "thinned to 8,000 of 29,001"),
        ("circulant:10000,8", "thinned to 20,000 of 30,001"),
    ],
)
def test_many_nodes(tmp_path, topology, said):
    report = made_up(tmp_path, 3, noise(3, 1), topology=topology, method="tree")
    assert report.stat().st_size < BYTES_MAX
    assert said in words(report)


def test_a_thousand_epochs_can_all_be_stepped_through(tmp_path):
    report = made_up(tmp_path, Grid((0, 59, 1), (0, 39, 1)), noise(2400, 1000))
    assert report.stat().st_size < BYTES_MAX
    assert steps(report) == [(epoch, "ok") for epoch in range(1000)]


def test_epochs_too_heavy_for_the_page_are_thinned(tmp_path):
    report = made_up(tmp_path, [f"{n}{'&' * 99}" for n in range(200)], noise(200, 1000))
    assert report.stat().st_size < BYTES_MAX
    assert f"thinned to {len(steps(report)):,} of 1,000" in words(report)
    assert steps(report)[-1] == (999, "ok")


def test_thinning_keeps_the_epoch_that_went_wrong(tmp_path):
    posteriors = (CONTRADICTORY if epoch == 7777 else [0.5, 0.5] for epoch in range(20_000))
    report = made_up(tmp_path, 2, posteriors)
    assert report.stat().st_size < BYTES_MAX
    assert "thinned to 1,000 of 20,000" in words(report)
    assert [step for step in steps(report) if step[1] != "ok"] == [(7777, "contradictory")]


@pytest.mark.parametrize(
    ("hypotheses", "said"),
    [
        (1_000_000, "12 likeliest of 1,000,000"),
        (Grid((0, 999, 1), (0, 999, 1)), "thinned to 500 × 500 pixels"),
        (Grid((0, 999_999, 1), (0, 0, 1)), "thinned to 1,000 × 1 pixels"),
    ],
)
def test_a_million_hypotheses_are_read_an_epoch_at_a_time(tmp_path, hypotheses, said):
    def measure(record, _):
        record.finish(None)
        tracemalloc.start()
        try:
            write_report(record, tmp_path)
            assert tracemalloc.get_traced_memory()[1] < 4 * 8_000_000
        finally:
            tracemalloc.stop()

    report = made_up(tmp_path, hypotheses, noise(1_000_000, 5), ending=measure)
    assert report.stat().st_size < BYTES_MAX
    assert said in words(report)
    (tmp_path / "posterior.npy").unlink()


def test_bars_of_many_hypotheses_are_the_likeliest_and_the_rest_is_summed(tmp_path):
    posterior = np.full(1000, 0.3 / 998)
    posterior[[700, 31]] = 0.5, 0.2
    shown = words(made_up(tmp_path, 1000, [posterior]))
    assert "700 50.0% 31 20.0% 0 <0.1% 1 <0.1%" in shown
    assert f"988 others {0.3 * 988 / 998:.1%}" in shown
