"""The posterior's section: a view of one epoch, its figures, a slider and a timeline."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from coordinator.report.answers import figures, stays_section
from coordinator.report.bars import Bars
from coordinator.report.ellipses import EllipseMap, Moments
from coordinator.report.frames import (
    Frame,
    Moment,
    View,
    frame_count,
    moments,
    posterior_at,
    shown_place,
    thinned,
    within_size,
)
from coordinator.report.heatmap import HeatMap
from coordinator.report.markup import Content, Html, join, legend, notes, section, tag
from coordinator.report.opinions import Opinions
from coordinator.report.plot import Plot, Point, figure, ticks, time_ticks
from coordinator.report.tracks import Track, tracks_of, with_switch
from coordinator.results import Entry, RunRecorder
from node_agent.epochs.entries import is_present
from node_agent.epochs.wording import when
from node_agent.files.times import OWN_CLOCK_MAX_S
from node_agent.fusion.spaces import Space
from node_agent.fusion.spaces.gaussian import GaussianSpace
from node_agent.fusion.vectors import Vector


def view_for(
    space: Space,
    sensors: Mapping[str, Point],
    truth: Mapping[int, Point],
    entries: Iterable[Entry],
    frames: int,
) -> View:
    """Choose the view for a space. A map with no grid is sized to hold the places in `entries`."""
    if not isinstance(space, GaussianSpace):
        return HeatMap(space.grid, sensors, truth, frames) if space.grid else Bars(space)
    return (
        EllipseMap(space, sensors, truth, filter(None, map(shown_place, entries)))
        if space.axes
        else Moments(space)
    )


def frame_for(
    view: View, moment: Moment, posterior: Vector | None, more: Mapping[str, Content] | None
) -> Frame:
    """Draw an epoch, with `more` parts than the view's own. If that is None, draw no parts."""
    entry = moment.entry
    shown = posterior if is_present(entry) else None
    contents = {} if more is None else view.parts(moment, shown) | dict(more)
    return Frame(
        entry["epoch"],
        moment.status,
        moment.trail[-1],
        {name: tag("div", content, id=name) for name, content in contents.items()},
        view.column(entry, shown),
        entry.get("true_label"),
        entry.get("presence", "present"),
    )


def stage(view: View, frames: list[Frame]) -> Html:
    """Show the last frame, with its figures beside it."""
    last = frames[-1].parts
    return tag(
        "div.stage",
        tag("div", view.scene(frames)),
        tag("aside", last["figures"], last.get("close-up")),
    )


def posterior_sections(record: RunRecorder, out: Path, sensors: Mapping[str, Point]) -> Content:
    if not record.epochs_kept:
        return section("posterior", "Belief", tag("p.void", "No epoch was finished"))
    tracks = tracks_of(record, out)
    return with_switch({track: _sections(record, out, sensors, track, tracks) for track in tracks})


