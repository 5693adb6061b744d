"""HTML and SVG from Python. Any string is text, and is escaped, unless `tag` made it."""

import html
import itertools
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from node_agent.files.times import as_shown

_NAME_CHARS_SHOWN = 60
_VOID = {"input", "link", "meta"}


class Html(str):
    """Finished markup."""


Content = str | None | Iterable["Content"]


def join(*content: Content) -> Html:
    return Html("".join(map(_markup_of, content)))


def _markup_of(content: Content) -> str:
    if isinstance(content, str):
        return content if isinstance(content, Html) else html.escape(content, quote=False)
    return "" if content is None else join(*content)


def tag(selector: str, /, *content: Content, **attributes: object) -> Html:
    """`tag("p.note", "a < b", aria_live="off")`. An attribute that is None is left out."""
    name, *classes = selector.split(".")
    opening = name + "".join(
        f' {key.replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in {"class": " ".join(classes) or None, **attributes}.items()
        if value is not None
    )
    return Html(f"<{opening}>" if name in _VOID else f"<{opening}>{join(*content)}</{name}>")


def section(name: str, title: str, *content: Content) -> Html:
    return tag("section", tag("h2", title), content, id=name)


def notes(sentences: Iterable[str]) -> Html | None:
    return tag("p.note", text) if (text := " ".join(sentences)) else None


def facts(rows: Iterable[tuple[str, Content]]) -> Html:
    return tag("dl", (tag("div", tag("dt", term), tag("dd", value)) for term, value in rows))


def legend(items: Iterable[tuple[str, str]]) -> Html:
    """Each item is the CSS classes of a swatch, and what it stands for."""
    return tag("ul.legend", (tag("li", tag(f"i.{style}"), text) for style, text in items))


def clipped(text: str, most: int = _NAME_CHARS_SHOWN) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def named(name: str) -> Html:
    """Isolated, so that a right-to-left name does not reorder the words round it."""
    return tag("bdi", clipped(name))


def name_list(names: Collection[str], most: int) -> Html:
    shown = Html(", ".join(map(named, itertools.islice(names, most))))
    return join(shown, f" and {len(names) - most:,} more" if len(names) > most else None)


def probability(value: float) -> str:
    return "0" if value == 0 else f"{value:.4f}" if value >= 1e-3 else f"{value:.1e}"


def coordinates(x: float, y: float) -> str:
    return f"({x:.10g}, {y:.10g})"


def metres(length: float) -> str:
    return (
        f"{length:,.0f} m"
        if length >= 100
        else f"{length:.2g} m"
        if length < 10
        else f"{length:.0f} m"
    )


def when(entry: Mapping[str, Any]) -> str:
    """An epoch by its time, if it has one."""
    if "time" not in entry:
        return f"epoch {entry['epoch']}"
    return as_shown(entry["time"]).replace("T", " ").replace("Z", " UTC")
