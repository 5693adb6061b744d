"""What `/metrics` offers to Prometheus. Users' names stand only in label values."""

from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from coordinator.report.board import Standing

_COUNTERS = {
    "epochs": ("epochs", "Epochs on record."),
    "skipped": ("skipped_epochs", "Live epochs that were passed over."),
    "degraded": ("degraded_epochs", "Epochs that lacked a node or missed the tolerance."),
    "messages": ("messages", "Vectors that nodes sent to their neighbours."),
    "bytes": ("sent_bytes", "What nodes sent to their neighbours."),
}
_OF_THE_LAST_EPOCH = {
    "time": ("epoch_timestamp_seconds", "When the last epoch began."),
    "heard": ("nodes_heard", "Nodes that had evidence in the last epoch."),
    "radius": ("radius_meters", "Round the estimate, holding 95% of the belief."),
    "error_bound": ("error_bound", "On the last epoch's distance from the centralized posterior."),
    "rounds": ("rounds", "That the last epoch took."),
    "seconds": ("fusion_seconds", "That the last epoch took."),
}


def metrics_of(now: Standing) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Of(now))
    return generate_latest(registry)


class _Of(Collector):
    def __init__(self, now: Standing) -> None:
        self._now = now

    def collect(self) -> Iterator[Metric]:
        now, entry = self._now, self._now.entry or {}
        for key, (name, about) in _COUNTERS.items():
            yield CounterMetricFamily(f"beliefmesh_{name}", about, now.totals.get(key, 0))
        for key, (name, about) in _OF_THE_LAST_EPOCH.items():
            if key in entry:
                yield GaugeMetricFamily(f"beliefmesh_{name}", about, entry[key])
        yield GaugeMetricFamily(
            "beliefmesh_stale", "1 if no epoch has ended lately.", now.is_stale or not entry
        )
        yield GaugeMetricFamily(
            "beliefmesh_misfit", "1 while the sensors contradict each other.", "misfit" in entry
        )
        yield GaugeMetricFamily(
            "beliefmesh_links_down", "Links that a node hears nothing on.", len(now.down)
        )
        states = {name: now.state_of(name) for name in now.inputs.request.names}
        for name, about, values in (
            (
                "node_up",
                "1 if the node is in the mesh.",
                {n: s not in ("lost", "absent", "apart") for n, s in states.items()},
            ),
            (
                "node_silent",
                "1 if its sensor said nothing in the last epoch.",
                {n: n in entry.get("silent", ()) for n in states},
            ),
            (
                "node_suspect",
                "1 while its sensor disagrees with the others.",
                {n: s == "suspect" for n, s in states.items()},
            ),
        ):
            yield _labelled(name, about, "node", values)
        best = entry["top"][0] if entry.get("top") else {}
        if "x" in best:
            yield _labelled(
                "position_meters",
                "The estimate.",
                "axis",
                {axis: best[axis] for axis in "xyz" if axis in best},
            )
        elif "probability" in best:
            likeliest = {top["hypothesis"]: top["probability"] for top in entry["top"]}
            yield _labelled("probability", "Of the likeliest hypotheses.", "hypothesis", likeliest)


def _labelled(name: str, about: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"beliefmesh_{name}", about, labels=[label])
    for text, value in values.items():
        family.add_metric([text], value)
    return family
