"""Where a run has clock times, its errors and warnings cite those, and no epoch's number."""

from node_agent.epochs.wording import one_line, span_in_words
from node_agent.fusion.run import RunOutline
from tests.commands import beliefmesh

NOON = 1_741_089_600  # 2025-03-04T12:00:00Z


def simulate(write, rows, *flags, status):
    table = write("t.csv", "\n".join(["time,node,fire,clear", *rows]))
    given = ["--topology", "path:2", "--period", 0.1, "--log-likelihoods", table]
    said = beliefmesh("simulate", *given, *flags, status=status).stderr
    assert str(NOON) not in said
    return said


def test_a_contradiction_and_a_gap_have_their_times(write):
    rows = [f"{NOON},0,-1,0", f"{NOON + 110},0,-inf,0", f"{NOON + 110},1,0,-inf"]
    said = simulate(write, rows, "--method", "tree", status=2)
    assert "rules out every hypothesis at 2025-03-04 12:01:50 UTC" in said
    assert "its epochs run from 2025-03-04 12:00:00 UTC to 2025-03-04 12:01:50 UTC" in said


def test_the_loss_of_all_data_has_its_time(write):
    said = simulate(write, [f"{NOON},0,-1,0"], "--kill", "0@0", status=1)
    assert "every node with data was lost, at 2025-03-04 12:00:00 UTC" in said


def test_a_nodes_line_for_a_contradiction_keeps_its_start():
    line = one_line({"epoch": NOON, "time": NOON, "top": []})
    assert line.startswith(f"epoch {NOON}: contradictory evidence")
    assert line.endswith(", at 2025-03-04 12:00:00 UTC")


def test_an_epoch_beyond_any_date_is_given_in_seconds():
    run = RunOutline(None, period_s=1.0)
    assert span_in_words(run, (0, 10**15 + 1)) == "from 0 s to 1e+15 s"
