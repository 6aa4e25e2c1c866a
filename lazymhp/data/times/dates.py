"""A column of dates as text, to Unix seconds and nanoseconds. The machine's locale and zone play no part."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.arrays import name_buffers, text_from_buffers, to_numpy
from .date_patterns import LITERAL
from .date_shapes import LONGEST_SHAPE, TO_SHAPE, DateShape, read_shape

_DEFAULTS = dict.fromkeys(("hour", "minute", "second", "nanosecond", "half", "first", "other", "dash"), 0)
_DEFAULTS |= dict.fromkeys(
    ("is_short", "offset_hours", "offset_minutes", "sign", "zone", "has_offset", "is_utc"), 0
)
_DEFAULTS |= {"year": 1970, "month": 1, "day": 1, "day_of_year": 1}


@dataclass
class Dates:
    """The parts of each date, as arrays by name, before the order of day and month is known.

    In an unordered date such as 03/04/2024, the parts `first` and `other` are its first two numbers. `half`
    is 1 for a.m., 2 for p.m., and else 0. `is_short` marks a two-digit year.
    """

    parts: dict[str, np.ndarray]
    is_matched: np.ndarray
    is_unordered: np.ndarray  # it begins with two small numbers

    def votes(self) -> tuple[int, int]:
        """Count the dates that can only be day-first, and those that can only be month-first."""
        first, other = self.parts["first"], self.parts["other"]
        day_first = (first > 12) & (first <= 31) & (other <= 12) & ~self.may_begin_with_year()
        return int(day_first.sum()), int(((other > 12) & (other <= 31) & (first <= 12)).sum())

    def is_ambiguous(self) -> np.ndarray:
        first, other = self.parts["first"], self.parts["other"]
        is_open = (first != other) & (np.minimum(first, other) >= 1) & (np.maximum(first, other) <= 12)
        return is_open | self.may_begin_with_year()

    def may_begin_with_year(self) -> np.ndarray:
        """Mark dates such as 24-01-31. With dashes, the year comes first as often as last."""
        has_dash = self.parts["dash"] > 0
        return has_dash & self.fits_year_first() if has_dash.any() else has_dash

    def fits_year_first(self) -> np.ndarray:
        """Mark the dates whose month and day are in range if the year comes first.

        Even 24/02/30 is marked, so that one impossible date cannot turn a whole column round.
        """
        swapped = self.year_first()
        month, day = swapped.parts["month"], swapped.parts["day"]
        return swapped.is_matched & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)

    def year_first(self) -> "Dates":
        """Reread the dates of three short numbers as year, month, day. The others become unmatched."""
        part = self.parts
        swapped = {"year": _with_century(part["first"]), "month": part["other"], "day": part["year"] % 100}
        is_matched = self.is_unordered & (part["is_short"] > 0)
        return Dates(part | swapped, is_matched, np.zeros_like(is_matched))

    def instants(self, day_first: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each date's Unix seconds, its nanoseconds, and whether it exists in the calendar."""
        part = self.parts
        day = np.where(self.is_unordered, part["first" if day_first else "other"], part["day"])
        month = np.where(self.is_unordered, part["other" if day_first else "first"], part["month"])
        months = (part["year"] - 1970) * 12 + month - 1
        month_start = _first_day(months)
        exists = self.is_matched & (part["year"] >= 1) & (month >= 1) & (month <= 12)
        exists &= (day >= 1) & (day <= _first_day(months + 1) - month_start)
        exists &= (part["day_of_year"] >= 1) & (part["day_of_year"] <= _first_day(months + 12) - month_start)
        hour, half = part["hour"], part["half"]
        is_midnight = (hour == 24) & (part["minute"] + part["second"] + part["nanosecond"] == 0)
        exists &= np.where(half > 0, (hour >= 1) & (hour <= 12), (hour < 24) | is_midnight)
        is_leap_second = (part["second"] == 60) & (part["minute"] == 59)
        exists &= (part["minute"] < 60) & ((part["second"] < 60) | is_leap_second)
        exists &= (part["offset_hours"] < 24) & (part["offset_minutes"] < 60)
        hour = np.where(half > 0, hour % 12 + 12 * (half - 1), hour)
        days = month_start + day + part["day_of_year"] - 2
        seconds = ((days * 24 + hour) * 60 + part["minute"]) * 60 + part["second"] - self.offsets()
        return seconds, part["nanosecond"], exists

    def offsets(self) -> np.ndarray:
        """Return the seconds ahead of UTC that each date is written with, or 0."""
        part = self.parts
        return 60 * (part["sign"] * (part["offset_hours"] * 60 + part["offset_minutes"]) + 60 * part["zone"])


