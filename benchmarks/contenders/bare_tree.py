"""The floor for `tree`: sums go up a breadth-first tree, and the total comes down."""

import sys

import networkx as nx
import numpy as np

from benchmarks.contenders.bare import BareLinks
from benchmarks.contenders.trial import Trial, normalized

trial, rank = Trial.given(), int(sys.argv[2])
tree = nx.bfs_tree(nx.Graph(dict(enumerate(trial.neighbours))), 0)
parents, children = list(tree.predecessors(rank)), list(tree.successors(rank))
values, rounds = trial.log_likelihood(rank), 2 * nx.dag_longest_path_length(tree)
links = BareLinks(trial, rank, parents + children)


def fuse() -> tuple[np.ndarray, int]:
    total = sum(links.receive(children), start=values)
    if parents:
        links.send(parents, total)
        (total,) = links.receive(parents)
    links.send(children, total)
    return normalized(total), rounds


trial.measure(rank, fuse)
links.close()
