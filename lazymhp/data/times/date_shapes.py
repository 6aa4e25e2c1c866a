"""Where the parts of a date stand, found once for each shape: the date with every digit set to 0."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache

from .date_patterns import AFTERNOON, SPELLINGS, ZONES
from .months import MONTHS

TO_SHAPE = bytes.maketrans(b"123456789", b"0" * 9)
# In bytes, far more than any date needs. It bounds the work of the regular expressions.
LONGEST_SHAPE = 400
_NAMES_UTC = re.compile(r"(?<![^\W\d_])(?:z|utc|gmt)(?![^\W\d_])", re.IGNORECASE)


@dataclass(frozen=True)
class DateShape:
    digits: dict[str, tuple[int, int]]  # the first byte of each part that is a number, and its length
    fixed: dict[str, int]  # the parts that words and signs give


@lru_cache(4096)
def read_shape(shape: bytes, expression: str | None) -> DateShape | None:
    """Locate the parts of a shape by `expression`, or else by the first usual spelling that fits."""
    text = shape.decode()
    for spelling in [expression] if expression else SPELLINGS:
        if (found := _compiled(spelling).fullmatch(text)) and (parts := _parts(found)):
            return parts
    return None


@cache
def _compiled(spelling: str) -> re.Pattern[str]:
    return re.compile(spelling, re.IGNORECASE)


def _parts(found: re.Match[str]) -> DateShape | None:
    """Locate the parts of a match. Return None for a false one: an unknown month, or 10:05.30."""
    words = {name: word.casefold() for name, word in found.groupdict().items() if word}
    if "second_dot" in words and "dot" not in words:
        return None
    fixed = {"is_short": int(len(words.get("year", "")) == 2), "dash": int("dash" in words)}
    if "sign" in words or "zone_name" in words:
        fixed["has_offset"] = 1
    elif _NAMES_UTC.search(found.string):
        fixed["is_utc"] = 1
    digits = {}
    for name, word in words.items():
        if name in ("month_name", "zone_name"):
            if (number := (MONTHS if name == "month_name" else ZONES).get(word)) is None:
                return None
            fixed[name.removesuffix("_name")] = number
        elif name in ("half", "half_before"):
            fixed["half"] = 2 if word in AFTERNOON else 1
        elif name == "sign":
            fixed[name] = -1 if word == "-" else 1
        elif name not in ("dash", "dot", "second_dot"):
            if not word.isascii():
                return None
            first_byte = len(found.string[: found.start(name)].encode())
            part = "nanosecond" if name in ("fraction", "millisecond") else name
            digits[part] = first_byte, min(len(word), 9)
    return DateShape(digits, fixed)
