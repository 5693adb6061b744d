"""The top and the foot of the page: the answer, what went wrong, the cost, and the command."""

from collections.abc import Iterator

from coordinator.report.answers import circumstances, headline
from coordinator.report.markup import (
    Content,
    Html,
    clipped,
    facts,
    name_list,
    named,
    notes,
    section,
    tag,
)
from coordinator.results import RunRecorder
from coordinator.results.advice import cheaper_method
from node_agent.errors import BeliefmeshError, ContradictoryEvidence
from node_agent.names import counted

_LOSSES_SHOWN = 8
_COMMAND_CHARS_MAX = 20_000
_MESSAGE_CHARS_MAX = 500


def header(record: RunRecorder) -> Html:
    status, troubles, tally = _status(record), [*_troubles(record)], record.tally
    last = next((entry for entry in reversed(tally.last) if entry["top"]), None)
    tone = "degraded" if status == "ok" else status
    return tag(
        "header",
        tag("p.brand", "beliefmesh report ", tag(f"span.badge.{status}", status, id="status")),
        tag("h1", headline(last) if last else "No posterior"),
        last and tag("p.lead", "At the end: " * (tally.epochs > 1), circumstances(last)),
        tag(f"ul.troubles.{tone}", (tag("li", each) for each in troubles)) if troubles else None,
        tag("div.tiles", facts(_outcome(record))) if tally.epochs > 1 else None,
    )


def cost_section(record: RunRecorder) -> Html:
    plan = record.plan
    size = [
        counted(plan["nodes"], "node"),
        counted(plan["links"], "link"),
        str(record.agreed.run.space),
    ]
    return section(
        "cost",
        "How the nodes agreed",
        tag("p.lead", " · ".join([*size, f"method {plan['method']}"])),
        tag("div.tiles", facts(_totals(record))),
        notes(_about_errors(record)),
    )


def run_section(record: RunRecorder) -> Html:
    plan, settings = record.plan, record.settings
    rows = [("Method", plan["method"])]
    rows += [(key.title(), f"{plan[key]:.6g}") for key in ("rho", "step", "degree") if key in plan]
    rows.append(("Rate", f"{plan['rate']:.4g} a round" if plan["rate"] else "exact"))
    if settings.rounds is None:
        rows.append(("Tolerance", f"{settings.tolerance:g}"))
    else:
        rows.append(("Rounds", f"fixed at {settings.rounds:,}"))
    if record.agreed.run.motion is not None:
        rows.append(("Motion", str(record.agreed.run.motion)))
    command = clipped(record.command, _COMMAND_CHARS_MAX)
    return section(
        "run",
        "Run",
        tag("pre", command, id="command") if command else None,
        facts(rows),
        tag("p.note", f"Chosen by auto: {plan['why']}.") if "why" in plan else None,
    )


def _status(record: RunRecorder) -> str:
    if record.is_complete and _failure(record) is not None:
        return "failed"
    if not record.is_complete:
        return "interrupted" if _failure(record) is None else "failed"
    if record.tally.first_contradictory is not None:
        return "contradictory"
    return "degraded" if record.exit_status else "ok"


def _failure(record: RunRecorder) -> BeliefmeshError | None:
    return None if isinstance(record.error, ContradictoryEvidence) else record.error


def _outcome(record: RunRecorder) -> Iterator[tuple[str, Content]]:
    tally, period_s = record.tally, record.agreed.run.period_s
    yield "Epochs", f"{tally.epochs:,}" + (f" of {period_s:g} s" if period_s else "")
    if tally.median_error is not None:
        yield "Median distance from the truth", f"{tally.median_error:,.2f} m"
    if tally.accuracy is not None:
        yield "Epochs with the true label", f"{tally.accuracy:.0%}"
    if tally.silences:
        name = max(tally.silences, key=tally.silences.__getitem__)
        yield "Most often silent", (named(name), f", {tally.silences[name] / tally.epochs:.0%}")


def _troubles(record: RunRecorder) -> Iterator[Content]:
    tally = record.tally
    if (failure := _failure(record)) is not None:
        yield f"The run failed: {clipped(str(failure), _MESSAGE_CHARS_MAX)}"
    elif not record.is_complete:
        yield f"The run was interrupted after {counted(tally.epochs, 'epoch')}."
    for suspect in record.saved.findings.suspects[:_LOSSES_SHOWN]:
        yield (
            "Sensor ",
            named(suspect.name),
            f" is suspect from epoch {suspect.epoch}: {suspect.why}.",
        )
    if misfit := record.saved.findings.misfit:
        yield f"{misfit[0].upper()}{misfit[1:]}."
    if (epoch := tally.first_contradictory) is not None:
        yield f"The evidence rules out every hypothesis, first in epoch {epoch}."
    for loss in record.lost[:_LOSSES_SHOWN]:
        when = "before the start" if loss.epoch is None else f"in epoch {loss.epoch}"
        yield "Lost node ", named(loss.name), f" {when}: {clipped(loss.cause, _MESSAGE_CHARS_MAX)}"
    if len(record.lost) > _LOSSES_SHOWN:
        yield f"result.json lists {len(record.lost) - _LOSSES_SHOWN:,} more."
    for link in record.saved.failed_links[:_LOSSES_SHOWN]:
        first, second = map(named, link["nodes"])
        yield "The link between ", first, " and ", second, f" failed in epoch {link['epoch']}."
    for change in record.saved.rewirings[-_LOSSES_SHOWN:]:
        done = (
            (f" {key} ", name_list(change[key], 6), ".")
            for key in ("added", "removed")
            if change[key]
        )
        yield f"Rewired in epoch {change['epoch']}:", done
    if tally.skipped:
        yield f"Passed over: {counted(tally.skipped, 'epoch')}."
    if tally.excluded:
        names = [name for name in record.names if name in tally.excluded]
        yield "Left out of at least one epoch: ", name_list(names, 12)
    if tally.imprecise:
        yield f"The tolerance was not reached in {counted(tally.imprecise, 'epoch')}."
    if tally.degraded and tally.epochs > 1:
        yield f"Degraded: {tally.degraded:,} of {tally.epochs:,} epochs."


def _totals(record: RunRecorder) -> Iterator[tuple[str, str]]:
    tally = record.tally
    if tally.error_bound is not None:
        yield "Fusion error, at most", f"{tally.error_bound:.1e}"
        if tally.verified_error is not None:
            yield "Fusion error, verified", f"{tally.verified_error:.1e}"
    yield "Rounds", f"{tally.rounds:,}"
    yield "Messages", f"{tally.messages:,}"
    yield "Traffic", _traffic(tally.bytes)
    yield (
        "Fusion time",
        f"{tally.seconds:.3g} s" if tally.seconds < 99 else f"{tally.seconds:,.0f} s",
    )


def _about_errors(record: RunRecorder) -> Iterator[str]:
    if record.tally.error_bound is not None:
        whose = " of the nodes not left out" * bool(record.tally.excluded)
        yield (
            "The fusion error says how closely the nodes match one computer with all the "
            f"data{whose}: "
            "no probability at any node is off by more. It does not say how close the answer is "
            "to the truth."
        )
        if record.agreed.run.motion is not None:
            yield "The bound does not cover errors that earlier epochs left in the prior."
    if advice := cheaper_method(record):
        yield f"{advice}."


def _traffic(size: int) -> str:
    for unit, power in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= power:
            return f"{size / power:,.1f} {unit}"
    return f"{size} B"
