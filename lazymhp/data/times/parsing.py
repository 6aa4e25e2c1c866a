"""A column of times, however it is spelled or typed, to float64."""

import math
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.arrays import name_buffers, text_array, to_numpy, validity
from ...spelling import either, flag
from ...system.zones import local_to_unix
from ..text.strings import has_letter, lengths, matches, pick, shown
from .carried_zone import ZoneEvidence
from .date_patterns import NAMED_FORMATS, NAMED_SPELLINGS, to_expression
from .dates import iso_nanoseconds, match_dates
from .numerals import DURATION, NUMBER, Times, decimal_votes, durations, formatted_numbers, plain_numbers
from .short_years import ShortYears

LARGEST_TIME = 1e150  # so that lengths of windows, and their sums and products, stay finite
_VALUES_SAMPLED = 200  # to tell dates from numbers; more would be surer, and slower
_EXCEL_DAYS_BEFORE_1970 = 25569
_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def looks_like_time(values: pa.Array, time_format: str | None = None) -> np.ndarray:
    """Mark the texts that are a number or a date, in a usual form or in `time_format`."""
    is_time = matches(values, f"{NUMBER}|{DURATION}" if time_format == "duration" else NUMBER)
    if time_format and time_format not in NAMED_FORMATS:
        is_time |= match_dates(values, to_expression(time_format)).is_matched
    may_be_date = ~is_time & matches(values, r".*\d\d.*") & (lengths(values) >= 6)
    if may_be_date.any():
        is_time[may_be_date] = match_dates(pick(values, may_be_date)).is_matched
    return is_time


def is_given(column: pa.Array) -> np.ndarray:
    return lengths(column) > 0 if column.type == pa.string() else validity(column)


class AmbiguousTime(Exception):
    """The values seen so far can be read in two ways."""

    def __init__(self, row: int, explanation: str) -> None:
        self.row, self.explanation = row, explanation


