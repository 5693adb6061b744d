"""What the readers return, as plain values that a test can compare."""

import pytest

from coordinator.inputs.topology import load_topology
from node_agent.errors import InputError
from node_agent.files.evidence import EvidenceFiles
from node_agent.files.priors import read_prior
from node_agent.files.sensor_table import SensorFiles
from node_agent.files.wanted import Wanted
from node_agent.fusion.spaces import space_of
from node_agent.fusion.spaces.grid import Grid

GRID = Grid((0.0, 4.0, 1.0), (-1.0, 1.0, 0.5), 1.5)


def refusal(read, *arguments, **options):
    with pytest.raises(InputError) as raised:
        read(*arguments, **options)
    return str(raised.value)


def links(path):
    return pairs(load_topology(path, connected=False).edges)


def pairs(edges):
    return {frozenset(map(str, edge)) for edge in edges}


def likelihoods(path, names=("a", "b"), option="log_likelihoods", period=None):
    """{node: {epoch: {hypothesis: log-likelihood}}}"""
    sources, _ = EvidenceFiles(**{option: path}, period_s=period).read(
        Wanted(names, others_are_errors=True)
    )
    return {
        name: {
            epoch: dict(zip(source.hypotheses.labels, row.tolist(), strict=True))
            for epoch in range(source.span[0], min(source.span[1], source.span[0] + 100))
            if (row := source.log_likelihood(epoch)) is not None
        }
        for name, source in sources.items()
    }


def prior(path):
    hypotheses, weights = read_prior(path)
    return dict(zip(hypotheses.labels, weights.tolist(), strict=True))


def sensor_logs(model, table, readings, names=("a", "b"), period=None, **more):
    files = EvidenceFiles(
        None, None, readings, SensorFiles(model, table, **more), space_of(GRID), period
    )
    return files.read(Wanted(names, others_are_errors=True))[0]
