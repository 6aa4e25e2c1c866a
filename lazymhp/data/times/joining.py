"""The texts of several columns, as the text of one time."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from ...columns.arrays import to_arrow
from ..text.strings import has_letter, joined, lengths, matches

# As databases and spreadsheets write a bare date.
MIDNIGHT = r"[ T](?:0?0:00(?::00(?:\.0+)?)?Z?|12:00(?::00)? ?[Aa][Mm])"
_DIGITS = r"\d*(?:[.,]\d+)?"


def has_time_of_day(time_format: str | None) -> bool:
    return bool(re.search("%[-#:]?[HITR]", time_format or ""))


class TimeJoiner:
    """A day in one column or three, then a clock in one to three.

    With a pattern for all of it, only spaces join them.
    """

    def __init__(self, time_format: str | None) -> None:
        self.is_spelled_out = has_time_of_day(time_format)
        self.has_pattern = "%" in (time_format or "")
        self.widths: dict[int, int] = {}  # of the columns of digits, whose leading zeros may have been lost

    def join(self, columns: Sequence[pa.Array]) -> pa.Array:
        columns = [pc.fill_null(column, "") if column.null_count else column for column in columns]
        if len(columns) == 1:
            return _without_brackets(columns[0])
        columns = [_plain_digits(column) for column in columns]
        if self.is_spelled_out:
            return _joined([self._padded(index, column) for index, column in enumerate(columns)], " ")
        if len(columns) > 2 and _all_match(columns[0], r"\d{0,4}(?:\.0)?"):
            day, rest = _joined([*map(_whole, columns[:3])], " " if self.has_pattern else "-"), columns[3:]
        else:
            day, rest = self._day(columns[0]), columns[1:]
        return _without_brackets(joined(day, " ", self._time_of_day(rest))) if rest else day

    def _day(self, text: pa.Array) -> pa.Array:
        if has_letter(text, ":"):
            return pc.replace_substring_regex(text, f"{MIDNIGHT}$", "")
        if not _all_match(text, r"\d*"):
            return text
        if self.has_pattern:
            return self._padded(0, text)
        return pc.replace_substring_regex(text, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")

    def _time_of_day(self, columns: Sequence[pa.Array]) -> pa.Array:
        first, *rest = columns
        if not _all_match(first, r"\d*(?:\.0)?") or (not rest and has_letter(first, ":")):
            is_seconds = len(rest) == 1 and _all_match(rest[0], _DIGITS)
            return joined(first, ":", _two_digits(rest[0])) if is_seconds else _joined(columns, " ")
        if rest and _all_match(rest[0], _DIGITS):
            return _joined([_whole(first), *(_two_digits(_whole(column)) for column in rest)], ":")
        # A value that is longer than all of the first batch's stays as it is, and so is a bad row.
        digits = self._padded(-1, _whole(first))
        pairs = self.widths.get(-1, 2) // 2
        if pairs <= 3:
            with_colons = r"\1:\2:\3"[: 3 * pairs - 1] + ":00" * (pairs == 1)
            digits = pc.replace_substring_regex(digits, "^" + r"(\d\d)" * pairs + "$", with_colons)
        return _joined([digits, *rest], " ")

    def _padded(self, index: int, text: pa.Array) -> pa.Array:
        if not _all_match(text, r"\d*") or not (sizes := lengths(text)).any():
            return text
        width = self.widths.setdefault(index, int(sizes.max() + sizes.max() % 2))
        return pc.if_else(pc.equal(text, ""), text, pc.ascii_lpad(text, width, "0"))


def _all_match(text: pa.Array, pattern: str) -> bool:
    """Most of the first few: a stray value is left to be a bad row."""
    return bool(matches(text[:32], pattern).mean() > 0.7) if len(text) else False


def _joined(columns: Sequence[pa.Array], separator: str) -> pa.Array:
    return columns[0] if len(columns) == 1 else joined(columns[0], separator, _joined(columns[1:], separator))


def _whole(text: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(text, r"\.0$", "") if has_letter(text, ".") else text


def _plain_digits(text: pa.Array) -> pa.Array:
    """A part that passed through a float, as `210314.0` or `2.5E+00`."""
    if not has_letter(text, "."):
        return text
    if has_letter(text, "+") and (is_short := matches(text, r"\d\.\d{1,15}[eE][+-]0\d")).any():
        chosen = to_arrow(is_short)
        text = pc.replace_with_mask(text, chosen, text.filter(chosen).cast(pa.float64()).cast(pa.string()))
    return _whole(text) if _all_match(text, r"\d{3,}\.0|") else text


def _two_digits(text: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(text, r"^(\d(?:[.,]|$))", r"0\1")


def _without_brackets(text: pa.Array) -> pa.Array:
    """Those of a web server's log."""
    return pc.ascii_trim(text, "[] ") if matches(text[:32], r"\[.*").any() else text
