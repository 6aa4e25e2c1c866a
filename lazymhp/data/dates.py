"""A column of dates as text, to Unix seconds and nanoseconds. The locale and time zone play no part."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import name_buffers, to_numpy, validity
from .date_patterns import AFTERNOON, SPELLINGS, ZONES
from .months import MONTHS
from .texts import lengths, mask, pick, texts

_DEFAULTS = {"year": 1970, "month": 1, "day": 1, "day_of_year": 1}
_ZERO_BY_DEFAULT = (
    *("hour", "minute", "second", "nanosecond", "half", "first", "other", "dash", "is_short"),
    *("offset_hours", "offset_minutes", "sign", "zone"),
)


@dataclass
class Dates:
    """The parts of each date, before the order of day and month is known."""

    parts: dict[str, np.ndarray]
    is_matched: np.ndarray
    is_unordered: np.ndarray  # it begins with two small numbers

    def votes(self) -> tuple[int, int]:
        """How many dates can only be day-first, and how many only month-first."""
        first, other = self.parts["first"], self.parts["other"]
        day_first = (first > 12) & (first <= 31) & (other <= 12) & ~self.may_begin_with_year()
        return int(day_first.sum()), int(((other > 12) & (other <= 31) & (first <= 12)).sum())

    def is_ambiguous(self) -> np.ndarray:
        first, other = self.parts["first"], self.parts["other"]
        is_open = (first != other) & (np.minimum(first, other) >= 1) & (np.maximum(first, other) <= 12)
        return is_open | self.may_begin_with_year()

    def may_begin_with_year(self) -> np.ndarray:
        """With dashes, as in 24-01-31, the year comes first as often as last."""
        is_short = (self.parts["dash"] > 0) & (self.parts["is_short"] > 0)
        return is_short & self.year_first().instants(day_first=False)[2] if is_short.any() else is_short

    def year_first(self) -> "Dates":
        """The other reading of those with three numbers of two digits."""
        part = self.parts
        swapped = {"year": _with_century(part["first"]), "month": part["other"], "day": part["year"] % 100}
        return Dates(
            part | swapped, self.is_unordered & (part["is_short"] > 0), np.zeros_like(self.is_matched)
        )

    def instants(self, day_first: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Seconds, nanoseconds, and whether each date exists."""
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
        offset = part["sign"] * (part["offset_hours"] * 60 + part["offset_minutes"]) + 60 * part["zone"]
        days = month_start + day + part["day_of_year"] - 2
        return (
            ((days * 24 + hour) * 60 + part["minute"] - offset) * 60 + part["second"],
            part["nanosecond"],
            exists,
        )


def _first_day(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def iso_nanoseconds(values: pa.Array) -> np.ndarray | None:
    """The quick way, for a batch in which every value is ISO 8601."""
    for kind in (pa.timestamp("ns"), pa.timestamp("ns", "UTC")):
        with suppress(pa.ArrowInvalid):
            values[:16].cast(kind)  # failing is slow, so fail on a few
            nanoseconds = to_numpy(values.cast(kind))
            # Nanoseconds reach from 1678 to 2262, and some releases of Arrow wrap round beyond.
            text, offsets = name_buffers(values)
            century = 10 * (text[offsets[:-1]] - ord("0")) + (text[offsets[:-1] + 1] - ord("0"))
            return nanoseconds if century.min() >= 17 and century.max() <= 21 else None
    return None


def match_dates(values: pa.Array, expression: str | None = None) -> Dates:
    """Try each spelling, or only the given one, on the values that no earlier one matched."""
    defaults = dict.fromkeys(_ZERO_BY_DEFAULT, 0) | _DEFAULTS
    parts = {name: np.full(len(values), default, np.int64) for name, default in defaults.items()}
    dates = Dates(parts, np.zeros(len(values), bool), np.zeros(len(values), bool))
    for spelling in [expression] if expression else SPELLINGS:
        rows = np.flatnonzero(~dates.is_matched)
        if len(rows) == 0:
            break
        found = pc.extract_regex(pick(values, ~dates.is_matched), f"(?i)^{spelling}$")
        rows, found = rows[validity(found)], pick(found, validity(found))
        is_date = _makes_sense(found)
        rows, found = rows[is_date], pick(found, is_date)
        dates.is_matched[rows] = True
        dates.is_unordered[rows] = "<first>" in spelling
        for field in found.type:
            is_present = lengths(found.field(field.name)) > 0
            if is_present.any() and not field.name.endswith("dot"):
                name, numbers = _as_numbers(field.name, pick(found.field(field.name), is_present))
                parts[name][rows[is_present]] = numbers
        if "<year>" in spelling:
            parts["is_short"][rows] = lengths(found.field("year")) == 2
    return dates


def _makes_sense(found: pa.StructArray) -> np.ndarray:
    """What the expressions leave open: a word may be no month, and `10:05.30` has a fraction of a minute."""
    is_date, names = np.ones(len(found), bool), [field.name for field in found.type]
    if "month_name" in names:
        is_date &= _look_up(found.field("month_name"), MONTHS) > 0
    if "dot" in names:
        is_date &= lengths(found.field("second_dot")) <= lengths(found.field("dot"))
    return is_date


def _as_numbers(name: str, values: pa.Array) -> tuple[str, np.ndarray]:
    if name == "month_name":
        return "month", _look_up(values, MONTHS)
    if name == "zone_name":
        return "zone", _look_up(values, ZONES)
    if name in ("half", "half_before"):
        return "half", 1 + mask(pc.match_substring_regex(values, AFTERNOON))
    if name == "dash":
        return name, lengths(values)
    if name == "sign":
        return name, 1 - 2 * mask(pc.starts_with(values, "-"))
    if name in ("fraction", "millisecond"):
        name, values = "nanosecond", pc.utf8_slice_codeunits(pc.ascii_rpad(values, 9, "0"), 0, 9)
    numbers = to_numpy(values.cast(pa.int64()))
    return name, np.where(
        lengths(values) == 2, _with_century(numbers), numbers
    ) if name == "year" else numbers


def _with_century(years: np.ndarray) -> np.ndarray:
    """As POSIX reads them: 1969 to 2068."""
    return years + np.where(years < 69, 2000, 1900)


def _look_up(words: pa.Array, numbers: dict[str, int]) -> np.ndarray:
    """0 for a word that is not there."""
    # Going through upper case folds what a regular expression takes for the same letter, such as ſ and s.
    found = pc.index_in(pc.utf8_lower(pc.utf8_upper(words)), value_set=texts(numbers))
    return np.array(list(numbers.values()))[to_numpy(found) * validity(found)] * validity(found)