def _sections(
    record: RunRecorder, out: Path, sensors: Mapping[str, Point], track: Track, tracks: list[Track]
) -> Content:
    """Draw one of the page's tracks."""
    epochs, space, inputs = record.epochs_kept, record.agreed.run.space, record.inputs
    truth = {epoch: (at[0], at[1]) for epoch, at in inputs.truth.items()} if space.axes else {}
    count, last = frame_count(epochs, space.width), record.tally.last[-1]
    # The map holds all tracks, so that it stays as it is when the user switches between them.
    of_all = itertools.chain.from_iterable(each.entries() for each in tracks)
    view = view_for(space, sensors, truth, of_all, count * len(tracks))
    across = next(record.entries())["epoch"] - 0.5, last["epoch"] + 0.5
    opinions = Opinions(inputs.sources, space) if inputs.sources else None

    def frame_of(moment: Moment) -> Frame:
        entry, posterior = moment.entry, posterior_at(track.folder, space, moment.place)
        cursor = Plot(*across).lines("cursor", [[(entry["epoch"], 0), (entry["epoch"], 1)]])
        more: dict[str, Content] = {
            "figures": figures(entry, truth.get(entry["epoch"]), moment.last_present),
            "cursor": tag("svg", cursor),
        }
        if opinions and opinions.fit_in(count):
            more["own"] = _opinions(opinions, entry, posterior_at(out, space, moment.place))
        return frame_for(view, moment, posterior, more)

    shown = thinned(moments(track.entries()), epochs, count)
    frames = within_size([*map(frame_of, shown)], len(tracks))
    remarks = [*view.remarks()]
    if len(frames) < epochs:
        remarks.append(
            f"The epochs are thinned to {len(frames):,} of {epochs:,}: from each stretch, the last "
            f"of those with the worst status. {track.table} and the arrays have them all."
        )
    over_time = timeline(view, frames, across, record.agreed.run.period_s) if epochs > 1 else None
    belief = section(
        "posterior",
        track.titled("Belief"),
        _stepper(frames) if epochs > 1 else None,
        stage(view, frames),
        over_time,
        notes(remarks),
    )
    has_stays = space.has_labels and record.tally.epochs > 1
    stays = None
    if has_stays:
        stays = stays_section(track.stays.table(record.agreed.run), track.titled("Stays"))
    if opinions is None:
        return stays, belief
    own = frames[-1].parts.get("own") or tag(
        "div", _opinions(opinions, last, posterior_at(out, space, epochs - 1)), id="own"
    )
    return stays, belief, section("opinions", "What each node would say alone", own)


def _opinions(opinions: Opinions, entry: Entry, posterior: Vector | None) -> Content:
    lead = tag("p.lead", "From its own evidence only, for ", when(entry), ".")
    return lead, opinions.content(entry, posterior)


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


def timeline(
    view: View, frames: list[Frame], across: tuple[float, float], period_s: float | None
) -> Html:
    drawn = view.timeline(frames, across)
    x_ticks = time_ticks(*across, period_s) if period_s else ticks(*across, 8, step_min=1)
    axes = drawn.plot.axes(x_ticks, drawn.y_ticks, ruled=True)
    troubles: list[str] = sorted({frame.presence for frame in frames} - {"present"})
    troubles += sorted({frame.status for frame in frames} - {"ok"})
    key = legend((f"block.{status}", status) for status in troubles) if troubles else None
    style = "series.tall" if drawn.is_tall else "series"
    chart = figure(style, drawn.title, axes, drawn.drawing, _bands(frames))
    return join(
        tag(
            "div.key.over-time",
            tag("h3", f"{drawn.title}, by ", _time_axis(across, period_s)),
            key,
            drawn.key,
        ),
        tag("div.timeline", chart, frames[-1].parts.get("cursor")),
    )


def _time_axis(across: tuple[float, float], period_s: float | None) -> Content:
    if not period_s:
        return "epoch"
    if across[1] * period_s < OWN_CLOCK_MAX_S:
        return "time"
    return "time (", tag("span.zone", "UTC"), ")"


def _bands(frames: list[Frame]) -> Iterator[Html]:
    """Shade the timeline where the target is not present, and mark above it what is not ok."""
    plot = Plot(0, len(frames))
    for presence, start, end in _stretches(frame.presence for frame in frames):
        if presence != "present":
            yield plot.rectangle(f"rect.shade.{presence}", Plot(start, end, 0, 1))
    for status, start, end in _stretches(frame.status for frame in frames):
        if status != "ok":
            yield plot.rectangle(f"rect.band.{status}", Plot(start, end, 1.02, 1.07))


def _stretches(values: Iterable[str]) -> Iterator[tuple[str, int, int]]:
    """Yield each stretch of equal values, with its first place and the one after its last."""
    start = 0
    for value, equals in itertools.groupby(values):
        end = start + len([*equals])
        yield value, start, end
        start = end
