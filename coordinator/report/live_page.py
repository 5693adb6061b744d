"""The changing part of the live page, drawn as the stored report is."""

from collections.abc import Iterator

from coordinator.report.answers import figures, heading
from coordinator.report.board import Standing
from coordinator.report.frames import moments
from coordinator.report.markup import Content, Html, join, named, notes, section, tag
from coordinator.report.posterior import frame_for, stage, timeline, view_for
from coordinator.report.topology import TopologyDrawing
from coordinator.supervision.members import State
from node_agent.epochs.phrases import duration
from node_agent.epochs.wording import circumstances
from node_agent.names import counted

_NODES_LISTED = 100
_WORDS = {"well": "heard", "apart": "left out", "absent": "not yet joined"}
_GRAVITY = ("lost", "absent", "apart", "suspect", "silent", "well")


class LivePage:
    def __init__(self) -> None:
        self._drawn: tuple[Standing, bool, Html] | None = None
        self._layout: tuple[object, TopologyDrawing] | None = None

    def content(self, now: Standing) -> Html:
        if self._drawn is None or self._drawn[:2] != (now, now.is_stale):
            states = {name: now.state_of(name) for name in now.inputs.request.names}
            pair = tag(
                "div.pair", self._topology(now).section(states, now.down), _nodes(now, states)
            )
            self._drawn = now, now.is_stale, join(_header(now), _belief(now), pair)
        return self._drawn[2]

    def _topology(self, now: Standing) -> TopologyDrawing:
        if self._layout is None or self._layout[0] != (id(now.inputs), now.sensors):
            self._layout = (id(now.inputs), now.sensors), TopologyDrawing(now.inputs, now.sensors)
        return self._layout[1]


def _header(now: Standing) -> Html:
    entry = now.entry
    if entry is None:
        status = "waiting"
    elif now.is_stale:
        status = "stale"
    else:
        status = entry["status"]
    joined = f"{len(now.members):,} of {counted(len(now.inputs.request.names), 'node')} have joined"
    troubles = list(_troubles(now))
    return tag(
        "header",
        tag("p.brand", "beliefmesh live ", tag(f"span.badge.{status}", status, id="status")),
        heading(entry, now.last_present) if entry else tag("h1", "Waiting for the first epoch"),
        tag("p.lead", circumstances(entry) if entry else joined),
        tag("ul.troubles.degraded", (tag("li", each) for each in troubles)) if troubles else None,
    )


def _troubles(now: Standing) -> Iterator[Content]:
    if now.entry and now.entry.get("misfit"):
        yield (
            "The sensors contradict each other beyond their stated noise. The coordinator's log "
            "says what to check."
        )
    if now.skipped_lately:
        yield f"Passed over lately: {counted(now.skipped_lately, 'epoch')}."
    for first, second in sorted(now.down)[:8]:
        yield "The link between ", named(first), " and ", named(second), " is down."


def _belief(now: Standing) -> Html | None:
    if now.agreed is None or not now.recent:
        return None
    entries = [entry for entry, _ in now.recent]
    view = view_for(now.agreed.run.space, now.sensors, {}, entries, 1)
    *earlier, (last, posterior) = zip(
        moments(entries), (posterior for _, posterior in now.recent), strict=True
    )
    frames = [frame_for(view, moment, own, None) for moment, own in earlier]
    beside = figures(last.entry, None, now.last_present)
    frames.append(frame_for(view, last, posterior, {"figures": beside}))
    across = frames[0].epoch - 0.5, frames[-1].epoch + 0.5
    return section(
        "posterior",
        "Belief",
        stage(view, frames),
        timeline(view, frames, across, now.agreed.run.period_s),
    )


def _nodes(now: Standing, states: dict[str, str]) -> Html:
    shown = set(sorted(states, key=lambda name: _GRAVITY.index(states[name]))[:_NODES_LISTED])
    rows = (_node_row(now, name, state) for name, state in states.items() if name in shown)
    unlisted = len(states) - len(shown)
    rest = [f"{unlisted:,} more are not listed."] if unlisted else []
    return section("nodes", "Nodes", tag("table", rows), notes(rest))


def _node_row(now: Standing, name: str, state: str) -> Html:
    word = _WORDS.get(state, state)
    if state == "well" and name not in now.last_heard:
        # A node with a sensor would be silent if it had not been heard.
        word = "relay" if now.entry else "joined"
    return tag(
        "tr",
        tag("th", named(name)),
        tag("td", tag(f"span.badge.{'ok' if state == 'well' else state}", word)),
        tag("td", None if word == "relay" else _last_heard(now, name)),
        tag("td", "healed by the nodes" if now.members.get(name) is State.HEALED else None),
    )


def _last_heard(now: Standing, name: str) -> str | None:
    if now.entry is None or now.agreed is None:
        return None
    if name not in now.last_heard:
        return "not heard yet"
    epochs, period_s = now.entry["epoch"] - now.last_heard[name], now.agreed.run.period_s
    if not epochs:
        return "just now"
    return f"last heard {duration(epochs * period_s) if period_s else counted(epochs, 'epoch')} ago"
