"""Times that are written as numbers or as durations, to float64."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.arrays import to_numpy, validity
from ..text.strings import lengths, matches, pick

_SIGN = r"[+\-\x{2212}]?"
_GROUP_SEPARATORS = r"[ '’\x{a0}\x{202f}\x{2009}]"
DURATION = (
    r"(?:(?P<days>\d{1,9})(?: days?,? +|\.))?"
    r"(?P<hours>\d{1,9}):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d(?:[.,]\d+)?)"
)


def _number(point: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{thousands}\d{{3}})+|(?:{_GROUP_SEPARATORS}\d{{3}})+)"
    return rf"{_SIGN}(?:(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"


WITH_POINT, WITH_COMMA = _number(r"\.", ","), _number(",", r"\.")
NUMBER = f"{WITH_POINT}|{WITH_COMMA}"


@dataclass
class Times:
    """A column of parsed times."""

    values: np.ndarray  # NaN where there is no time
    lost_digits: np.ndarray | None = None  # tells apart times that float64 makes equal
    is_unclear: np.ndarray | None = None  # marks the local times that the clocks skip, or show twice

    def spread(self, places: np.ndarray) -> "Times":
        """Put these times at the true entries of the mask `places`, and NaN at the others."""
        values, lost_digits = scatter(self.values, places, np.nan), scatter(self.lost_digits, places, 0)
        return Times(values, lost_digits, scatter(self.is_unclear, places, False))


def scatter(values: Any, places: np.ndarray, filler: float) -> Any:
    """Put `values` at the true entries of the mask `places`, and `filler` at the others. None stays None."""
    if values is None or len(values) == len(places):
        return values
    spread = np.full(len(places), filler, values.dtype)
    spread[places] = values
    return spread


def decimal_votes(text: pa.Array) -> tuple[int, int]:
    """Count the values that are numbers only with a decimal point, and those only with a decimal comma."""
    with_point, with_comma = matches(text, WITH_POINT), matches(text, WITH_COMMA)
    return int(np.sum(with_point & ~with_comma)), int(np.sum(with_comma & ~with_point))


def plain_numbers(text: pa.Array) -> Times | None:
    """Parse numbers by Arrow's fast parser, or return None unless all are as a program would write them."""
    try:
        text[:16].cast(pa.float64())  # failing is slow, so fail on a few
        return _from_digits(text)
    except pa.ArrowInvalid:
        return None


def formatted_numbers(text: pa.Array, *, decimal_comma: bool) -> Times:
    """Parse numbers that may have thousands separators or a decimal comma. Other text gives NaN."""
    is_number = matches(text, WITH_COMMA if decimal_comma else WITH_POINT)
    thousands = r"\." if decimal_comma else ","
    digits = pc.replace_substring_regex(pick(text, is_number), rf"^\+|{thousands}|{_GROUP_SEPARATORS}", "")
    digits = pc.replace_substring(pc.replace_substring(digits, ",", "."), "\u2212", "-")
    return _from_digits(digits).spread(is_number)


def durations(text: pa.Array) -> Times:
    """Parse durations such as `1 day, 02:03:04` to seconds. Other text gives NaN."""
    found = pc.extract_regex(text, f"^{DURATION}$")
    is_duration = validity(found)
    seconds = np.zeros(is_duration.sum())
    for name, size in (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1)):
        digits = pc.ascii_lpad(pc.replace_substring(pick(found, is_duration).field(name), ",", "."), 1, "0")
        seconds += size * to_numpy(digits.cast(pa.float64()))
    return Times(seconds).spread(is_duration)


def _from_digits(text: pa.Array) -> Times:
    """Parse plain numbers, and keep the 16th to 19th digits of long ones as `lost_digits`."""
    values = to_numpy(text.cast(pa.float64()))
    # Clocks that count from 1970 in fine steps have more digits than float64, which keeps 15 for certain.
    is_long = (lengths(text) > 15) & (np.abs(values) >= 1e9)
    if not is_long.any():
        return Times(values)
    digits = pc.ascii_ltrim(pc.replace_substring(pick(text, is_long), ".", ""), "+-0")
    has_no_exponent = matches(digits, r"\d+")
    is_long[is_long] = has_no_exponent
    tail = pc.ascii_rpad(pc.utf8_slice_codeunits(pick(digits, has_no_exponent), 15, 19), 4, "0")
    return Times(values, scatter(to_numpy(tail.cast(pa.int16())), is_long, 0))
