"""The top and the foot of the page: the answer, what went wrong, the cost, and the command."""

from collections.abc import Iterator

from coordinator.report.answers import heading
from coordinator.report.markup import Content, Html, clipped, facts, named, notes, section, tag
from coordinator.results import RunRecorder
from coordinator.results.advice import cheaper_method, junk_left_out, too_sure
from coordinator.results.scores import Scores
from node_agent.epochs.phrases import capitalized, share, some_names, with_times
from node_agent.epochs.wording import NO_ANSWER, RULED_OUT, at_epoch, circumstances, when_in
from node_agent.errors import BeliefmeshError, ContradictoryEvidence
from node_agent.names import counted

_LOSSES_SHOWN = 8
_COMMAND_CHARS_MAX = 20_000
_MESSAGE_CHARS_MAX = 500


def header(record: RunRecorder) -> Html:
    status, troubles, tally = _status(record), [*_troubles(record)], record.tally
    last = next(
        (entry for entry in reversed(tally.last) if entry["top"] or "presence" in entry), None
    )
    at_the_end = "At the end: " if tally.epochs > 1 else None
    tone = "degraded" if status == "ok" else status
    return tag(
        "header",
        tag("p.brand", "beliefmesh report ", tag(f"span.badge.{status}", status, id="status")),
        heading(last, tally.last_present) if last else tag("h1", NO_ANSWER),
        tag("p.lead", at_the_end, circumstances(last)) if last else None,
        tag(f"ul.troubles.{tone}", (tag("li", each) for each in troubles)) if troubles else None,
        tag("div.tiles", facts(_outcome(record))) if tally.epochs > 1 else None,
    )


def cost_section(record: RunRecorder) -> Html:
    tuning = record.tuning
    size = [
        counted(tuning["nodes"], "node"),
        counted(tuning["links"], "link"),
        str(record.agreed.run.space),
    ]
    return section(
        "cost",
        "How the nodes agreed",
        tag("p.lead", " · ".join([*size, f"method {tuning['method']}"])),
        tag("div.tiles", facts(_totals(record))),
        notes(_about_errors(record)),
    )


def run_section(record: RunRecorder) -> Html:
    tuning, settings = record.tuning, record.settings
    rows = [("Method", tuning["method"])]
    rows += [
        (key.title(), f"{tuning[key]:.6g}") for key in ("rho", "step", "degree") if key in tuning
    ]
    rows.append(("Rate", f"{tuning['rate']:.4g} a round" if tuning["rate"] else "exact"))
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
        tag("p.note", f"Chosen by auto: {tuning['why']}.") if "why" in tuning else None,
    )


def _status(record: RunRecorder) -> str:
    if _failure(record) is not None:
        return "failed"
    if not record.is_complete:
        return "interrupted"
    if record.tally.first_contradictory is not None:
        return "contradictory"
    return "degraded" if record.exit_status else "ok"


def _failure(record: RunRecorder) -> BeliefmeshError | None:
    return None if isinstance(record.error, ContradictoryEvidence) else record.error


def _outcome(record: RunRecorder) -> Iterator[tuple[Content, Content]]:
    tally, period_s = record.tally, record.agreed.run.period_s
    yield "Epochs", f"{tally.epochs:,}" + (f" of {period_s:g} s" if period_s else "")
    if tally.presences:
        yield "Present", share(tally.presences["present"] / tally.epochs)
    smoothed = dict(_scores(record.smoothed.scores)) if record.smoothed else {}
    for name, score in _scores(tally.scores):
        beside = tag("small", f"smoothed: {smoothed[name]}") if name in smoothed else None
        yield name, (score, beside)
    if tally.silences:
        name = max(tally.silences, key=tally.silences.__getitem__)
        silence = tally.silences[name] / (tally.epochs - tally.presences["away"])
        yield ("Most silent: ", named(name)), share(silence)


def _scores(scores: Scores) -> Iterator[tuple[str, str]]:
    if scores.median_error is not None:
        yield "Median distance from the truth", f"{scores.median_error:,.2f} m"
    if scores.accuracy is not None:
        yield "Accuracy", share(scores.accuracy)
    if scores.coverage is not None:
        yield "Coverage at 95%", share(scores.coverage)


def _troubles(record: RunRecorder) -> Iterator[Content]:
    tally, run = record.tally, record.agreed.run
    if (failure := _failure(record)) is not None:
        yield f"The run failed: {clipped(str(failure), _MESSAGE_CHARS_MAX)}"
    elif not record.is_complete:
        yield f"The run was interrupted after {counted(tally.epochs, 'epoch')}."
    for suspect in record.saved.findings.suspects[:_LOSSES_SHOWN]:
        yield (
            "Sensor ",
            named(suspect.name),
            " is suspect from ",
            when_in(run, suspect.epoch),
            f": {suspect.why}.",
        )
    if misfit := record.saved.findings.misfit:
        yield with_times(f"{capitalized(misfit)}.")
    if advice := too_sure(record):
        yield f"{capitalized(advice)}."
    if junk := junk_left_out(record):
        yield junk, "."
    if (epoch := tally.first_contradictory) is not None:
        yield f"The {RULED_OUT}, first ", at_epoch(run, epoch), "."
    for loss in record.lost[:_LOSSES_SHOWN]:
        cause = clipped(loss.cause, _MESSAGE_CHARS_MAX)
        yield "Lost node ", named(loss.name), " ", loss.when(run), f": {cause}"
    if len(record.lost) > _LOSSES_SHOWN:
        yield f"result.json lists {len(record.lost) - _LOSSES_SHOWN:,} more."
    for link in record.saved.failed_links[:_LOSSES_SHOWN]:
        first, second = map(named, link["nodes"])
        failed = at_epoch(run, link["epoch"])
        yield "The link between ", first, " and ", second, " failed ", failed, "."
    for change in record.saved.rewirings[-_LOSSES_SHOWN:]:
        done = (
            (f" {verb} ", some_names(nodes, 6), ".")
            for verb, nodes in (("added", change["added"]), ("removed", change["removed"]))
            if nodes
        )
        yield "Rewired ", at_epoch(run, change["epoch"]), ":", done
    if tally.skipped:
        yield f"Passed over: {counted(tally.skipped, 'epoch')}."
    if tally.excluded:
        names = [name for name in record.names if name in tally.excluded]
        yield "Left out of at least one epoch: ", some_names(names, 12)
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
        whose = " of the nodes not left out" if record.tally.excluded else ""
        yield (
            "The fusion error says how closely the nodes match one computer with all the "
            f"data{whose}: no probability at any node is off by more. It does not say how close "
            "the answer is to the truth."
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
