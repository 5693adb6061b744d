"""All nodes' update rules stepped together in one process, for experiments and plots."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from coordinator.methods.tuning import TunedMethod
from node_agent.fusion.rules import RULES, Neighbourhood, Rule
from node_agent.fusion.vectors import Vector
from topologies.matrices import neighbours


def rules_in_lockstep(tuned: TunedMethod, x0: Sequence[Vector] | Vector) -> Iterator[list[Rule]]:
    """The nodes' rules after 0, 1, 2, ... rounds."""
    network = tuned.network
    rules = []
    for node, start in enumerate(x0):
        around = neighbours(network.links, node)
        degrees = tuple(network.degrees[around].tolist())
        place = Neighbourhood(tuple(around.tolist()), degrees, network.max_degree)
        rules.append(RULES[tuned.rule](place, start, tuned.parameters(node)))
    for round_ in itertools.count(1):
        yield rules
        sent = {node: out[1] for node, rule in enumerate(rules) if (out := rule.outgoing(round_))}
        for rule in rules:
            rule.advance(round_, [sent[sender] for sender in rule.senders(round_)])


def estimates_in_lockstep(tuned: TunedMethod, x0: Sequence[Vector] | Vector) -> Iterator[Vector]:
    """Every node's estimate of the sum, N x K, after 0, 1, 2, ... rounds."""
    for rules in rules_in_lockstep(tuned, x0):
        yield np.array([rule.estimate() for rule in rules])
