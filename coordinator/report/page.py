"""report.html: one file that opens offline. docs/report.md describes what it shows."""

import base64
import hashlib
from importlib import resources
from pathlib import Path

from coordinator.report.convergence import convergence_section
from coordinator.report.layout import sensor_positions
from coordinator.report.markup import Html, tag
from coordinator.report.overview import header, run_section
from coordinator.report.posterior import posterior_section
from coordinator.report.topology import topology_section
from coordinator.results import RunRecorder
from coordinator.results.folder import POSTERIOR_FILE, REPORT_FILE, replacing


def write_report(record: RunRecorder, out: Path) -> None:
    """Write report.html into `out`, the folder that holds the record's other files."""
    posteriors, sensors = out / POSTERIOR_FILE, sensor_positions(record.inputs)
    script = _asset("stepper.js")
    body = tag(
        "body",
        header(record),
        posterior_section(record, posteriors, sensors),
        tag("div.pair", topology_section(record, sensors), convergence_section(record, posteriors)),
        run_section(record),
        tag("script", script) if record.tally.epochs > 1 else None,
    )
    page = f"<!doctype html>\n{tag('html', _head(script), body, lang='en')}\n"
    with replacing(out / REPORT_FILE) as file:
        # An argument that is not UTF-8 reaches the command as surrogates, which no file can hold.
        file.write(page.encode(errors="replace").decode())


def _head(script: str) -> Html:
    """The policy has the browser refuse any request, and any script but ours."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
        f"script-src 'sha256-{digest}'"
    )
    return tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", "beliefmesh report"),
        tag("link", rel="icon", href="data:,"),
        tag("style", _asset("style.css")),
    )


def _asset(name: str) -> Html:
    return Html(resources.files(__package__).joinpath(name).read_text("utf-8"))
