"""The tracks that a report can show, and the switch between them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from coordinator.report.markup import Content, tag
from coordinator.results import Entry, RunRecorder
from coordinator.results.folder import ESTIMATES_FILE
from coordinator.results.smoothed_files import SMOOTHED_FILE
from coordinator.results.stays import Stays

_MEANINGS = {
    "filtered": "Each epoch rests on the readings up to then, as the nodes had it.",
    "smoothed": "Each epoch rests on all the readings, before and after it.",
}


@dataclass(frozen=True)
class Track:
    """A belief for each epoch of a run."""

    name: str | None
    """A track needs no name if it is the only one."""
    entries: Callable[[], Iterator[Entry]]
    folder: Path
    """The arrays are here."""
    table: str
    """This file has a row for each epoch."""
    stays: Stays

    def titled(self, title: str) -> str:
        return title if self.name is None else f"{title}, {self.name}"


def tracks_of(record: RunRecorder, out: Path) -> list[Track]:
    """List a run's tracks. The page opens with the last of them."""
    smoothed = record.smoothed
    if smoothed is None or record.agreed.run.motion is None or record.epochs_kept < 2:
        return [Track(None, record.entries, out, ESTIMATES_FILE, record.tally.stays)]
    return [
        Track("filtered", record.entries, out, ESTIMATES_FILE, record.tally.stays),
        Track("smoothed", smoothed.entries, smoothed.folder, SMOOTHED_FILE, smoothed.stays),
    ]


def with_switch(sections: Mapping[Track, Content]) -> Content:
    """Show the last track's sections. The other's wait in a template, for stepper.js to swap in."""
    if len(sections) == 1:
        return sections.values()
    hidden, shown = ((_switch(track), content) for track, content in sections.items())
    return tag("div", shown, id="track"), tag("template", hidden, id="other-track")


def _switch(shown: Track) -> Content:
    assert shown.name is not None
    buttons = (
        tag("button", name.title(), id=name, aria_pressed=str(name == shown.name).lower())
        for name in _MEANINGS
    )
    meaning = tag("p.lead", _MEANINGS[shown.name])
    return tag("div", buttons, meaning, id="switch", role="group", aria_label="The track shown")
