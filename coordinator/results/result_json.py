"""Writes result.json, whose keys docs/outputs.md explains."""

import json
from collections.abc import Iterable, Mapping
from typing import Any, TextIO

from coordinator.results.checkpoint import FORMAT, Checkpoint
from coordinator.results.events import Process
from coordinator.results.scores import Scores
from coordinator.results.tally import Tally
from coordinator.supervision.request import RunRequest


def tuning_of(request: RunRequest) -> dict[str, Any]:
    """Gather the method's name and figures for the whole graph. Some depend on the method."""
    tuned, network = request.tuned, request.network
    size = {"nodes": network.count, "links": network.link_count}
    return {"method": tuned.method, **size, **tuned.details, "rate": tuned.rate}


def head_of(
    command: str, request: RunRequest, saved: Checkpoint, tally: Tally, smoothed: Scores | None
) -> dict[str, Any]:
    """Gather every key of result.json except `epochs`. `smoothed` scores the smoothed track."""
    run = saved.agreed.run
    head = {
        "format": FORMAT,
        "command": command,
        "complete": saved.is_finished,
        "plan": tuning_of(request),
        "nodes": [vars(saved.processes.get(name) or Process(name)) for name in saved.names],
        "lost": [vars(loss) for loss in saved.lost],
        "failed_links": saved.failed_links,
        "rewirings": saved.rewirings,
        "suspects": [vars(suspect) for suspect in saved.findings.suspects],
        "misfit": saved.findings.misfit is not None,
    }
    optional = {
        "advice": saved.findings.advice,
        "period": run.period_s,
        "skipped": tally.skipped if run.is_live else None,
        "junk": dict(tally.junk) if run.has_sensors else None,
        **tally.scores.as_json(),
        "smoothed": None if smoothed is None else _known(smoothed.as_json()),
    }
    return head | _known(optional)


def _known(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def write(file: TextIO, head: dict[str, Any], entry_lines: Iterable[bytes]) -> None:
    """Write the head and then the entries. These are copied one by one, so memory stays flat."""
    file.write(json.dumps(head, allow_nan=False).removesuffix("}") + ', "epochs": [')
    separator = "\n"
    for line in entry_lines:
        file.write(separator + line.decode())
        separator = ",\n"
    file.write("]}\n")
