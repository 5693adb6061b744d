"""What `/metrics` offers to Prometheus. Users' names stand only in label values."""

from collections.abc import Iterator, Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from coordinator.report.board import Standing
from coordinator.results import Entry
from node_agent.epochs.entries import has_answer
from node_agent.fusion.presence import Presence

_COUNTERS = {
    "epochs": ("epochs", "Epochs on record."),
    "skipped": ("skipped_epochs", "Live epochs that were passed over."),
    "degraded": ("degraded_epochs", "Epochs that lacked a node or missed the tolerance."),
    "messages": ("messages", "Vectors that nodes sent to their neighbours."),
    "bytes": ("sent_bytes", "What nodes sent to their neighbours."),
}


def metrics_of(now: Standing) -> bytes:
    registry = CollectorRegistry()
    registry.register(_StandingCollector(now))
    return generate_latest(registry)


class _StandingCollector(Collector):
    def __init__(self, now: Standing) -> None:
        self._now = now

    def collect(self) -> Iterator[Metric]:
        now, entry = self._now, self._now.entry
        if entry is not None and "presence" in entry:
            states = {each: each == entry["presence"] for each in get_args(Presence)}
            yield _labelled("presence", "1 for the target's presence now.", "presence", states)
        for key, (name, about) in _COUNTERS.items():
            yield CounterMetricFamily(f"beliefmesh_{name}", about, now.totals.get(key, 0))
        if entry is not None:
            yield from _figures_of(entry)
        is_stale = entry is None or now.is_stale
        has_misfit = entry is not None and "misfit" in entry
        yield _gauge("stale", "1 if no epoch has ended lately.", is_stale)
        yield _gauge("misfit", "1 while the sensors contradict each other.", has_misfit)
        yield _gauge("links_down", "Links that a node hears nothing on.", len(now.down))
        yield from _node_states(now)
        if entry is not None and has_answer(entry):
            yield from _answer_of(entry)


def _figures_of(entry: Entry) -> Iterator[Metric]:
    for name, about, value in (
        ("epoch_timestamp_seconds", "When the last epoch began.", entry.get("time")),
        ("nodes_heard", "Nodes that had evidence in the last epoch.", entry.get("heard")),
        (
            "error_bound",
            "On the last epoch's distance from the centralized posterior.",
            entry["error_bound"],
        ),
        ("rounds", "That the last epoch took.", entry["rounds"]),
        ("fusion_seconds", "That the last epoch took.", entry["seconds"]),
    ):
        if value is not None:
            yield _gauge(name, about, value)


def _node_states(now: Standing) -> Iterator[Metric]:
    states = {name: now.state_of(name) for name in now.inputs.request.names}
    silent_names = now.entry.get("silent", []) if now.entry else []
    up = {name: state not in ("lost", "absent", "apart") for name, state in states.items()}
    silent = {name: name in silent_names for name in states}
    suspect = {name: state == "suspect" for name, state in states.items()}
    yield _labelled("node_up", "1 if the node is in the mesh.", "node", up)
    yield _labelled(
        "node_silent", "1 if its sensor said nothing in the last epoch.", "node", silent
    )
    yield _labelled(
        "node_suspect", "1 while its sensor disagrees with the others.", "node", suspect
    )


def _answer_of(entry: Entry) -> Iterator[Metric]:
    best = entry["top"][0]
    if "radius" in entry:
        yield _gauge(
            "radius_meters", "Round the estimate, holding 95% of the belief.", entry["radius"]
        )
    if "x" in best:
        position = {"x": best["x"], "y": best["y"]}
        if "z" in best:
            position["z"] = best["z"]
        yield _labelled("position_meters", "The estimate.", "axis", position)
    elif "probability" in best:
        likeliest = {top["hypothesis"]: top["probability"] for top in entry["top"]}
        yield _labelled("probability", "Of the likeliest hypotheses.", "hypothesis", likeliest)


def _gauge(name: str, about: str, value: float) -> Metric:
    return GaugeMetricFamily(f"beliefmesh_{name}", about, value)


def _labelled(name: str, about: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"beliefmesh_{name}", about, labels=[label])
    for text, value in values.items():
        family.add_metric([text], value)
    return family
