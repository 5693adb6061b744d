"""Names of nodes and hypotheses: cleaning, suggesting, listing and counting them in messages."""

import difflib
import hashlib
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterable

from node_agent.errors import InputError
from node_agent.limits import NAME_CHARS_MAX

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_LINE_BREAK = re.compile("[ ]*[\t\n\v\f\r\x85\u2028\u2029]+[ ]*")
_UNSAFE_IN_FILE_NAME = re.compile(r'[/\\%:*?"<>|]|^\.')
_FILE_NAME_BYTES_MAX = 200
_SUGGESTIONS_SEARCHED_MAX = 20_000


def clean_name(name: object) -> str:
    """One line of text, spelt the same whichever editor it came through."""
    text = str(name).strip()
    if len(text) <= NAME_CHARS_MAX and not (text.isascii() and text.isprintable()):
        text = _LINE_BREAK.sub(" ", unicodedata.normalize("NFC", text)).replace("\xa0", " ")
        text = text.replace("\u200b", "").replace("\ufeff", "")
        if _CONTROL.search(text):
            raise InputError(f"the name {text[:40]!r} holds a control character")
    text = text.strip()
    if not text:
        raise InputError("a name is empty")
    if len(text) > NAME_CHARS_MAX:
        raise InputError(f"the name {text[:40]!r}... is over {NAME_CHARS_MAX} characters long")
    return text


def suggestion(word: str, known: Iterable[str]) -> str:
    """'; did you mean ...?' for the nearest of `known`, or nothing if none is near."""
    folded = {name.casefold(): name for name in itertools.islice(known, _SUGGESTIONS_SEARCHED_MAX)}
    nearest = difflib.get_close_matches(word.casefold(), folded, n=1)
    return f"; did you mean {folded[nearest[0]]!r}?" if nearest else ""


def listing(items: Collection[object], most: int = 8) -> str:
    """A list for a message, cut short when long."""
    shown = ", ".join(map(str, itertools.islice(items, most)))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, noun: str, plural: str = "") -> str:
    """Put a count before its noun: "1 round", "1,200 rounds". Give `plural` if it is irregular."""
    word = noun if count == 1 else plural or f"{noun}s"
    return f"{count:,} {word}"


def file_stem(name: str) -> str:
    """A file name that stays in its folder: `a/b` becomes `a%2Fb`, and `..` becomes `%2E.`."""
    stem = _UNSAFE_IN_FILE_NAME.sub(lambda match: f"%{ord(match[0]):02X}", name)
    if len(stem.encode()) > _FILE_NAME_BYTES_MAX:
        return f"{stem[:40]}%~{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return stem
