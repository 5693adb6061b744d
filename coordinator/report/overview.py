"""The top and the foot of the page: the answer, what went wrong, the cost, and the command."""

from collections.abc import Iterator

from coordinator.report.markup import (
    Content,
    Html,
    clipped,
    counted,
    facts,
    name_list,
    named,
    notes,
    probability,
    section,
    tag,
)
from coordinator.report.posterior import likeliest
from coordinator.results import RunRecorder
from node_agent.errors import BeliefmeshError, ContradictoryEvidence

_LOSSES_SHOWN = 8
_COMMAND_CHARS_MAX = 20_000
_MESSAGE_CHARS_MAX = 500


def header(record: RunRecorder) -> Html:
    plan, troubles = record.plan, [*_troubles(record)]
    size = [
        counted(plan["nodes"], "node"),
        counted(plan["links"], "link"),
        counted(record.agreed.hypotheses.count, "hypothesis", "hypotheses"),
        counted(record.tally.epochs, "epoch"),
        f"method {plan['method']}",
    ]
    status = _status(record)
    return tag(
        "header",
        tag("p.brand", "beliefmesh report ", tag(f"span.badge.{status}", status, id="status")),
        tag("h1", _headline(record)),
        tag("p.lead", " · ".join(size)),
        tag(f"ul.troubles.{status}", (tag("li", each) for each in troubles)) if troubles else None,
        tag("div.tiles", facts(_totals(record))),
        notes(_about_errors(record)),
    )


def run_section(record: RunRecorder) -> Html:
    plan, settings = record.plan, record.inputs.request.settings
    rows = [("Method", plan["method"])]
    rows += [(key.title(), f"{plan[key]:.6g}") for key in ("rho", "step", "degree") if key in plan]
    rows.append(("Rate", f"{plan['rate']:.4g} a round" if plan["rate"] else "exact"))
    if settings.rounds is None:
        rows.append(("Tolerance", f"{settings.tolerance:g}"))
    else:
        rows.append(("Rounds", f"fixed at {settings.rounds:,}"))
    if record.agreed.motion is not None:
        rows.append(("Motion", str(record.agreed.motion)))
    command = clipped(record.command, _COMMAND_CHARS_MAX)
    return section(
        "run",
        "Run",
        tag("pre", command, id="command") if command else None,
        facts(rows),
        tag("p.note", f"Chosen by auto: {plan['why']}.") if "why" in plan else None,
    )


def _status(record: RunRecorder) -> str:
    if not record.is_complete:
        return "interrupted" if _failure(record) is None else "failed"
    if record.tally.first_contradictory is not None:
        return "contradictory"
    return "degraded" if record.exit_status else "ok"


def _failure(record: RunRecorder) -> BeliefmeshError | None:
    return None if isinstance(record.error, ContradictoryEvidence) else record.error


def _headline(record: RunRecorder) -> Content:
    tally = record.tally
    if tally.error_bound is None:
        return "No posterior"
    if tally.epochs == 1:
        best = next(record.entries())["top"][0]
        return (
            "Likeliest: ",
            likeliest(best),
            f", with probability {probability(best['probability'])}",
        )
    if tally.median_error is not None:
        return f"{tally.epochs:,} epochs, a median {tally.median_error:,.2f} m from the truth"
    return f"{tally.epochs:,} epochs fused"


def _troubles(record: RunRecorder) -> Iterator[Content]:
    tally = record.tally
    if (failure := _failure(record)) is not None:
        yield f"The run failed: {clipped(str(failure), _MESSAGE_CHARS_MAX)}"
    elif not record.is_complete:
        yield f"The run was interrupted after {counted(tally.epochs, 'epoch')}."
    if (epoch := tally.first_contradictory) is not None:
        yield f"The evidence rules out every hypothesis, first in epoch {epoch}."
    for loss in record.lost[:_LOSSES_SHOWN]:
        when = "before the start" if loss.epoch is None else f"in epoch {loss.epoch}"
        yield "Lost node ", named(loss.name), f" {when}: {clipped(loss.cause, _MESSAGE_CHARS_MAX)}"
    if len(record.lost) > _LOSSES_SHOWN:
        yield f"result.json lists {len(record.lost) - _LOSSES_SHOWN:,} more."
    if tally.excluded:
        names = [name for name in record.inputs.request.names if name in tally.excluded]
        yield "Left out of at least one epoch: ", name_list(names, 12)
    if tally.imprecise:
        yield f"The tolerance was not reached in {counted(tally.imprecise, 'epoch')}."
    if tally.degraded and tally.epochs > 1:
        yield f"Degraded: {tally.degraded:,} of {tally.epochs:,} epochs."


def _totals(record: RunRecorder) -> Iterator[tuple[str, str]]:
    tally = record.tally
    if tally.error_bound is not None:
        yield "Error bound", f"{tally.error_bound:.1e}"
        if tally.verified_error is not None:
            yield "True error", f"{tally.verified_error:.1e}"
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
        yield f"Errors are the worst node's total variation from the centralized posterior{whose}."
        if record.agreed.motion is not None:
            yield "The bound does not cover errors that earlier epochs left in the prior."


def _traffic(size: int) -> str:
    for unit, power in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= power:
            return f"{size / power:,.1f} {unit}"
    return f"{size} B"
