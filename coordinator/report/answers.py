"""An epoch's answer in words, for the stored report and the live page alike."""

from collections.abc import Iterator

from coordinator.report.markup import (
    Content,
    Html,
    coordinates,
    facts,
    metres,
    name_list,
    named,
    probability,
    tag,
    when,
)
from coordinator.report.plot import Point
from coordinator.results import Entry
from node_agent.names import counted

_OTHER_PARTS_SHOWN = 3


def likeliest(top: Entry) -> Content:
    return (
        coordinates(top["x"], top["y"])
        if "x" in top and "probability" in top
        else named(top["hypothesis"])
    )


def headline(entry: Entry) -> Content:
    if not entry["top"]:
        return "No posterior"
    best = entry["top"][0]
    if "radius" in entry:
        return "At ", likeliest(best), f", within {_radius(entry)}"
    if "probability" not in best:
        return "Mean ", likeliest(best)
    return "Likeliest: ", likeliest(best), f", with probability {probability(best['probability'])}"


def circumstances(entry: Entry) -> Content:
    """When it was, and on whose word."""
    silent, suspects = entry.get("silent"), entry.get("suspects")
    return (
        when(entry),
        f" · {counted(entry['heard'], 'node')} heard" if "heard" in entry else None,
        (" · silent: ", name_list(silent, 4)) if silent else None,
        (" · suspect: ", name_list(suspects, 4)) if suspects else None,
    )


def figures(entry: Entry, truth: Point | None) -> Iterator[Html]:
    status, title = entry["status"], when(entry)
    yield tag("h3", f"{title[0].upper()}{title[1:]} ", tag(f"span.badge.{status}", status))
    if status == "contradictory":
        yield tag("p", "The evidence rules out every hypothesis.")
    elif not entry["top"]:
        yield tag("p", "No node's belief arrived.")
    elif status == "degraded" and not (entry["excluded"] or "other_parts" in entry):
        yield tag("p", "The tolerance was not reached.")
    yield facts(_rows(entry, truth))


def _radius(entry: Entry) -> str:
    return metres(entry["radius"]) if entry["radius"] else "one cell"


def _rows(entry: Entry, truth: Point | None) -> Iterator[tuple[str, Content]]:
    if entry["top"]:
        yield "Likeliest", likeliest(entry["top"][0])
    if "radius" in entry:
        yield "95% within", _radius(entry)
    elif entry["top"] and "probability" in entry["top"][0]:
        yield "Probability", probability(entry["top"][0]["probability"])
    if truth or "true_label" in entry:
        yield (
            "Truth",
            coordinates(round(truth[0], 3), round(truth[1], 3))
            if truth
            else named(entry["true_label"]),
        )
    if "position_error" in entry:
        yield "Off by", f"{entry['position_error']:,.2f} m"
    if "heard" in entry:
        yield "Heard", counted(entry["heard"], "node")
    for key, term in ("silent", "Silent"), ("suspects", "Suspect"), ("excluded", "Left out"):
        if entry.get(key):
            yield term, name_list(entry[key], 8)
    others = entry.get("other_parts", [])
    for part in others[:_OTHER_PARTS_SHOWN]:
        answer = likeliest(part["top"][0]) if part["top"] else "contradictory"
        yield "Fused apart", (name_list(part["nodes"], 3), ": ", answer)
    if len(others) > _OTHER_PARTS_SHOWN:
        yield "Fused apart", counted(len(others) - _OTHER_PARTS_SHOWN, "more group")
