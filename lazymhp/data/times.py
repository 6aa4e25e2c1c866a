"""A column of times, however it is spelled or typed, to float64."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import name_buffers, to_numpy, validity
from .date_patterns import NAMED_FORMATS, to_expression
from .dates import iso_nanoseconds, match_dates
from .texts import lengths, matches, pick, shown

LARGEST_TIME = 1e150  # so that lengths of windows, and their sums and products, stay finite
_GROUP_MARKS = r"[ '’\x{a0}\x{202f}\x{2009}]"
_EXCEL_DAYS_BEFORE_1970 = 25569
_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def _number(point: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{thousands}\d{{3}})+|(?:{_GROUP_MARKS}\d{{3}})+)"
    return rf"[+-]?(?:(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"


_WITH_POINT, _WITH_COMMA = _number(r"\.", ","), _number(",", r"\.")


def looks_like_time(values: pa.Array, time_format: str | None = None) -> np.ndarray:
    is_time = matches(values, f"{_WITH_POINT}|{_WITH_COMMA}")
    if time_format and time_format not in NAMED_FORMATS:
        is_time |= matches(values, f"(?i){to_expression(time_format)}")
    may_be_date = ~is_time & matches(values, r".*\d\d.*") & (lengths(values) >= 6)
    if may_be_date.any():
        is_time[may_be_date] = match_dates(pick(values, may_be_date)).is_matched
    return is_time


def is_given(column: pa.Array) -> np.ndarray:
    return lengths(column) > 0 if column.type == pa.string() else validity(column)


class Ambiguous(Exception):
    """The values seen so far can be read in two ways."""

    def __init__(self, row: int, explanation: str) -> None:
        self.row, self.explanation = row, explanation


@dataclass
class Times:
    values: np.ndarray  # NaN where there is no time
    lost_digits: np.ndarray | None = None  # tells apart times that float64 makes equal


class Clock:
    """Reads the times of one file. What a batch shows of their spelling holds for all the others."""

    def __init__(self, time_format: str | None) -> None:
        self.format = time_format
        self.expression = None if time_format in (None, *NAMED_FORMATS) else to_expression(str(time_format))
        self.day_first = {"day-first": True, "month-first": False}.get(time_format or "")
        self.decimal_comma = {"decimal-comma": True, "decimal-point": False}.get(time_format or "")
        self.text_is_dates: bool | None = None
        if time_format:
            self.text_is_dates = self.expression is not None or self.day_first is not None
        self.has_read = self.gave_dates = False
        self.unit: str | None = None

    def read(self, column: pa.Array) -> Times:
        given = is_given(column)
        if not given.any():
            return Times(np.full(len(column), np.nan))
        self.has_read = True
        times = self._read_given(pick(column, given))
        values = np.where(np.abs(times.values) <= LARGEST_TIME, times.values + 0.0, np.nan)  # -0.0 is 0.0
        return Times(_spread(values, given, np.nan), _spread(times.lost_digits, given, 0))

    def _read_given(self, column: pa.Array) -> Times:
        kind = column.type
        if pa.types.is_date(kind):
            return self._read_given(column.cast(pa.timestamp("ms"), safe=False))
        if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
            self.gave_dates, self.unit = pa.types.is_timestamp(kind), "seconds"
            seconds, ticks = np.divmod(to_numpy(column), _TICKS_A_SECOND[kind.unit])
            return _from_instants(seconds, ticks * (10**9 // _TICKS_A_SECOND[kind.unit]))
        if kind == pa.string() or self.expression or pa.types.is_decimal(kind):
            text = _trimmed(column.cast(pa.string()))
            if self.text_is_dates is None:
                sample = text[:200]
                is_number = matches(sample, f"{_WITH_POINT}|{_WITH_COMMA}")
                if not is_number.all() and not (is_time := looks_like_time(sample)).any():
                    is_number, is_time = matches(text, f"{_WITH_POINT}|{_WITH_COMMA}"), looks_like_time(text)
                    if not is_time.any():
                        return Times(np.full(len(text), np.nan))
                self.text_is_dates = bool(not is_number.all() and is_time.sum() > 2 * is_number.sum())
            if self.text_is_dates:
                return self._dates(text)
            times = self._numbers(text)
        else:
            numbers = to_numpy(column)
            times = Times(numbers.astype(np.float64))
            if numbers.dtype.kind != "f" and np.abs(times.values).max() >= 2**53:
                times.lost_digits = (numbers % 10_000).astype(np.int16)
        if self.format in ("excel", "%s"):
            self.gave_dates, self.unit = True, "seconds"
        if self.format == "excel":  # a sheet keeps milliseconds
            with np.errstate(over="ignore", invalid="ignore"):
                return Times(np.round((times.values - _EXCEL_DAYS_BEFORE_1970) * 86_400_000) / 1000)
        return times

    def _dates(self, text: pa.Array) -> Times:
        self.gave_dates, self.unit = True, "seconds"
        if self.expression is None and (nanoseconds := iso_nanoseconds(text)) is not None:
            return _from_instants(*np.divmod(nanoseconds, 10**9))
        dates = match_dates(text, self.expression)
        if self.day_first is None:
            day_first, month_first = dates.votes()
            if day_first or month_first:
                self.day_first = day_first > month_first
            elif (is_ambiguous := dates.is_ambiguous()).any():
                row = int(np.argmax(is_ambiguous))
                raise Ambiguous(
                    row,
                    f"{shown(text[row])} is ambiguous: no date in the column shows whether the day or the "
                    "month comes first. Add --time-format day-first or --time-format month-first.",
                )
        seconds, nanoseconds, exists = dates.instants(bool(self.day_first))
        times = _from_instants(seconds, nanoseconds)
        times.values[~exists] = np.nan
        return times

    def _numbers(self, text: pa.Array) -> Times:
        if not self.decimal_comma:
            with suppress(pa.ArrowInvalid):
                text[:16].cast(pa.float64())  # failing is slow, so fail on a few
                times = _from_plain_numbers(text)
                if self.decimal_comma is None and (times.values != np.rint(times.values)).any():
                    self.decimal_comma = False
                return times
        with_point, with_comma = matches(text, _WITH_POINT), matches(text, _WITH_COMMA)
        if self.decimal_comma is None:
            points, commas = np.sum(with_point & ~with_comma), np.sum(with_comma & ~with_point)
            if points or commas:
                self.decimal_comma = bool(commas > points)
            elif (is_ambiguous := with_comma & matches(text, ".*,.*")).any():
                row = int(np.argmax(is_ambiguous))
                raise Ambiguous(
                    row,
                    f"{shown(text[row])} is ambiguous: its comma may mark decimals or thousands. "
                    "Add --time-format decimal-comma, or --time-format decimal-point for thousands.",
                )
        is_number = with_comma if self.decimal_comma else with_point
        thousands = r"\." if self.decimal_comma else ","
        digits = pc.replace_substring_regex(pick(text, is_number), rf"^\+|{thousands}|{_GROUP_MARKS}", "")
        times = _from_plain_numbers(pc.replace_substring(digits, ",", "."))
        return Times(_spread(times.values, is_number, np.nan), _spread(times.lost_digits, is_number, 0))

    def explain(self, role: str, value: pa.Scalar) -> str:
        """Why a value gave no time, and the fix."""
        if not value.is_valid or not (text := value.cast(pa.string()).as_py().strip()):
            return f"the {role} is empty. Fill it in."
        subject = f"the {role} {shown(text)}"
        with suppress(ValueError):
            if not abs(number := float(text)) <= LARGEST_TIME:
                return f"{subject} is {'too large' if math.isfinite(number) else 'not finite'}. Correct it."
        one = pa.repeat(value.cast(pa.string()), 1)
        if self.text_is_dates and match_dates(one, self.expression).is_matched[0]:
            is_unordered = match_dates(one, self.expression).is_unordered[0] and self.day_first is not None
            order = f" (the column is {'day' if self.day_first else 'month'}-first)" if is_unordered else ""
            return f"{subject} is an impossible date{order}. Correct it."
        if self.expression:
            return f"{subject} does not match --time-format {self.format!r}. Correct one of them."
        if self.text_is_dates is None:
            return (
                f"{subject} is not a number or a known form of date. Check --time-col, or add --time-format."
            )
        if self.text_is_dates:
            return f"{subject} is not a date in a known form. Correct it, or add --time-format."
        mark = " with a decimal comma" if self.decimal_comma else ""
        return f"{subject} is not a number{mark}, as the column's others are. Correct it."


def _trimmed(text: pa.Array) -> pa.Array:
    letters = name_buffers(text)[0].view(np.int8)  # those beyond ASCII are negative
    return pc.utf8_trim_whitespace(text) if letters.min(initial=127) <= ord(" ") else text


def _spread(values: Any, places: np.ndarray, filler: float) -> Any:
    if values is None or len(values) == len(places):
        return values
    spread = np.full(len(places), filler, values.dtype)
    spread[places] = values
    return spread


def _from_instants(seconds: np.ndarray, nanoseconds: np.ndarray) -> Times:
    lost = (nanoseconds % 1000).astype(np.int16)
    return Times(seconds + nanoseconds / 1e9, lost if lost.any() else None)


def _from_plain_numbers(text: pa.Array) -> Times:
    values = to_numpy(text.cast(pa.float64()))
    # Clocks that count from 1970 in fine steps have more digits than float64, which keeps 15 for certain.
    is_long = (lengths(text) > 15) & (np.abs(values) >= 1e9)
    if not is_long.any():
        return Times(values)
    digits = pc.ascii_ltrim(pc.replace_substring(pick(text, is_long), ".", ""), "+-0")
    has_no_exponent = matches(digits, r"\d+")
    is_long[is_long] = has_no_exponent
    tail = pc.ascii_rpad(pc.utf8_slice_codeunits(pick(digits, has_no_exponent), 15, 19), 4, "0")
    return Times(values, _spread(to_numpy(tail.cast(pa.int16())), is_long, 0))
