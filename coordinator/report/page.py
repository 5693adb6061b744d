"""report.html: one file that opens offline. docs/report.md describes what it shows."""

import base64
import hashlib
from importlib import resources
from pathlib import Path

import numpy as np

from coordinator.inputs.loading import Inputs
from coordinator.report.answers import title
from coordinator.report.convergence import convergence_section
from coordinator.report.layout import sensor_positions
from coordinator.report.markup import Content, Html, join, tag
from coordinator.report.overview import cost_section, header, run_section
from coordinator.report.posterior import posterior_sections
from coordinator.report.topology import topology_section
from coordinator.results import RunRecorder
from coordinator.results.folder import REPORT_FILE
from node_agent.files.writing import replacing


def write_report(record: RunRecorder, out: Path) -> None:
    """Write report.html into `out`, the folder that holds the record's other files."""
    sensors = sensor_positions(record)
    with np.errstate(all="ignore"):
        body = [
            header(record),
            posterior_sections(record, out, sensors),
            cost_section(record),
            tag("div.pair", topology_section(record, sensors), convergence_section(record, out)),
            run_section(record),
        ]
    last = record.tally.last[-1] if record.tally.last else None
    script = "stepper.js" if record.epochs_kept > 1 else None
    with replacing(out / REPORT_FILE) as file:
        file.write(document(title("beliefmesh report", last), body, script, record.inputs))


def document(
    tab_title: str,
    body: Content,
    script_name: str | None,
    inputs: Inputs,
    may_reach: str = "'none'",
) -> str:
    """Make a page whose policy forbids all other scripts, and any request beyond `may_reach`."""
    script = join(_asset("times.js"), _asset(script_name) if script_name else None)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
        f"script-src 'sha256-{digest}'; connect-src {may_reach}"
    )
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", tab_title),
        tag("link", rel="icon", href="data:,"),
        tag("style", _asset("style.css")),
    )
    body = tag(
        "body", body, tag("script", script), data_zone="log" if inputs.times_lack_zone else None
    )
    page = f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"
    # An argument that is not UTF-8 reaches the command as surrogates, which no file can hold.
    return page.encode(errors="replace").decode()


def _asset(name: str) -> Html:
    return Html(resources.files(__package__).joinpath(name).read_text("utf-8"))
