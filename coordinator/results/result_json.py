"""Writes result.json, whose keys docs/outputs.md explains."""

import json
from collections.abc import Iterable
from typing import Any, TextIO

from coordinator.results.checkpoint import FORMAT, Checkpoint
from coordinator.results.events import Process
from coordinator.results.tally import Tally
from coordinator.supervision.request import RunRequest


def tuning_of(request: RunRequest) -> dict[str, Any]:
    """Gather the method's name and figures for the whole graph. Some depend on the method."""
    tuned, network = request.tuned, request.network
    size = {"nodes": network.count, "links": network.link_count}
    return {"method": tuned.method, **size, **tuned.details, "rate": tuned.rate}


def head_of(command: str, request: RunRequest, saved: Checkpoint, tally: Tally) -> dict[str, Any]:
    """Gather every key of result.json except `epochs`."""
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
    }
    return head | {key: value for key, value in optional.items() if value is not None}


def write(file: TextIO, head: dict[str, Any], entry_lines: Iterable[bytes]) -> None:
    """Write the head and then the entries. These are copied one by one, so memory stays flat."""
    file.write(json.dumps(head, allow_nan=False).removesuffix("}") + ', "epochs": [')
    separator = "\n"
    for line in entry_lines:
        file.write(separator + line.decode())
        separator = ",\n"
    file.write("]}\n")
