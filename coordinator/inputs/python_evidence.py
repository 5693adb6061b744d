"""The evidence that a program hands to `fuse`: one row for each node, or a batch of samples.

A batch is fused as a recording with no motion model, in which each sample is an epoch.
"""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from node_agent.arguments import Arguments, column_labels_of, labels_of
from node_agent.errors import InputError
from node_agent.files.sources import GaussianTerm, Recording, Source
from node_agent.fusion.spaces import Space
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.spaces.labels import Hypotheses
from node_agent.fusion.spaces.linear import Gaussian, Linear
from node_agent.fusion.vectors import Vector, as_vector
from node_agent.names import clean_name, listing, suggestion
from node_agent.node import Evidence, Prior

log = logging.getLogger("beliefmesh")

SAMPLES_MAX = 100_000
BATCH_VALUES_MAX = 20_000_000
"""This limits the samples times the hypotheses, for one node."""


class Batch(NamedTuple):
    """The samples of a batch, in the order of the result."""

    size: int
    names: list[Any] | None
    """This is the index, if the evidence came as DataFrames."""


class PythonEvidence(NamedTuple):
    space: Space
    has_labels: bool
    """Without labels, the hypotheses are only a count."""
    sources: dict[str, Source]
    prior: Vector | None
    batch: Batch | None


class _Given(NamedTuple):
    """One node's evidence as the caller wrote it, and the words for it in a message."""

    values: Any
    what: str


def read_python_evidence(
    graph: nx.Graph, log_likelihoods: Mapping[Any, Evidence], prior: Prior
) -> PythonEvidence:
    """Check all that the caller gave, and make a source for each node that has evidence."""
    given = _by_name(graph, log_likelihoods)
    batch = None if isinstance(prior, Gaussian) else _batch_in(list(given.values()))
    space, has_labels = _space_for(list(given.values()), prior, batch)
    arguments = Arguments(space, has_labels=has_labels)
    sources: dict[str, Source] = {}
    for name, own in given.items():
        if batch is None:
            rows = [arguments.evidence(own.values, own.what)]
        else:
            rows = arguments.evidence_of_samples(_in_order_of(batch, own), own.what)
        if observed := {sample: row for sample, row in enumerate(rows) if row is not None}:
            sources[name] = _source_of(space, observed)
    arguments.warn_of_probabilities("the log-likelihoods")
    if not sources:
        raise InputError("no node has a log-likelihood")
    if batch is not None:
        _check_every_sample_is_observed(batch, sources)
    # A Gaussian prior is already part of its space.
    weights = None if space.terms_need_prior else arguments.prior(prior, "the prior")
    return PythonEvidence(space, has_labels, sources, weights, batch)


def _by_name(graph: nx.Graph, given: Mapping[Any, Evidence]) -> dict[str, _Given]:
    if not isinstance(given, Mapping):
        raise InputError("the log-likelihoods must be a dict, with a vector for each node")
    found: dict[str, _Given] = {}
    for node, values in given.items():
        if (name := clean_name(node)) in found:
            raise InputError(f"the log-likelihood of node {node!r} is given twice")
        if name not in graph and name not in graph.graph.get("left_out", ()):
            raise InputError(f"node {node!r} is not in the graph{suggestion(name, graph)}")
        if values is not None and name in graph:
            found[name] = _Given(values, f"the log-likelihood of node {node!r}")
    if not found:
        raise InputError("no node has a log-likelihood")
    if relays := graph.nodes - map(clean_name, given):
        log.warning("there is no log-likelihood for %s, which will only relay", listing(relays))
    return found


def _shape_of(values: Any) -> tuple[int, ...]:
    try:
        return tuple(np.shape(values))
    except ValueError:  # The rows differ in length, which the check of the values will say.
        return ()


def _batch_in(given: list[_Given]) -> Batch | None:
    """The batch, if any node's evidence is a table. All must then have the same shape."""
    shapes = [_shape_of(each.values) for each in given]
    if (shape := next((each for each in shapes if len(each) == 2), None)) is None:
        return None
    first, (samples, hypotheses) = given[shapes.index(shape)], shape
    if not samples or hypotheses < 2:
        raise InputError(
            f"{first.what} has shape {shape}, but must be one row with a value for each "
            "hypothesis, or a batch with such a row for each sample"
        )
    for own, own_shape in zip(given, shapes, strict=True):
        if own_shape != shape:
            raise InputError(
                f"{own.what} has shape {own_shape}, but {first.what} has {samples:,} samples of "
                f"{hypotheses:,} hypotheses; in a batch, every node has a row for each sample"
            )
    if samples > SAMPLES_MAX or samples * hypotheses > BATCH_VALUES_MAX:
        raise InputError(
            f"a batch of {samples:,} samples of {hypotheses:,} hypotheses is over the limit of "
            f"{SAMPLES_MAX:,} samples and {BATCH_VALUES_MAX:,} values; fuse it in parts"
        )
    frames = (each.values for each in given if _is_frame(each.values))
    return Batch(samples, next((list(frame.index) for frame in frames), None))


def _is_frame(values: Any) -> bool:
    return hasattr(values, "columns") and hasattr(values, "index")


def _in_order_of(batch: Batch, own: _Given) -> Any:
    """A DataFrame's rows go by its index, so that a shuffled one still meets its own samples."""
    if batch.names is None or not _is_frame(own.values) or list(own.values.index) == batch.names:
        return own.values
    row_of = {sample: row for row, sample in enumerate(own.values.index)}
    if len(row_of) < batch.size or row_of.keys() != set(batch.names):
        raise InputError(
            f"{own.what} has another index than the first DataFrame, so its samples cannot be "
            "matched; if they are in the same order, pass .reset_index(drop=True) of each"
        )
    return own.values.iloc[[row_of[sample] for sample in batch.names]]


def _space_for(given: list[_Given], prior: Prior, batch: Batch | None) -> tuple[Space, bool]:
    """With whether it has labels. Those are the first that the evidence, or else the prior, has."""
    if isinstance(prior, Gaussian):
        return GaussianSpace.of(Gaussian(prior.mean, prior.covariance)), False
    first, what = given[0]
    if isinstance(first, Linear):
        raise InputError("Linear readings need prior=Gaussian(mean, covariance)")
    read_labels = labels_of if batch is None else column_labels_of
    offered = [*(read_labels(each.values) for each in given), labels_of(prior)]
    if (labels := next(filter(None, offered), None)) is not None:
        are_numbers = set(labels) == set(range(len(labels)))
        return Hypotheses.of(len(labels) if are_numbers else labels), True
    if batch is not None:
        return Hypotheses(np.shape(first)[1]), False
    shown = np.ma.getdata(first) if hasattr(first, "filled") else first
    return Hypotheses(as_vector(shown, None, what).size), False


def _source_of(space: Space, rows: dict[int, Any]) -> Source:
    if isinstance(space, GaussianSpace):
        return GaussianTerm(space, *space.term(rows[0]))
    return Recording.of(space, rows)


def _check_every_sample_is_observed(batch: Batch, sources: Mapping[str, Source]) -> None:
    observed = np.concatenate([source.epochs for source in sources.values()])
    if (masked := np.setdiff1d(np.arange(batch.size), observed)).size:
        raise InputError(f"no node has a log-likelihood in row {masked[0]} of the batch")
