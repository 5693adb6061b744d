"""A run's result as plain text. Users' names pass through no markup."""

from collections.abc import Iterator, Sequence
from typing import Any

from coordinator.results import Entry, RunRecorder
from node_agent.names import listing

_EPOCHS_SHOWN = 10
_BAR_WIDTH = 30
_LABEL_WIDTH_MAX = 40


def print_summary(record: RunRecorder) -> None:
    sections = (_plan(record), _epochs(record), _totals(record))
    print("\n\n".join(text for lines in sections if (text := "\n".join(lines))))


def _plan(record: RunRecorder) -> Iterator[str]:
    plan = record.plan
    facts = [f"{plan['nodes']:,} nodes", f"{plan['links']:,} links"]
    facts.append(f"{record.agreed.hypotheses.count:,} hypotheses")
    tuning = [f"{key} {plan[key]:.6g}" for key in ("rho", "step") if key in plan]
    for key, noun in (("self_loops", "self-loops"), ("deleted_links", "links deleted")):
        if plan.get(key):
            tuning.append(f"{plan[key]:,} {noun}")
    tuning.append(f"rate {plan['rate']:.4f}" if plan["rate"] else "exact")
    yield f"{', '.join(facts)}; {plan['method']}: {', '.join(tuning)}"
    if "why" in plan:
        yield f"auto: {plan['why']}"


def _epochs(record: RunRecorder) -> Iterator[str]:
    count = record.tally.epochs
    if count == 1:
        (entry,) = record.entries()
        rows = [
            [_label(top), f"{top['probability']:.6f}", "#" * round(_BAR_WIDTH * top["probability"])]
            for top in entry["top"]
        ]
        yield from _table(["hypothesis", "probability", ""], rows) if rows else [_remark(entry)]
        for part in entry.get("other_parts", []):
            best = f"{_label(part['top'][0])}" if part["top"] else "contradictory"
            yield f"apart from these, {listing(part['nodes'])}: {best}"
    elif count:
        ends = _EPOCHS_SHOWN // 2
        rows = [
            _row(entry) if not ends <= place < count - ends else ["..."]
            for place, entry in enumerate(record.entries())
            if place <= ends or place >= count - ends
        ]
        yield from _table(["epoch", "likeliest", "probability", "rounds", "bound", ""], rows)


def _row(entry: Entry) -> list[str]:
    if not entry["top"]:
        return [str(entry["epoch"]), "-", "-", "-", "-", _remark(entry)]
    best = entry["top"][0]
    figures = f"{best['probability']:.6f}", str(entry["rounds"]), f"{entry['error_bound']:.1e}"
    return [str(entry["epoch"]), _label(best), *figures, _remark(entry)]


def _label(top: dict[str, Any]) -> str:
    label: str = f"({top['x']:.10g}, {top['y']:.10g})" if "x" in top else top["hypothesis"]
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
    return "" if entry["status"] == "ok" else "degraded"


def _totals(record: RunRecorder) -> Iterator[str]:
    tally, settings = record.tally, record.inputs.request.settings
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
    if tally.imprecise:
        yield f"the tolerance of {settings.tolerance:g} was missed in {tally.imprecise:,} epochs"
    for lost in record.lost:
        yield f"lost: {lost}"
    if tally.excluded:
        firsts = [f"{name} (first in epoch {epoch})" for name, epoch in tally.excluded.items()]
        yield f"left out: {listing(firsts)}"
    if settings.out:
        yield f"results: {settings.out / 'result.json'}, {settings.out / 'report.html'}"


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    lines = [header, *rows]
    widths = [max(len(line[c]) for line in lines if c < len(line)) for c in range(len(header))]
    for line in lines:
        yield ("  " + "  ".join(map(str.ljust, line, widths))).rstrip()