def _first_day(months: np.ndarray) -> np.ndarray:
    """Convert months since January 1970 to the days since then of their first days."""
    earliest, latest = months.min(initial=0), months.max(initial=0)
    # NumPy's calendar is slow, so where months repeat it is asked once for each.
    if latest - earliest < len(months) // 2:
        return _first_day(np.arange(earliest, latest + 1))[months - earliest]
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def iso_nanoseconds(values: pa.Array) -> tuple[np.ndarray, bool] | None:
    """Return Unix nanoseconds by Arrow's fast parser, and whether the values end in an offset or `Z`.

    Return None unless every value is ISO 8601, and all or none of them have such an ending.
    """
    for kind in (pa.timestamp("ns"), pa.timestamp("ns", "UTC")):
        with suppress(pa.ArrowInvalid):
            values[:16].cast(kind)  # failing is slow, so fail on a few
            nanoseconds = to_numpy(values.cast(kind))
            # Nanoseconds reach from 1678 to 2262, and some releases of Arrow wrap round beyond.
            text, offsets = name_buffers(values)
            century = 10 * (text[offsets[:-1]] - ord("0")) + (text[offsets[:-1] + 1] - ord("0"))
            return (nanoseconds, bool(kind.tz)) if century.min() >= 17 and century.max() <= 21 else None
    return None


def match_dates(values: pa.Array, expression: str | None = None) -> Dates:
    """Split each text into the parts of a date, by `expression` or else by any of the usual spellings."""
    text, offsets = name_buffers(values)
    text, offsets = text[offsets[0] : offsets[-1]], offsets - offsets[0]
    encoded = pc.dictionary_encode(text_from_buffers(text.tobytes().translate(TO_SHAPE), offsets))
    which = to_numpy(encoded.indices).astype(np.intp)
    found = [
        read_shape(shape, expression) if len(shape) <= LONGEST_SHAPE else None
        for shape in encoded.dictionary.cast(pa.binary()).to_pylist()
    ]
    is_matched = np.array([shape is not None for shape in found], bool)[which]
    shapes = [shape or DateShape({}, {}) for shape in found]
    parts = {name: np.broadcast_to(default, len(values)) for name, default in _DEFAULTS.items()}
    for name in {name for shape in shapes for name in shape.fixed}:
        parts[name] = np.array([shape.fixed.get(name, _DEFAULTS[name]) for shape in shapes])[which]
    for name in {name for shape in shapes for name in shape.digits}:
        first, length = np.array([shape.digits.get(name, (0, 0)) for shape in shapes]).T
        first, length = offsets[:-1] + first[which], length[which]
        numbers = _numbers_at(text, first, length)
        if name.startswith(LITERAL):
            is_matched &= numbers == int(name[-1])
        else:
            numbers *= 10 ** (9 - length) if name == "nanosecond" else 1
            parts[name] = np.where(length > 0, numbers, parts[name])
    parts["year"] = np.where(parts["is_short"], _with_century(parts["year"]), parts["year"])
    return Dates(parts, is_matched, np.array(["first" in shape.digits for shape in shapes], bool)[which])


def _numbers_at(text: np.ndarray, first: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Read the decimal number in `text[first[i] : first[i] + length[i]]` for each i."""
    numbers, shortest = np.zeros(len(first), np.int64), length.min()
    for index in range(length.max()):
        longer = 10 * numbers + text.take(first + index, mode="clip") - ord("0")
        numbers = longer if index < shortest else np.where(index < length, longer, numbers)
    return numbers


def _with_century(years: np.ndarray) -> np.ndarray:
    """Expand two-digit years as POSIX does, to 1969 through 2068."""
    return years + np.where(years < 69, 2000, 1900)
