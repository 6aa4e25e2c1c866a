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
# A column's form is judged by this share of its first values: lower forgives more bad rows, and errs more.
_MATCHING_SHARE = 0.7
_VALUES_SAMPLED = 32


def has_time_of_day(time_format: str | None) -> bool:
    return bool(re.search("%[-#:]?[HITR]", time_format or ""))


class TimeJoiner:
    """Joins a date in one column or three, and a time of day in up to three, into one text.

    If `time_format` includes the time of day, the columns are only padded and joined with spaces.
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
        if len(columns) > 2 and _most_match(columns[0], r"\d{0,4}(?:\.0)?"):
            day, rest = _joined([*map(_whole, columns[:3])], " " if self.has_pattern else "-"), columns[3:]
        else:
            day, rest = self._day(columns[0]), columns[1:]
        return _without_brackets(joined(day, " ", self._time_of_day(rest))) if rest else day

    def _day(self, text: pa.Array) -> pa.Array:
        if has_letter(text, ":"):
            return pc.replace_substring_regex(text, f"{MIDNIGHT}$", "")
        if not _most_match(text, r"\d*"):
            return text
        if self.has_pattern:
            return self._padded(0, text)
        return pc.replace_substring_regex(text, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")

    def _time_of_day(self, columns: Sequence[pa.Array]) -> pa.Array:
        first, *rest = columns
        if not _most_match(first, r"\d*(?:\.0)?") or (not rest and has_letter(first, ":")):
            is_seconds = len(rest) == 1 and _most_match(rest[0], _DIGITS)
            return joined(first, ":", _two_digits(rest[0])) if is_seconds else _joined(columns, " ")
        if rest and _most_match(rest[0], _DIGITS):
            return _joined([_whole(first), *(_two_digits(_whole(column)) for column in rest)], ":")
        # A value that is longer than all of the first batch's stays as it is, and so is a bad row.
        digits = self._padded(-1, _whole(first))
        pairs = self.widths.get(-1, 2) // 2
        if pairs <= 3:
            with_colons = r"\1:\2:\3"[: 3 * pairs - 1] + ":00" * (pairs == 1)
            digits = pc.replace_substring_regex(digits, "^" + r"(\d\d)" * pairs + "$", with_colons)
        return _joined([digits, *rest], " ")

    def _padded(self, index: int, text: pa.Array) -> pa.Array:
        """Restore the leading zeros of a column of digits, to the even width that its first batch shows."""
        if not _most_match(text, r"\d*") or not (sizes := lengths(text)).any():
            return text
        width = self.widths.setdefault(index, int(sizes.max() + sizes.max() % 2))
        return pc.if_else(pc.equal(text, ""), text, pc.ascii_lpad(text, width, "0"))


def _most_match(text: pa.Array, pattern: str) -> bool:
    """Whether most of the first few values match. A stray value is left to be a bad row."""
    return bool(matches(text[:_VALUES_SAMPLED], pattern).mean() > _MATCHING_SHARE) if len(text) else False


def _joined(columns: Sequence[pa.Array], separator: str) -> pa.Array:
    return columns[0] if len(columns) == 1 else joined(columns[0], separator, _joined(columns[1:], separator))


def _whole(text: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(text, r"\.0$", "") if has_letter(text, ".") else text


def _plain_digits(text: pa.Array) -> pa.Array:
    """Undo the passage of a part through a float, as in `210314.0` or `2.5E+00`."""
    if not has_letter(text, "."):
        return text
    if has_letter(text, "+") and (is_short := matches(text, r"\d\.\d{1,15}[eE][+-]0\d")).any():
        chosen = to_arrow(is_short)
        text = pc.replace_with_mask(text, chosen, text.filter(chosen).cast(pa.float64()).cast(pa.string()))
    return _whole(text) if _most_match(text, r"\d{3,}\.0|") else text


def _two_digits(text: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(text, r"^(\d(?:[.,]|$))", r"0\1")


def _without_brackets(text: pa.Array) -> pa.Array:
    """Strip the square brackets that a web server's log puts around a time."""
    return pc.ascii_trim(text, "[] ") if matches(text[:_VALUES_SAMPLED], r"\[.*").any() else text
