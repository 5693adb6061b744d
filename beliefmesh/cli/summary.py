"""A run's result as plain text. Users' names pass through no markup."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

from coordinator.results import Entry, RunRecorder
from coordinator.results.advice import cheaper_method
from node_agent.files.times import as_shown
from node_agent.names import listing

OUT_SHOWN_AS = "BELIEFMESH_OUT_SHOWN_AS"
"""In a container: where the user finds the `--out` folder."""
_BAR_WIDTH = 30
_LABEL_WIDTH_MAX = 40


def print_summary(record: RunRecorder, file: TextIO, *, has_files: bool = True) -> None:
    totals = [*_totals(record), *_troubles(record)]
    if record.settings.out and has_files:
        out = Path(os.environ.get(OUT_SHOWN_AS) or record.settings.out)
        totals.append(f"results: {out / 'result.json'}, {out / 'report.html'}")
    sections = (_plan(record), _epochs(record), totals)
    print("\n\n".join(text for lines in sections if (text := "\n".join(lines))), file=file)


def _plan(record: RunRecorder) -> Iterator[str]:
    plan = record.plan
    facts = [f"{plan['nodes']:,} nodes", f"{plan['links']:,} links"]
    facts.append(str(record.agreed.run.space))
    tuning = [f"{key} {plan[key]:.6g}" for key in ("rho", "step") if key in plan]
    for key, noun in (("self_loops", "self-loops"), ("deleted_links", "links deleted")):
        if plan.get(key):
            tuning.append(f"{plan[key]:,} {noun}")
    tuning.append(f"rate {plan['rate']:.4f}" if plan["rate"] else "exact")
    yield f"{', '.join(facts)}; {plan['method']}: {', '.join(tuning)}"
    if "why" in plan:
        yield f"auto: {plan['why']}"


def _epochs(record: RunRecorder) -> Iterator[str]:
    tally = record.tally
    if tally.epochs == 1 and "mean" not in tally.first[0]:
        (entry,) = tally.first
        rows = [
            [_label(top), f"{top['probability']:.6f}", "#" * round(_BAR_WIDTH * top["probability"])]
            for top in entry["top"]
        ]
        yield from _table(["hypothesis", "probability", ""], rows) if rows else [_remark(entry)]
        for part in entry.get("other_parts", []):
            best = f"{_label(part['top'][0])}" if part["top"] else "contradictory"
            yield f"apart from these, {listing(part['nodes'])}: {best}"
    elif tally.epochs:
        later = [entry for entry in tally.last if entry["epoch"] > tally.first[-1]["epoch"]]
        gap = [["..."]] * (tally.epochs > len(tally.first) + len(later))
        is_gaussian = record.agreed.run.space.terms_need_prior
        header = ["time" if record.agreed.run.period_s else "epoch"]
        header += ["mean", "95% within"] if is_gaussian else ["likeliest", "probability"]
        rows = [*map(_row, tally.first), *gap, *map(_row, later)]
        yield from _table([*header, "rounds", "bound", ""], rows)


def _row(entry: Entry) -> list[str]:
    when = as_shown(entry["time"]) if "time" in entry else str(entry["epoch"])
    if not entry["top"]:
        return [when, "-", "-", "-", "-", _remark(entry)]
    best = entry["top"][0]
    if "probability" in best:
        sureness = f"{best['probability']:.6f}"
    else:
        sureness = f"{entry['radius']:.3g} m" if "radius" in entry else "-"
    return [
        when,
        _label(best),
        sureness,
        str(entry["rounds"]),
        f"{entry['error_bound']:.1e}",
        _remark(entry),
    ]


def _label(top: dict[str, Any]) -> str:
    label: str = (
        f"({top['x']:.10g}, {top['y']:.10g})"
        if "x" in top and "probability" in top
        else top["hypothesis"]
    )
    return label if len(label) <= _LABEL_WIDTH_MAX else f"{label[: _LABEL_WIDTH_MAX - 3]}..."


def _remark(entry: Entry) -> str:
    if entry["status"] == "contradictory":
        return "contradictory: the evidence rules out every hypothesis"
    if not entry["top"]:
        return "no node's belief arrived"
    if entry["excluded"]:
        return f"without {listing(entry['excluded'], 4)}"
    if "position_error" in entry and entry["status"] == "ok":
        return f"{entry['position_error']:.2f} m from the truth"
    if (
        entry.get("true_label") not in (None, entry["top"][0]["hypothesis"])
        and entry["status"] == "ok"
    ):
        return f"the truth is {entry['true_label']}"
    return "" if entry["status"] == "ok" else "degraded"


def _totals(record: RunRecorder) -> Iterator[str]:
    tally = record.tally
    epochs = f"{tally.epochs:,} epochs, " if tally.epochs != 1 else ""
    yield (
        f"{epochs}{tally.rounds:,} round{'s' * (tally.rounds != 1)}, {tally.messages:,} messages, "
        f"{tally.bytes / 1e6:,.2f} MB, {tally.seconds:.3g} s"
    )
    if tally.error_bound is not None:
        yield f"error bound: {tally.error_bound:.1e} (total variation, worst node)"
    if tally.verified_error is not None:
        yield f"distance from the centralized posterior: {tally.verified_error:.1e}"
    if tally.median_error is not None:
        yield f"median position error: {tally.median_error:.3f} m"
    if tally.accuracy is not None:
        yield f"right in {tally.accuracy:.1%} of the {tally.labelled:,} epochs with a true label"
    if advice := cheaper_method(record):
        yield advice


def _troubles(record: RunRecorder) -> Iterator[str]:
    tally, settings, saved = record.tally, record.settings, record.saved
    for suspect in saved.findings.suspects:
        yield f"suspect: {suspect.name}, from epoch {suspect.epoch}: {suspect.why}"
    if saved.findings.misfit:
        yield f"misfit: {saved.findings.misfit}"
    if tally.skipped:
        yield f"passed over: {tally.skipped:,} epochs"
    if tally.imprecise:
        yield f"the tolerance of {settings.tolerance:g} was missed in {tally.imprecise:,} epochs"
    for lost in record.lost:
        yield f"lost: {lost}"
    if tally.excluded:
        firsts = [f"{name} (first in epoch {epoch})" for name, epoch in tally.excluded.items()]
        yield f"left out: {listing(firsts)}"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    lines = [header, *rows]
    widths = [max(len(line[c]) for line in lines if c < len(line)) for c in range(len(header))]
    for line in lines:
        yield ("  " + "  ".join(map(str.ljust, line, widths))).rstrip()
