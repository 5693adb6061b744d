"""A run's result as plain text. Users' names pass through no markup."""

import os
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

from coordinator.results import Entry, RunRecorder
from coordinator.results.advice import cheaper_method, junk_left_out, too_sure
from coordinator.results.folder import REPORT_FILE, RESULT_FILE
from coordinator.results.scores import Scores
from coordinator.results.smoothed_files import SMOOTHED_FILE
from node_agent.epochs import wording
from node_agent.epochs.entries import has_answer, is_present
from node_agent.epochs.phrases import Phrase, Time, share, with_times
from node_agent.names import counted, listing

OUT_SHOWN_AS = "BELIEFMESH_OUT_SHOWN_AS"
"""In a container, this variable says where the user finds the `--out` folder on the host."""
_BAR_WIDTH = 30
_LABEL_WIDTH_MAX = 40
_STAYS_SHOWN = 30
_LINE_WIDTH = 96


def print_summary(record: RunRecorder, file: TextIO, *, has_files: bool = True) -> None:
    totals = [*_totals(record), *_troubles(record)]
    if record.settings.out and has_files:
        out = Path(os.environ.get(OUT_SHOWN_AS) or record.settings.out)
        names = [RESULT_FILE, REPORT_FILE]
        if record.smoothed is not None:
            names.append(SMOOTHED_FILE)
        totals.append(f"results: {', '.join(str(out / name) for name in names)}")
    sections = (_presence(record), _method(record), _epochs(record), totals)
    print("\n\n".join(text for lines in sections if (text := "\n".join(lines))), file=file)


def _plain(phrase: Phrase, record: RunRecorder) -> str:
    """Join a phrase. Times that the log gave without a zone are not said to be in UTC."""
    if record.inputs.times_lack_zone:
        phrase = [each.removesuffix(" UTC") if isinstance(each, Time) else each for each in phrase]
    return "".join(phrase)


def _presence(record: RunRecorder) -> Iterator[str]:
    tally = record.tally
    if not tally.last or "presence" not in (last := tally.last[-1]):
        return
    phrase = ["at the end: "] if tally.epochs > 1 else []
    phrase += wording.whereabouts(last)
    if not is_present(last):
        phrase += [", as ", *wording.instead_of_answer(last, tally.last_present)]
    yield _plain(phrase, record)
    if len(tally.presences) > 1:
        counts = tally.presences.most_common()
        shares = [f"{presence} in {share(count / tally.epochs)}" for presence, count in counts]
        yield f"over all epochs: {', '.join(shares)}"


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
        if is_present(tally.first[0]) or not tally.first[0]["top"]:
            yield from _only_epoch(tally.first[0])
    elif tally.epochs and record.agreed.run.space.has_labels:
        yield from _stays(record)
    elif tally.epochs:
        yield from _first_and_last_epochs(record)


