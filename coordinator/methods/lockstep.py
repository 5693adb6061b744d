"""All nodes' update rules stepped together in one process, for experiments and plots."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from coordinator.methods.design import Design
from node_agent.rules import RULES, Neighbourhood, Rule
from node_agent.vectors import Vector
from topologies.matrices import neighbours


def rules_in_lockstep(design: Design, x0: Sequence[Vector] | Vector) -> Iterator[list[Rule]]:
    """The nodes' rules after 0, 1, 2, ... rounds."""
    network = design.network
    rules = []
    for node, start in enumerate(x0):
        around = neighbours(network.links, node)
        degrees = tuple(network.degrees[around].tolist())
        place = Neighbourhood(tuple(around.tolist()), degrees, network.max_degree)
        rules.append(RULES[design.rule](place, start, design.parameters(node)))
    for round_ in itertools.count(1):
        yield rules
        sent = {node: out[1] for node, rule in enumerate(rules) if (out := rule.outgoing(round_))}
        for rule in rules:
            rule.advance(round_, [sent[sender] for sender in rule.senders(round_)])


def estimates_in_lockstep(design: Design, x0: Sequence[Vector] | Vector) -> Iterator[Vector]:
    """Every node's estimate of the sum, N x K, after 0, 1, 2, ... rounds."""
    for rules in rules_in_lockstep(design, x0):
        yield np.array([rule.estimate() for rule in rules])
