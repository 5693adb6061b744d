"""The posterior's section: a view of one epoch, its figures, a slider and a timeline."""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path

from coordinator.report.bars import Bars
from coordinator.report.frames import (
    Frame,
    Moment,
    View,
    frame_count,
    moments,
    posterior_at,
    thinned,
    within_size,
)
from coordinator.report.heatmap import HeatMap
from coordinator.report.markup import (
    Content,
    Html,
    coordinates,
    counted,
    facts,
    join,
    legend,
    name_list,
    named,
    notes,
    probability,
    section,
    tag,
)
from coordinator.report.plot import Plot, Point, figure, ticks
from coordinator.results import Entry, RunRecorder

_OTHER_PARTS_SHOWN = 3


def posterior_section(record: RunRecorder, posteriors: Path, sensors: Mapping[str, Point]) -> Html:
    epochs, hypotheses, truth = record.tally.epochs, record.agreed.hypotheses, record.inputs.truth
    if not epochs:
        return section("posterior", "Posterior", tag("p.void", "No epoch was finished"))
    count, grid = frame_count(epochs, hypotheses.count), hypotheses.grid
    view: View = HeatMap(grid, sensors, truth, count) if grid else Bars(hypotheses)
    across = record.agreed.first_epoch - 0.5, record.agreed.first_epoch + epochs - 0.5

    def frame_of(moment: Moment) -> Frame:
        entry, posterior = moment.entry, posterior_at(posteriors, moment.place)
        cursor = Plot(*across).lines("cursor", [[(entry["epoch"], 0), (entry["epoch"], 1)]])
        contents = view.parts(moment, posterior) | {
            "figures": _figures(entry, truth.get(entry["epoch"]) if grid else None),
            "cursor": tag("svg", cursor),
        }
        parts = {name: tag("div", content, id=name) for name, content in contents.items()}
        column = view.column(entry, posterior)
        return Frame(entry["epoch"], moment.status, moment.trail[-1], parts, column)

    frames = within_size([*map(frame_of, thinned(moments(record.entries()), epochs, count))])
    remarks, last = [*view.remarks()], frames[-1].parts
    if len(frames) < epochs:
        remarks.append(
            f"The epochs are thinned to {len(frames):,} of {epochs:,}: from each stretch, the last "
            "of those with the worst status. estimates.csv and posterior.npy have them all."
        )
    side = tag("aside", last["figures"], last.get("close-up"))
    return section(
        "posterior",
        "Posterior",
        _stepper(frames) if epochs > 1 else None,
        tag("div.stage", tag("div", view.scene(frames)), side),
        _timeline(view, frames, across) if epochs > 1 else None,
        notes(remarks),
    )


def likeliest(top: Entry) -> Content:
    return coordinates(top["x"], top["y"]) if "x" in top else named(top["hypothesis"])


def _figures(entry: Entry, truth: Point | None) -> Iterator[Html]:
    status = entry["status"]
    yield tag("h3", f"Epoch {entry['epoch']} ", tag(f"span.badge.{status}", status))
    if status == "contradictory":
        yield tag("p", "The evidence rules out every hypothesis.")
    elif not entry["top"]:
        yield tag("p", "No node's belief arrived.")
    elif status == "degraded" and not (entry["excluded"] or "other_parts" in entry):
        yield tag("p", "The tolerance was not reached.")
    yield facts(_rows(entry, truth))


def _rows(entry: Entry, truth: Point | None) -> Iterator[tuple[str, Content]]:
    if entry["top"]:
        yield "Likeliest", likeliest(entry["top"][0])
        yield "Probability", probability(entry["top"][0]["probability"])
    if truth:
        yield "Truth", coordinates(*truth)
    if "position_error" in entry:
        yield "Off by", f"{entry['position_error']:,.2f} m"
    if entry["top"]:
        yield "Error bound", f"{entry['error_bound']:.1e}"
    if entry["top"] and "verified_error" in entry:
        yield "True error", f"{entry['verified_error']:.1e}"
    yield "Rounds", f"{entry['rounds']:,}"
    if entry["excluded"]:
        yield "Left out", name_list(entry["excluded"], 8)
    others = entry.get("other_parts", [])
    for part in others[:_OTHER_PARTS_SHOWN]:
        answer = likeliest(part["top"][0]) if part["top"] else "contradictory"
        yield "Fused apart", (name_list(part["nodes"], 3), ": ", answer)
    if len(others) > _OTHER_PARTS_SHOWN:
        yield "Fused apart", counted(len(others) - _OTHER_PARTS_SHOWN, "more group")


def _stepper(frames: list[Frame]) -> Html:
    last, buttons = len(frames) - 1, {"previous": "‹", "play": "Play", "next": "›"}
    return tag(
        "div.stepper",
        (tag("button", sign, id=name, title=name) for name, sign in buttons.items()),
        # Without autocomplete="off", Firefox keeps the slider's place over a reload.
        tag(
            "input",
            id="epoch",
            type="range",
            max=last,
            value=last,
            autocomplete="off",
            title="epoch",
        ),
        (tag("template", frame.parts.values()) for frame in frames),
    )


def _timeline(view: View, frames: list[Frame], across: tuple[float, float]) -> Html:
    timeline = view.timeline(frames, across)
    axes = timeline.plot.axes(ticks(*across, 8, step_min=1), timeline.y_ticks, ruled=True)
    troubles = sorted({frame.status for frame in frames} - {"ok"})
    key = legend((f"block.{status}", status) for status in troubles) if troubles else None
    style = "series.tall" if timeline.is_tall else "series"
    chart = figure(style, timeline.title, axes, timeline.drawing, _status_strip(frames))
    return join(
        tag("div.key.over-time", tag("h3", f"{timeline.title}, by epoch"), key, timeline.key),
        tag("div.timeline", chart, frames[-1].parts["cursor"]),
    )


def _status_strip(frames: list[Frame]) -> Iterator[Html]:
    """Above the timeline, a band for each run of epochs that are not ok."""
    plot, start = Plot(0, len(frames)), 0
    for status, run in itertools.groupby(frame.status for frame in frames):
        end = start + len([*run])
        if status != "ok":
            yield plot.rectangle(f"rect.band.{status}", Plot(start, end, 1.02, 1.07))
        start = end
