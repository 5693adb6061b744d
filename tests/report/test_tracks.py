"""The report's switch between the filtered track and the smoothed one."""

from tests import oracle
from tests.report.records import simulated, table, words


def test_the_switch_shows_either_track_at_the_same_epoch(page, tmp_path):
    epochs = [{0: [0, 0.5], 1: [0, 0]}] * 2 + [{0: [6, 0], 1: [0, 0]}] * 2
    (tmp_path / "scenario.toml").write_text("topology = 'path:2'\n[motion]\nstay = 0.95")
    evidence = table(tmp_path / "in.csv", ["hall", "bed"], epochs)
    page.open(simulated(tmp_path, tmp_path, log_likelihoods=evidence, smooth=True), width=380)
    page.one("#previous").click()
    page.one("#previous").click()
    for track, file, stays in [
        ("smoothed", "smoothed.csv", ["hall"]),
        ("filtered", "estimates.csv", ["bed", "hall"]),
        ("smoothed", "smoothed.csv", ["hall"]),
    ]:
        page.one(f"#{track}").click()
        row = oracle.rows_of(tmp_path / file)[1]
        assert page.each("#switch [aria-pressed=true]") == [track.title()]
        assert page.each("#stays h2, #posterior h2") == [f"Stays, {track}", f"Belief, {track}"]
        assert page.each("#stays bdi") == stays
        assert page.one("#figures h3").text == "Epoch 1 ok"
        assert page.facts("#figures")["Likeliest"] == row["hypothesis"] == stays[0]
        assert page.each("#bars .best td:last-child") == [f"{float(row['probability']):.1%}"]
        page.one("#next").click()
        assert page.one("#figures h3").text == "Epoch 2 ok"
        page.one("#previous").click()
    assert page.each("html", "element.scrollWidth <= element.clientWidth") == [True]


def test_a_run_that_is_not_smoothed_has_no_switch(tmp_path):
    evidence = table(tmp_path / "in.csv", ["hall", "bed"], [{0: [0, 1], 1: [0, 0]}] * 2)
    said = words(simulated(tmp_path, topology="path:2", log_likelihoods=evidence))
    assert "Belief" in said and "filtered" not in said.lower()
