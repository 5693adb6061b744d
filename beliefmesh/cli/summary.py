"""A run's result as plain text. Users' names pass through no markup."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

from coordinator.results import Entry, RunRecorder
from coordinator.results.advice import cheaper_method
from coordinator.results.scores import Scores
from node_agent.epochs import wording
from node_agent.names import counted, listing

OUT_SHOWN_AS = "BELIEFMESH_OUT_SHOWN_AS"
"""In a container, this variable says where the user finds the `--out` folder on the host."""
_BAR_WIDTH = 30
_LABEL_WIDTH_MAX = 40


def print_summary(record: RunRecorder, file: TextIO, *, has_files: bool = True) -> None:
    totals = [*_totals(record), *_troubles(record)]
    if record.settings.out and has_files:
        out = Path(os.environ.get(OUT_SHOWN_AS) or record.settings.out)
        totals.append(f"results: {out / 'result.json'}, {out / 'report.html'}")
    sections = (_method(record), _epochs(record), totals)
    print("\n\n".join(text for lines in sections if (text := "\n".join(lines))), file=file)


def _method(record: RunRecorder) -> Iterator[str]:
    tuning = record.tuning
    size = [f"{tuning['nodes']:,} nodes", f"{tuning['links']:,} links"]
    size.append(str(record.agreed.run.space))
    figures = [f"{key} {tuning[key]:.6g}" for key in ("rho", "step") if key in tuning]
    for key, noun in (("self_loops", "self-loops"), ("deleted_links", "links deleted")):
        if tuning.get(key):
            figures.append(f"{tuning[key]:,} {noun}")
    figures.append(f"rate {tuning['rate']:.4f}" if tuning["rate"] else "exact")
    yield f"{', '.join(size)}; {tuning['method']}: {', '.join(figures)}"
    if "why" in tuning:
        yield f"auto: {tuning['why']}"


def _epochs(record: RunRecorder) -> Iterator[str]:
    tally = record.tally
    if tally.epochs == 1 and "mean" not in tally.first[0]:
        yield from _only_epoch(tally.first[0])
    elif tally.epochs:
        yield from _first_and_last_epochs(record)


def _only_epoch(entry: Entry) -> Iterator[str]:
    rows = [
        [
            _shortened(wording.answer(candidate)),
            wording.table_probability(candidate["probability"]),
            "#" * round(_BAR_WIDTH * candidate["probability"]),
        ]
        for candidate in entry["top"]
    ]
    if rows:
        yield from _table(["hypothesis", "probability", ""], rows)
    else:
        yield wording.remark(entry)
    for part in entry.get("other_parts", []):
        best = _shortened(wording.answer_of_part(part))
        yield f"apart from these, {listing(part['nodes'])}: {best}"


def _first_and_last_epochs(record: RunRecorder) -> Iterator[str]:
    tally = record.tally
    is_gaussian = record.agreed.run.space.terms_need_prior
    header = ["time" if record.agreed.run.period_s else "epoch"]
    header += ["mean", "95% within"] if is_gaussian else ["likeliest", "probability"]
    later = [entry for entry in tally.last if entry["epoch"] > tally.first[-1]["epoch"]]
    rows = [_row(entry) for entry in tally.first]
    if tally.epochs > len(tally.first) + len(later):
        rows.append(["..."])
    rows += [_row(entry) for entry in later]
    yield from _table([*header, "rounds", "bound", ""], rows)


def _row(entry: Entry) -> list[str]:
    if not entry["top"]:
        return [wording.table_when(entry), "-", "-", "-", "-", wording.remark(entry)]
    return [
        wording.table_when(entry),
        _shortened(wording.answer(entry["top"][0])),
        wording.sureness(entry) or "-",
        str(entry["rounds"]),
        wording.bound(entry),
        wording.remark(entry),
    ]


def _shortened(label: str) -> str:
    return label if len(label) <= _LABEL_WIDTH_MAX else f"{label[: _LABEL_WIDTH_MAX - 3]}..."


def _totals(record: RunRecorder) -> Iterator[str]:
    tally = record.tally
    epochs = f"{tally.epochs:,} epochs, " if tally.epochs != 1 else ""
    yield (
        f"{epochs}{counted(tally.rounds, 'round')}, {tally.messages:,} messages, "
        f"{tally.bytes / 1e6:,.2f} MB, {tally.seconds:.3g} s"
    )
    if tally.error_bound is not None:
        yield f"error bound: {tally.error_bound:.1e} (total variation, worst node)"
    if tally.verified_error is not None:
        yield f"distance from the centralized posterior: {tally.verified_error:.1e}"
    yield from _scores(tally.scores)
    if advice := cheaper_method(record):
        yield advice


def _scores(scores: Scores) -> Iterator[str]:
    if scores.median_error is not None:
        yield f"median position error: {scores.median_error:.3f} m"
    if scores.accuracy is not None:
        yield f"right in {scores.accuracy:.1%} of the {scores.labelled:,} epochs with a true label"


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
