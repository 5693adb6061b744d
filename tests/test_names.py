"""The wording that messages share."""

from node_agent.names import counted


def test_a_count_agrees_with_its_noun():
    assert [counted(n, "round") for n in (0, 1, 1200)] == ["0 rounds", "1 round", "1,200 rounds"]
    assert counted(1, "hypothesis", "hypotheses") == "1 hypothesis"
    assert counted(2, "hypothesis", "hypotheses") == "2 hypotheses"
