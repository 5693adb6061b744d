"""Makes HTML and SVG. Any string is text, and is escaped, unless `tag` made it."""

import html
from collections.abc import Iterable

from node_agent.epochs.phrases import Name, Time

_NAME_CHARS_SHOWN = 60
_VOID = {"input", "link", "meta"}


class Html(str):
    """Markup that is finished, and so is not escaped again."""


Content = str | None | Iterable["Content"]


def join(*content: Content) -> Html:
    return Html("".join(map(_markup_of, content)))


def _markup_of(content: Content) -> str:
    if isinstance(content, Html):
        return content
    if isinstance(content, Name):
        return named(content)
    if isinstance(content, Time):
        return text_in("time", content)
    if isinstance(content, str):
        return html.escape(content, quote=False)
    return "" if content is None else join(*content)


def tag(selector: str, /, *content: Content, **attributes: object) -> Html:
    """Make an element, as in `tag("p.note", "a < b", aria_live="off")`.

    The selector gives its name and its classes. An attribute that is None is left out.
    """
    name, *classes = selector.split(".")
    opening = name + "".join(
        f' {key.replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in {"class": " ".join(classes) or None, **attributes}.items()
        if value is not None
    )
    return Html(f"<{opening}>" if name in _VOID else f"<{opening}>{join(*content)}</{name}>")


def text_in(selector: str, text: str, **attributes: object) -> Html:
    """Make an element that holds only text. If that is a time, times.js finds it by its marks."""
    if isinstance(text, Time):
        return tag(selector, str(text), **attributes, data_time=text.iso, data_form=text.form)
    return tag(selector, text, **attributes)


def section(name: str, title: str, *content: Content) -> Html:
    return tag("section", tag("h2", title), content, id=name)


def notes(sentences: Iterable[str]) -> Html | None:
    return tag("p.note", text) if (text := " ".join(sentences)) else None


def facts(rows: Iterable[tuple[Content, Content]]) -> Html:
    return tag("dl", (tag("div", tag("dt", term), tag("dd", value)) for term, value in rows))


def legend(items: Iterable[tuple[str, str]]) -> Html:
    """Each item is the CSS classes of a swatch, and what it stands for."""
    return tag("ul.legend", (tag("li", tag(f"i.{style}"), text) for style, text in items))


def clipped(text: str, most: int = _NAME_CHARS_SHOWN) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def named(name: str) -> Html:
    """Set a user's name apart, so that a right-to-left one cannot reorder the words round it."""
    return tag("bdi", Html(html.escape(clipped(name), quote=False)))
