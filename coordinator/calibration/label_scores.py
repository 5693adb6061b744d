"""Fuses epochs over labels as the mesh would, and scores the answers as a run does."""

from collections.abc import Mapping
from typing import NamedTuple, cast

from coordinator.results.entries import add_true_label
from coordinator.results.scores import Scores
from node_agent.epochs.entries import Entry
from node_agent.fusion.certificate import EXACT
from node_agent.fusion.filter import update
from node_agent.fusion.presence import Presence
from node_agent.fusion.run import Run
from node_agent.fusion.spaces import Space
from node_agent.fusion.spaces.base import Terms
from node_agent.fusion.vectors import Vector


class Answer(NamedTuple):
    posterior: Vector
    presence: Presence


def answers_of(run: Run, epochs: list[int], sums: Terms) -> dict[int, Answer]:
    found = update(run, None, None, epochs, sums, EXACT)
    rows = zip(epochs, found.beliefs.posteriors, found.judgements, strict=True)
    return {epoch: Answer(posterior, judgement.presence) for epoch, posterior, judgement in rows}


def label_scores(space: Space, answers: Mapping[int, Answer], truth: Mapping[int, str]) -> Scores:
    scores = Scores()
    for epoch, (posterior, presence) in answers.items():
        entry = cast(Entry, {**space.describe(posterior), "presence": presence})
        add_true_label(entry, space, posterior, truth[epoch])
        scores.add(entry)
    return scores
