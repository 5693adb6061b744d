"""The one place that puts an entry into words: for a node's output, the summary and the pages.

While a target is not present, nothing here names a place as the answer. Some functions take
`last_present`, the latest entry that was a sighting, to say where the target was instead.
"""

from collections.abc import Iterator

from node_agent.epochs.entries import Entry, OtherPart, has_answer, is_present
from node_agent.epochs.phrases import (
    Name,
    Phrase,
    capitalized,
    coordinates,
    probability,
    some_names,
    time_in_words,
)
from node_agent.errors import ContradictoryEvidence
from node_agent.files.times import as_shown
from node_agent.fusion.epochs import Span
from node_agent.fusion.run import RunOutline
from node_agent.fusion.spaces.description import Candidate
from node_agent.names import counted, listing

RULED_OUT = "evidence rules out every hypothesis"
NOT_ARRIVED = "no node's belief arrived"
NO_ANSWER = "No posterior"
_OTHER_PARTS_SHOWN = 3


# When it was.


def when(entry: Entry) -> str:
    """Name an epoch within a sentence: by its time if it has one, and else by its number."""
    return _when(entry["epoch"], entry.get("time"))


def when_in(run: RunOutline, epoch: int) -> str:
    """Name an epoch of a run as `when` names its entry."""
    return _when(epoch, run.time_of(epoch))


def at_epoch(run: RunOutline, epoch: int) -> Phrase:
    """Say when something happened: "at" a time if the run has those, and else "in" an epoch."""
    return _at(epoch, run.time_of(epoch))


def contradiction(
    run: RunOutline, epoch: int, count: int = 1, total: int = 1
) -> ContradictoryEvidence:
    """Make the error for the first of `count` epochs whose evidence rules out every hypothesis."""
    when = "".join(at_epoch(run, epoch))
    if count > 1:
        when += f", the first of {count:,} such epochs among {total:,}"
    return ContradictoryEvidence(epoch, when, count)


def span_in_words(run: RunOutline, span: Span) -> str:
    """Give the first and the last of some epochs: by their times if the run has those."""
    ends = span[0], span[1] - 1
    first, last = ends if run.period_s is None else (when_in(run, end) for end in ends)
    return f"from {first} to {last}"


def _at(epoch: int, time: float | None) -> Phrase:
    return ["in " if time is None else "at ", _when(epoch, time)]


def _when(epoch: int, time: float | None) -> str:
    return f"epoch {epoch}" if time is None else time_in_words(time)


def table_when(entry: Entry) -> str:
    """Name an epoch in a column whose heading says whether it holds times or numbers."""
    return as_shown(entry["time"]) if "time" in entry else str(entry["epoch"])


# The answer, and how sure it is.


def answer(candidate: Candidate) -> str:
    """Name a label, a cell by its coordinates, or a Gaussian's mean."""
    is_cell = "x" in candidate and "probability" in candidate
    if is_cell:
        return coordinates(candidate["x"], candidate["y"])
    return Name(candidate["hypothesis"])


def answer_of_part(part: OtherPart) -> str:
    if part.get("presence", "present") != "present":
        return part["presence"]
    return answer(part["top"][0]) if part["top"] else "contradictory"


def sureness(entry: Entry) -> str | None:
    """Give the answer's probability or else its radius. Some Gaussians have neither."""
    best = entry["top"][0]
    if "probability" in best:
        return probability(best["probability"])
    return f"{entry['radius']:.3g} m" if "radius" in entry else None


def bound(entry: Entry) -> str:
    """Give the fusion's error bound, which says nothing of how sure the answer is."""
    return f"{entry['error_bound']:.1e}"


def _rounded_radius(radius: float) -> str:
    """Round a radius for a page. It is 0 where one cell of a grid holds 95% of the belief."""
    if not radius:
        return "one cell"
    return f"{radius:.2g} m" if radius < 10 else f"{radius:,.0f} m"


# The presence.


def whereabouts(entry: Entry) -> Phrase:
    """Give the presence of an entry that has one, and the place if the target is present."""
    if has_answer(entry):
        return ["present ", *_place(entry)]
    return [entry["presence"]]


def reason_for_presence(entry: Entry) -> str:
    """Explain a presence other than `present`."""
    if entry["presence"] == "away":
        return "no sensor hears the target"
    if entry.get("misfit"):
        return "no hypothesis explains the readings"
    return "the readings do not tell where the target is"


def instead_of_answer(entry: Entry, last_present: Entry | None) -> Phrase:
    """Say why a target is not present, and where and when it last was."""
    phrase = [reason_for_presence(entry)]
    if last_present is not None:
        at = _at(last_present["epoch"], last_present.get("time"))
        phrase += ["; it was last present ", *_place(last_present), " ", *at]
    return phrase


def _place(entry: Entry) -> Phrase:
    best = entry["top"][0]
    is_label = "probability" in best and "x" not in best
    return ["in " if is_label else "at ", answer(best)]


# The status.