class TimeParser:
    """Parses one time column of one file. What a batch shows of its format holds for the other batches.

    `day_first`, `decimal_comma` and `text_is_dates` are None until the option or the values decide them.
    Dates without an offset are local times of `zone`, or else UTC.
    """

    def __init__(self, time_format: str | None, zone: str | None = None) -> None:
        self.format, self.zone = time_format, zone
        self.zone_evidence = ZoneEvidence()
        self.zone_evidence.rules_out_zone = zone is not None  # saves the search for one
        self.expression = NAMED_SPELLINGS.get(time_format or "")
        if time_format and time_format not in NAMED_FORMATS:
            self.expression = to_expression(time_format)
        self.day_first = {"day-first": True, "month-first": False}.get(time_format or "")
        self.decimal_comma = {"decimal-comma": True, "decimal-point": False}.get(time_format or "")
        self.text_is_dates: bool | None = None
        if time_format:
            self.text_is_dates = bool(self.expression) or self.day_first is not None or time_format == "iso"
        self.short_years = ShortYears()
        self.short_years.may_be_year_first = time_format is None
        self.ambiguous_number: str | None = None  # a value such as 1.234, while its point may mark thousands
        self.has_ambiguous_commas = self.has_whole_numbers = self.has_padded_points = False
        self.has_read = self.gave_dates = False
        self.unit: str | None = None
        self.excel_days_missing = 0

    def read(self, column: pa.Array) -> Times:
        """Parse a batch, giving NaN for missing and bad values. Dates become Unix seconds.

        Raises `AmbiguousTime` if the batch can be read in two ways; it may be given again later.
        """
        given = is_given(column)
        if not given.any():
            return Times(np.full(len(column), np.nan))
        self.has_read = True
        times = self._read_given(pick(column, given))
        values = np.where(np.abs(times.values) <= LARGEST_TIME, times.values + 0.0, np.nan)  # -0.0 is 0.0
        return Times(values, times.lost_digits, times.is_unclear).spread(given)

    def _read_given(self, column: pa.Array) -> Times:
        kind = column.type
        if pa.types.is_date(kind):
            return self._read_given(column.cast(pa.timestamp("ms"), safe=False))
        if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
            self.gave_dates, self.unit = pa.types.is_timestamp(kind), "seconds"
            seconds, ticks = np.divmod(to_numpy(column), _TICKS_A_SECOND[kind.unit])
            nanoseconds = ticks * (10**9 // _TICKS_A_SECOND[kind.unit])
            if self.gave_dates and kind.tz is None:
                return self._from_local(seconds, nanoseconds)
            if self.gave_dates:
                self.zone_evidence.observe_name(kind.tz)
            return _from_instants(seconds, nanoseconds)
        if kind == pa.string() or self.expression or pa.types.is_decimal(kind):
            text = _trimmed(column.cast(pa.string()))
            if self.format == "duration":
                self.unit = "seconds"
                return durations(text)
            if self.text_is_dates is None:
                sample = text[:_VALUES_SAMPLED]
                is_number = matches(sample, NUMBER)
                if not is_number.all() and not (is_time := looks_like_time(sample)).any():
                    is_number, is_time = matches(text, NUMBER), looks_like_time(text)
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
                days = times.values + self.excel_days_missing - _EXCEL_DAYS_BEFORE_1970
                seconds = np.round(days * 86_400_000) / 1000
            return self._from_local(seconds, np.zeros(len(seconds), np.int64), np.isfinite(seconds))
        return times

    def _from_local(
        self, seconds: np.ndarray, nanoseconds: np.ndarray, is_naive: np.ndarray | None = None
    ) -> Times:
        """Move the times that have no offset, by default all, from the zone's clocks to UTC."""
        is_unclear = None
        if is_naive is None or is_naive.any():
            self.zone_evidence.has_naive_times = self.zone_evidence.rules_out_zone = True
            if self.zone is not None:
                rows = slice(None) if is_naive is None else is_naive
                seconds, is_unclear = seconds.copy(), np.zeros(len(seconds), bool)
                seconds[rows], is_unclear[rows] = local_to_unix(self.zone, seconds[rows])
        return replace(_from_instants(seconds, nanoseconds), is_unclear=is_unclear)

    def _dates(self, text: pa.Array) -> Times:
        self.gave_dates, self.unit = True, "seconds"
        if self.expression is None and (iso := iso_nanoseconds(text)) is not None:
            self.short_years.may_be_year_first = False
            instants, have_offsets = iso
            seconds, nanoseconds = np.divmod(instants, 10**9)
            if not have_offsets:
                return self._from_local(seconds, nanoseconds)
            self.zone_evidence.observe_iso(seconds, text)
            return _from_instants(seconds, nanoseconds)
        dates = match_dates(text, self.expression)
        if self.day_first is None:
            day_first, month_first = dates.votes()
            if day_first or month_first:
                self.day_first = day_first > month_first
            elif (is_ambiguous := dates.is_ambiguous()).any():
                row = int(np.argmax(is_ambiguous))
                choice, others = "the day or the month", f" or {flag('time_format', 'month-first')}"
                if dates.fits_year_first()[row]:
                    choice = "the day, the month or the year"
                    others = either(", month-first or year-first", ", 'month-first' or 'year-first'")
                raise AmbiguousTime(
                    row,
                    f"{shown(text[row])} is ambiguous: no date in the column shows whether {choice} comes "
                    f"first. Add {flag('time_format', 'day-first')}{others}.",
                )
        seconds, nanoseconds, exists = dates.instants(bool(self.day_first))
        self.short_years.observe(dates, seconds, exists)
        has_offset = dates.parts["has_offset"] > 0
        times = self._from_local(seconds, nanoseconds, exists & ~has_offset & (dates.parts["is_utc"] == 0))
        if not self.zone_evidence.rules_out_zone:
            offsets = np.where(has_offset, dates.offsets(), np.nan)
            self.zone_evidence.observe_offsets(seconds[exists], offsets[exists])
        times.values[~exists] = np.nan
        return times

    def _numbers(self, text: pa.Array) -> Times:
        times = None if self.decimal_comma else plain_numbers(text)
        if self.decimal_comma is None and (times is None or has_letter(text, ".")):
            self._decide_decimal_mark(text, is_plain=times is not None)
        return times or formatted_numbers(text, decimal_comma=bool(self.decimal_comma))

    def _decide_decimal_mark(self, text: pa.Array, *, is_plain: bool) -> None:
        """Set `decimal_comma` by the values' majority, or raise `AmbiguousTime` if all are like `1,234`."""
        votes = decimal_votes(text[:16]) if is_plain else (0, 0)
        points, commas = votes if any(votes) else decimal_votes(text)
        if points or commas:
            self.decimal_comma = commas > points
            return
        is_number = matches(text, NUMBER)
        has_comma, has_point = (is_number & matches(text, f".*[{mark}].*") for mark in ",.")
        self.has_ambiguous_commas |= bool(has_comma.any())
        self.has_whole_numbers |= bool((is_number & ~has_point).any())
        self.has_padded_points |= bool((has_point & matches(text, ".*0")).any())
        if has_comma.any() or has_point.any():
            row = int(np.argmax(has_comma if has_comma.any() else has_point))
            self.ambiguous_number = self.ambiguous_number or shown(text[row])
            mark, other = ("comma", "point") if has_comma.any() else ("point", "comma")
            raise AmbiguousTime(
                row,
                f"{shown(text[row])} is ambiguous: its {mark} may mark decimals or thousands. Add "
                f"{flag('time_format', f'decimal-{mark}')}, or {flag('time_format', f'decimal-{other}')} "
                "for thousands.",
            )

    def resolve_points(self, *, favours_decimal_comma: bool) -> str | None:
        """Take the point in `1.234` as decimal if nothing showed otherwise, and return any warning due."""
        if self.decimal_comma is not None or self.ambiguous_number is None or self.has_ambiguous_commas:
            return None
        self.decimal_comma = False
        # No way of writing decimals gives both `1.230` and `999`.
        if not favours_decimal_comma and not (self.has_padded_points and self.has_whole_numbers):
            return None
        return (
            f"the point in {self.ambiguous_number} is read as a decimal point, but may mark thousands. "
            f"If it does, add {flag('time_format', 'decimal-comma')}."
        )

    def explain(self, role: str, value: pa.Scalar) -> str:
        """Say why a value gave no time, and how to fix it."""
        if not value.is_valid or not (text := value.cast(pa.string()).as_py().strip()):
            return f"the {role} is empty. Fill it in."
        subject = f"the {role} {shown(text)}"
        with suppress(ValueError):
            if not abs(number := float(text)) <= LARGEST_TIME:
                return f"{subject} is {'too large' if math.isfinite(number) else 'not finite'}. Correct it."
        date = match_dates(text_array([text]), self.expression)
        if self.text_is_dates and date.is_matched[0]:
            is_unordered = date.is_unordered[0] and self.day_first is not None
            order = f" (the column is {'day' if self.day_first else 'month'}-first)" if is_unordered else ""
            may_be_year_first = date.year_first().instants(day_first=False)[2][0]
            other_fix = f", or add {flag('time_format', 'year-first')}" * bool(may_be_year_first)
            return f"{subject} is an impossible date{order}. Correct it{other_fix}."
        if self.expression or self.format == "duration":
            option = flag("time_format", self.format, typed=repr(self.format))
            return f"{subject} does not match {option}. Correct one of them."
        for spelling, advice in _advice().items():
            if not date.is_matched[0] and re.fullmatch(spelling, text[:200]):
                return f"{subject} {advice}"
        if self.text_is_dates is None:
            fix = f"Check {flag('time_col')}, or add {flag('time_format')}."
            return f"{subject} is not a number or a known form of date. {fix}"
        if self.text_is_dates:
            return f"{subject} is not a date in a known form. Correct it, or add {flag('time_format')}."
        mark = " with a decimal comma" if self.decimal_comma else ""
        return f"{subject} is not a number{mark}, as the column's others are. Correct it."


def _trimmed(text: pa.Array) -> pa.Array:
    letters = name_buffers(text)[0].view(np.int8)  # those beyond ASCII are negative
    return pc.utf8_trim_whitespace(text) if letters.min(initial=127) <= ord(" ") else text


def _from_instants(seconds: np.ndarray, nanoseconds: np.ndarray) -> Times:
    lost = (nanoseconds % 1000).astype(np.int16)
    return Times(seconds + nanoseconds / 1e9, lost if lost.any() else None)


def _advice() -> dict[str, str]:
    """Map the patterns of times that cannot be read unaided to the advice for each."""
    return {
        DURATION: f"has no date. If it is the time since some start, add {flag('time_format', 'duration')}.",
        r"\d\d?:\d\d(?:[.,]\d+)?": (
            f"has no date, and may begin with hours or minutes. Add {flag('time_format')}."
        ),
        r"[^\W\d]{3,}\.?[- ]\d\d?|\d\d?\.?[- ][^\W\d]{3,}\.?": (
            f"lacks its year or its day. Save the whole date, or add {flag('time_format')}, as in '%b-%y'."
        ),
        r".*\d:\d\d[\d:.]*(?: ?[AP]M)? (?![AP]M$)(?:[A-Z]{2,5}|\w+/\w+)(?: \d{4})?": (
            "names a time zone that has no single offset. Write the offset, as in -06:00."
        ),
        r"#+": "is what a spreadsheet shows in a narrow column. Widen it, and save the sheet again.",
    }
