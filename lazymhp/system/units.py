"""Time units, durations and sizes, as people type and read them."""

import math
import re
from datetime import UTC, datetime, timedelta

from ..errors import SettingError
from ..spelling import command, flag

SECONDS_IN = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86400.0,
    "weeks": 7 * 86400.0,
    "years": 365.25 * 86400.0,
}
_SHORT_UNITS = dict(zip(["ns", "us", "ms", "s", "m", "h", "d", "w", "y"], SECONDS_IN, strict=True))
_SHORT_UNITS |= {"sec": "seconds", "min": "minutes", "hr": "hours", "yr": "years"}
_QUANTITY = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([a-z]*)\s*", re.ASCII)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parse_duration(text: object, unit: str | None, option: str) -> float:
    """A positive length of time in `unit`, from a plain number or from text such as `90m` or `2 days`."""
    match = _QUANTITY.fullmatch(str(text).lower())
    if match is None:
        raise SettingError(
            f"{flag(option, text)}: not a duration. Give a number, or one with a unit, as in 90m."
        )
    amount, suffix = float(match[1]), match[2]
    if suffix:
        typed_unit = _SHORT_UNITS.get(suffix) or suffix.removesuffix("s") + "s"
        if typed_unit not in SECONDS_IN:
            raise SettingError(f"{flag(option, text)}: unknown unit. Use ns, us, ms, s, m, h, d, w or y.")
        if unit is None:
            raise SettingError(
                f"{flag(option, text)}: the data's time unit is not known. "
                f"Give a plain number, or name the unit with {command('preprocess', time_unit=...)}."
            )
        amount *= SECONDS_IN[typed_unit] / SECONDS_IN[unit]
    if not 0 < amount < math.inf:
        raise SettingError(f"{flag(option, text)}: a duration must be positive and finite.")
    return amount


def describe_duration(amount: float, unit: str | None) -> str:
    """`amount` of `unit` in the unit that reads best: `1.5 hours`."""
    if unit is None:
        return f"{_rounded(amount)} time units"
    seconds = amount * SECONDS_IN[unit]
    fitting = [name for name, size in SECONDS_IN.items() if size <= seconds and name != "weeks"]
    best = fitting[-1] if fitting else "nanoseconds" if seconds else unit
    figure = _rounded(seconds / SECONDS_IN[best])
    return f"{figure} {best.removesuffix('s') if figure == '1' else best}"


def _rounded(amount: float) -> str:
    return f"{float(f'{amount:.3g}'):,.12g}"


def three_digits(value: float, digits: int = 3) -> str:
    """Format a number with `digits` significant digits, and with an exponent only if it is tiny or huge."""
    text = f"{value:.{digits}g}"
    if not 1e-4 <= abs(value) < 1e12:
        return text
    return f"{float(text):,.{max(0, digits - 1 - math.floor(math.log10(abs(float(text)))))}f}"


def describe_time(time: float, dates: bool) -> str:
    """An instant as people wrote it: a UTC date if `dates` (it is then Unix seconds), else the number."""
    if dates:
        try:
            return (_EPOCH + timedelta(seconds=time)).replace(tzinfo=None).isoformat(sep=" ") + "Z"
        except OverflowError:
            pass
    return repr(float(time)).removesuffix(".0")


def describe_bytes(count: float) -> str:
    for name, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:,.1f} {name}"
    return f"{count:.0f} bytes"


def plural(count: int, noun: str) -> str:
    """Format a count with its noun: `1 entity`, `1,200 entities`."""
    return f"{count:,} {noun if count == 1 else plural_of(noun)}"


def plural_of(noun: str) -> str:
    if re.search("[^aeiou]y$", noun):
        return noun[:-1] + "ies"
    ending = "es" if re.search("(s|x|z|(?<!epo)ch|sh)$", noun) else "s"
    return "people" if noun == "person" else noun + ending


def unit_ratio(unit: str | None, other: str | None) -> float:
    """How many of `other` make one `unit`. A unit that is not known is taken to be the other."""
    return SECONDS_IN[unit] / SECONDS_IN[other] if unit and other else 1.0


def listed(items: list[str], most: int = 16) -> str:
    """Join items with commas. A list of more than `most` keeps only its ends."""
    if len(items) > most:
        items = [*items[:3], f"({len(items) - 6:,} more)", *items[-3:]]
    return ", ".join(items)