def remark(entry: Entry) -> str:
    """Say in a few words what is most worth knowing beside the answer, which may be nothing."""
    if entry["status"] == "contradictory":
        return f"contradictory: the {RULED_OUT}"
    if not entry["top"]:
        return NOT_ARRIVED
    if entry["excluded"]:
        return f"without {listing(entry['excluded'], 4)}"
    if entry["status"] != "ok":
        return entry["status"]
    if "position_error" in entry and is_present(entry):
        return f"{entry['position_error']:.2f} m from the truth"
    return ""


def reason_for_status(entry: Entry) -> str | None:
    """Explain a status that is not `ok`, unless the `details` name nodes that explain it."""
    if entry["status"] == "contradictory":
        return f"The {RULED_OUT}."
    if not entry["top"]:
        return f"{capitalized(NOT_ARRIVED)}."
    if entry["status"] == "degraded" and not (entry["excluded"] or "other_parts" in entry):
        return "The tolerance was not reached."
    return None


# The entry as a whole.


def one_line(entry: Entry, last_present: Entry | None = None) -> str:
    """Make the line that a node prints for an epoch."""
    if not entry["top"]:
        # Programs know this line by its start, so the time comes last.
        at = f", at {when(entry)}" if "time" in entry else ""
        return f"epoch {entry['epoch']}: contradictory {RULED_OUT}{at}"
    best = entry["top"][0]
    line = f"epoch {entry['epoch']}"
    if "time" in entry:
        line += f" ({table_when(entry)})"
    if not is_present(entry):
        line += f": {entry['presence']}: {''.join(instead_of_answer(entry, last_present))}"
    elif "probability" in best:
        # Programs read this line, and expect a cell's coordinates as Python writes floats.
        label = (best["x"], best["y"]) if "x" in best else best["hypothesis"]
        line += f": {label} with probability {best['probability']:.4g}"
    elif "radius" in entry:
        line += f": {answer(best)} within {sureness(entry)}"
    else:
        line += f": {answer(best)}"
    if is_present(entry):
        line += f", error at most {bound(entry)} after {entry['rounds']} rounds"
    if entry["excluded"]:
        line += f", without {listing(entry['excluded'])}"
    return line


def headline(entry: Entry) -> Phrase:
    """Give the presence, the answer and how sure it is, as the title of a page."""
    if not is_present(entry):
        return [capitalized(entry["presence"])]
    if not entry["top"]:
        return [NO_ANSWER]
    best = entry["top"][0]
    if "radius" in entry:
        plain, how_sure = "At ", f", within {_rounded_radius(entry['radius'])}"
    elif "probability" in best:
        plain, how_sure = "Likeliest: ", f", with probability {probability(best['probability'])}"
    else:
        plain, how_sure = "Mean ", ""
    if "presence" in entry:
        return ["Present ", *_place(entry), how_sure]
    return [plain, answer(best), how_sure]


def circumstances(entry: Entry) -> Phrase:
    """Say when the epoch was, how many sensors were heard, and which are silent or suspect."""
    phrase = [when(entry)]
    if "heard" in entry:
        phrase.append(f" · {counted(entry['heard'], 'node')} heard")
    if silent := entry.get("silent"):
        phrase += [" · silent: ", *some_names(silent, 4)]
    if suspects := entry.get("suspects"):
        phrase += [" · suspect: ", *some_names(suspects, 4)]
    return phrase


def details(
    entry: Entry, true_place: tuple[float, float] | None, last_present: Entry | None
) -> Iterator[tuple[str, Phrase]]:
    """List what is known of an epoch, as pairs of a heading and its text."""
    if not is_present(entry) and last_present is not None:
        yield "Last present", _place(last_present)
        yield "That was", [when(last_present)]
    if has_answer(entry):
        best = entry["top"][0]
        yield "Likeliest", [answer(best)]
        if "radius" in entry:
            yield "95% within", [_rounded_radius(entry["radius"])]
        elif "probability" in best:
            yield "Probability", [probability(best["probability"])]
    if true_place is not None:
        yield "Truth", [coordinates(round(true_place[0], 3), round(true_place[1], 3))]
    elif "true_label" in entry:
        yield "Truth", [Name(entry["true_label"])]
    if "position_error" in entry and is_present(entry):
        yield "Off by", [f"{entry['position_error']:,.2f} m"]
    yield from _details_of_nodes(entry)


def _details_of_nodes(entry: Entry) -> Iterator[tuple[str, Phrase]]:
    if "heard" in entry:
        yield "Heard", [counted(entry["heard"], "node")]
    for heading, names in (
        ("Silent", entry.get("silent")),
        ("Suspect", entry.get("suspects")),
        ("Left out", entry["excluded"]),
    ):
        if names:
            yield heading, some_names(names, 8)
    others = entry.get("other_parts", [])
    for part in others[:_OTHER_PARTS_SHOWN]:
        yield "Fused apart", [*some_names(part["nodes"], 3), ": ", answer_of_part(part)]
    if len(others) > _OTHER_PARTS_SHOWN:
        yield "Fused apart", [counted(len(others) - _OTHER_PARTS_SHOWN, "more group")]