def _only_epoch(entry: Entry) -> Iterator[str]:
    rows = [
        [
            _shortened(wording.answer(candidate)),
            f"{candidate['probability']:.6f}",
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


def _stays(record: RunRecorder) -> Iterator[str]:
    stays = record.tally.stays.table(record.agreed.run, _STAYS_SHOWN)
    yield f"{_plain(stays.caption, record)}:"
    rows = [[_shortened(_plain([cell], record)) for cell in row] for row in stays.rows]
    yield from _table(stays.header, rows)


def _first_and_last_epochs(record: RunRecorder) -> Iterator[str]:
    tally, run = record.tally, record.agreed.run
    header = ["time" if run.period_s else "epoch"]
    if run.has_sensors:
        header.append("presence")
    header += ["mean", "95% within"] if run.space.terms_need_prior else ["likeliest", "probability"]
    later = [entry for entry in tally.last if entry["epoch"] > tally.first[-1]["epoch"]]
    rows = [_row(entry, record) for entry in tally.first]
    if tally.epochs > len(tally.first) + len(later):
        rows.append(["..."])
    rows += [_row(entry, record) for entry in later]
    yield from _table([*header, "rounds", "fusion bound", ""], rows)


def _row(entry: Entry, record: RunRecorder) -> list[str]:
    when = wording.table_when(entry)
    row = [when.removesuffix("Z") if record.inputs.times_lack_zone else when]
    if record.agreed.run.has_sensors:
        row.append(entry.get("presence", ""))
    if has_answer(entry):
        row += [_shortened(wording.answer(entry["top"][0])), wording.sureness(entry) or "-"]
    else:
        row += ["-", "-"]
    row += [str(entry["rounds"]), wording.bound(entry)] if entry["top"] else ["-", "-"]
    return [*row, wording.remark(entry)]


def _shortened(label: str) -> str:
    return label if len(label) <= _LABEL_WIDTH_MAX else f"{label[: _LABEL_WIDTH_MAX - 3]}..."


def _totals(record: RunRecorder) -> Iterator[str]:
    tally = record.tally
    yield from _scores(tally.scores)
    if record.smoothed is not None:
        yield from _smoothed(record.smoothed.scores, record)
    if advice := too_sure(record):
        yield from textwrap.wrap(advice, _LINE_WIDTH, subsequent_indent="  ")
    if junk := junk_left_out(record):
        yield f"junk: {''.join(junk)}"
    epochs = f"{tally.epochs:,} epochs, " if tally.epochs != 1 else ""
    yield (
        f"{epochs}{counted(tally.rounds, 'round')}, {tally.messages:,} messages, "
        f"{tally.bytes / 1e6:,.2f} MB, {tally.seconds:.3g} s"
    )
    if tally.error_bound is not None:
        yield f"error bound: {tally.error_bound:.1e} (total variation, worst node)"
        yield "  It says how closely the nodes match a fusion centre, not how sure the answer is."
    if tally.verified_error is not None:
        yield f"distance from the centralized posterior: {tally.verified_error:.1e}"
    if advice := cheaper_method(record):
        yield advice


def _scores(scores: Scores) -> Iterator[str]:
    if scores.median_error is not None:
        yield f"median position error: {scores.median_error:.3f} m"
    if scores.accuracy is not None:
        epochs = counted(scores.labelled, "epoch")
        yield f"accuracy: right in {share(scores.accuracy)} of the {epochs} with a true label"
    if scores.coverage is not None:
        epochs = counted(scores.regions, "epoch")
        yield f"coverage: the 95% region holds the truth in {share(scores.coverage)} of {epochs}"


def _smoothed(scores: Scores, record: RunRecorder) -> Iterator[str]:
    if lines := [*_scores(scores)]:
        yield "smoothed, from the readings before and after each epoch:"
        yield from (f"  {line}" for line in lines)
    elif record.settings.out is None:
        yield "smoothed: there is no truth to score it by; add --out to keep the track"


def _troubles(record: RunRecorder) -> Iterator[str]:
    tally, settings, saved, run = record.tally, record.settings, record.saved, record.agreed.run

    def line(text: str) -> str:
        return _plain(with_times(text), record)

    for suspect in saved.findings.suspects:
        since = wording.when_in(run, suspect.epoch)
        yield line(f"suspect: {suspect.name}, from {since}: {suspect.why}")
    if saved.findings.misfit:
        yield line(f"misfit: {saved.findings.misfit}")
    if tally.first_contradictory is not None and tally.epochs > 1:
        first = "".join(wording.at_epoch(run, tally.first_contradictory))
        yield line(f"contradictory: the {wording.RULED_OUT}, first {first}")
    if tally.skipped:
        yield f"passed over: {tally.skipped:,} epochs"
    if tally.imprecise:
        yield f"the tolerance of {settings.tolerance:g} was missed in {tally.imprecise:,} epochs"
    for lost in record.lost:
        yield line(f"lost: {lost.in_words(run)}")
    if tally.excluded:
        firsts = [
            f"{name} (first {''.join(wording.at_epoch(run, epoch))})"
            for name, epoch in tally.excluded.items()
        ]
        yield line(f"left out: {listing(firsts)}")


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Line up the columns. A row with a single cell runs across all of them."""
    whole = [header, *(row for row in rows if len(row) > 1)]
    widths = [max(map(len, column)) for column in zip(*whole, strict=True)]
    for line in header, *rows:
        yield ("  " + "  ".join(map(str.ljust, line, widths))).rstrip()
