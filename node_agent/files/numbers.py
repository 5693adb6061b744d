"""Numbers as people type them: other minus signs, infinities, and decimal commas."""

import re
from collections.abc import Sequence

import numpy as np

from node_agent.errors import InputError
from node_agent.fusion.vectors import Vector

_PLAIN_SPELLING = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣－", "-") | {"∞": "inf", "＋": "+", "．": "."}
)
_MICROSOFT_INFINITY = re.compile(r"1[.,]#INF0*", re.IGNORECASE)
_SPACE_AFTER_SIGN = re.compile(r"^([-+])\s+")
_ACCOUNTANTS_MINUS = re.compile(r"\((\d[^()]*)\)|(\d[^-]*)-")
_SPREADSHEET_HINTS = {"#NAME?": "; a spreadsheet takes -inf for a formula, so type '-inf"}
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}([ '’\u202f\u2009]\d{3})+([.,]\d+)?")
_COMMA_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}((,\d{3})+\.\d+|(,\d{3}){2,})")
_POINT_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}((\.\d{3})+,\d+|(\.\d{3}){2,})")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


_MISSING = {
    *("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"),
    *("unavailable", "unknown", "undefined"),
}


def is_missing(cell: str) -> bool:
    """Whether it is one of the ways in which programs write that there is no value."""
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    try:
        NumberReader(expect_decimal_comma=True).read_one(cell, line=0)
    except InputError:
        return False
    return True


class NumberReader:
    """Reads one file's numbers, and sees to it that they agree on the decimal mark."""

    def __init__(self, expect_decimal_comma: bool) -> None:
        self._comma_is_certain = expect_decimal_comma
        self._first_line_with: dict[str, int] = {}
        self._doubtful: tuple[int, str] | None = None

    def read(self, cells: Sequence[str], line: int) -> Vector:
        together = "".join(cells)
        marks = [mark for mark in ".," if mark in together]
        has_plain_commas = marks == [","] and self._comma_is_certain
        if "_" not in together and (has_plain_commas or "," not in marks):
            plain = (cell.replace(",", ".") for cell in cells) if has_plain_commas else cells
            try:
                values = np.fromiter(map(float, plain), np.float64, len(cells))
            except ValueError:
                pass
            else:
                for mark in marks:
                    self._saw(mark, line)
                return values
        return np.array([self.read_one(cell, line) for cell in cells])

    def read_one(self, cell: str, line: int) -> float:
        text = _MICROSOFT_INFINITY.sub("inf", cell.translate(_PLAIN_SPELLING))
        text = _SPACE_AFTER_SIGN.sub(r"\1", text.removeprefix("'"))
        if negative := _ACCOUNTANTS_MINUS.fullmatch(text):
            text = f"-{negative[1] or negative[2]}"
        may_be_thousands = _EITHER_WAY.fullmatch(text)
        if _SPACED_THOUSANDS.fullmatch(text):
            text = re.sub(r"[^-+.,\d]", "", text)
        elif _COMMA_THOUSANDS.fullmatch(text):
            self._saw(".", line)
            text = text.replace(",", "")
        elif _POINT_THOUSANDS.fullmatch(text):
            self._saw(",", line)
            text = text.replace(".", "")
        try:
            value = float(text.replace(",", ".").replace("_", "?"))
        except ValueError:
            cause = f"{cell[:40]!r} is not a number{_SPREADSHEET_HINTS.get(cell, '')}"
            raise InputError(cause if cell else "the value is missing") from None
        if "." in text:
            self._saw(".", line)
        elif "," in text:
            self._saw(",", line)
            if may_be_thousands:
                self._doubtful = self._doubtful or (line, cell)
            else:
                self._comma_is_certain = True
        return value

    def doubt(self) -> tuple[int, str] | None:
        """After the last row: the line and the cause, if the commas could be read two ways."""
        if self._doubtful is None or self._comma_is_certain:
            return None
        line, cell = self._doubtful
        return line, f"the comma in {cell!r} may mark decimals or thousands; use a decimal point"

    def _saw(self, mark: str, line: int) -> None:
        self._first_line_with.setdefault(mark, line)
        if len(self._first_line_with) > 1:
            raise InputError(
                f"line {self._first_line_with['.']} has a point in a number and line "
                f"{self._first_line_with[',']} a comma, so one of them may mark thousands; "
                "use one decimal mark and no thousands separator"
            )
