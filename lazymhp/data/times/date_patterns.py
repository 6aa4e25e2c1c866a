"""The spellings of dates as regular expressions, and `--time-format` turned into one more of them.

strptime is not used: it follows the locale, and Arrow's turns 30 February into March.
"""

import re

from ...errors import SettingError
from ...spelling import flag

NAMED_FORMATS = (
    *("day-first", "month-first", "year-first", "iso"),
    *("decimal-comma", "decimal-point", "duration", "excel", "%s"),
)
# Hours ahead of UTC. Those that two regions share, such as CST, BST and IST, are left out.
ZONES = {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10}
ZONES |= {"wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9, "kst": 9, "hkt": 8}
ZONES |= {"sgt": 8, "awst": 8, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
AFTERNOON = ("p", "下午", "午後", "오후")
LITERAL = "literal"  # begins the name of a group for a digit that a pattern spells out, and ends in it

_YEAR, _ANY_YEAR = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)"
_MONTH, _DAY = r"(?P<month>\d\d?)", r"(?P<day>\d\d?)"
_MONTH_NAME = r"(?P<month_name>[a-zäçéû]{3,10})\.?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?"
_HALF = r"(?P<half>[ap])\.?\s?m\.?"
_OFFSET = r"(?P<sign>[+-])(?P<offset_hours>\d\d?)(?::?(?P<offset_minutes>\d\d))?"
_ZONE_NAME = f"(?P<zone_name>{'|'.join(ZONES)})"
# A name after an offset adds nothing to it: `+0100 CET`, `-0800 (PST)`, `+01:00[Europe/Paris]`.
_REMARK = r"(?: [a-z]{3,5}| ?\([^()]*\)|\[[^\[\]]*\])"
_ZONE = rf"(?:(?:\s*(?:z|utc|gmt))?(?:\s*{_OFFSET}{_REMARK}?)?(?:\[utc\])?|\s*{_ZONE_NAME})"
_TIME_OF_DAY = (
    rf"(?:(?P<half_before>上午|下午|午前|午後|오전|오후)\s*)?"
    r"(?P<hour>\d\d?)(?:(?::|(?P<dot>\.))(?P<minute>\d\d)"
    r"(?:(?::|(?P<second_dot>\.))(?P<second>\d\d)(?:[.,](?P<fraction>\d+)|:(?P<millisecond>\d{3}))?)?)?"
    rf"(?:\s*{_HALF})?{_ZONE}"
)
_THEN_TIME = rf"(?:(?:[t:_]|,?\s+(?:at |- )?){_TIME_OF_DAY})?"
_AFTER_WEEKDAY = rf"(?:{_WEEKDAY},? +)?"
_ORDINAL = rf"{_DAY}(?:st|nd|rd|th|\.)?"
_UNORDERED = r"(?P<first>\d\d?)(?:[/.] ?|(?P<dash>-))(?P<other>\d\d?)(?:[/.] ?|-)" + _ANY_YEAR
_YEAR_FIRST = rf"[-/.] ?{_MONTH}[-/.] ?{_DAY}\.?{_THEN_TIME}"

# `first` and `other` are the day and the month, in an order that the whole column decides.
SPELLINGS = [
    _YEAR + _YEAR_FIRST,
    rf"{_UNORDERED}\.?{_THEN_TIME}",
    rf"{_AFTER_WEEKDAY}{_ORDINAL}(?: de |[-/ ])?{_MONTH_NAME},?(?: de |[-/ ])?{_ANY_YEAR}{_THEN_TIME}",
    rf"{_AFTER_WEEKDAY}{_MONTH_NAME}[- ]+{_ORDINAL},?[- ]+{_YEAR}{_THEN_TIME}",
    rf"{_AFTER_WEEKDAY}{_MONTH_NAME} +{_DAY} {_TIME_OF_DAY} +{_YEAR}",
    rf"{_YEAR}[-/ ]{_MONTH_NAME}[-/ ]{_DAY}{_THEN_TIME}",
    rf"{_YEAR}[年년] ?{_MONTH}[月월] ?{_DAY}[日일]{_THEN_TIME}",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)t(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?"
    rf"(?:[.,](?P<fraction>\d+))?{_ZONE}",
    rf"{_YEAR}-(?P<month>\d\d)",
    rf"{_MONTH}/{_YEAR}",
    rf"{_MONTH_NAME}[-, ]+{_YEAR}",
]
NAMED_SPELLINGS = {"year-first": _ANY_YEAR + _YEAR_FIRST}

_DIRECTIVES = {
    "Y": _YEAR,
    "y": r"(?P<year>\d\d)",
    "m": _MONTH,
    "b": _MONTH_NAME,
    "B": _MONTH_NAME,
    "d": _DAY,
    "e": " ?" + _DAY,
    "j": r"(?P<day_of_year>\d{1,3})",
    "H": r"(?P<hour>\d\d?)",
    "I": r"(?P<hour>\d\d?)",
    "M": r"(?P<minute>\d\d?)",
    "S": r"(?P<second>\d\d?)",
    "f": r"(?P<fraction>\d+)",
    "p": _HALF,
    "z": rf"(?:z|{_OFFSET})",
    "Z": f"(?:utc|gmt|z|{_ZONE_NAME})",
    "a": _WEEKDAY,
    "A": _WEEKDAY,
    "%": "%",
}
_DIGIT_CODES = "YymdjHIMSf"
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%D": "%m/%d/%y"}
_SPREADSHEET_CODES = {"yyyy": "%Y", "yy": "%y", "mmmm": "%B", "mmm": "%b", "dddd": "%A", "ddd": "%a"}
_SPREADSHEET_CODES |= {"dd": "%d", "d": "%d", "hh": "%H", "h": "%H", "ss": "%S", "am/pm": "%p", "sss": "%f"}
# Java's, and SQL's
_SPREADSHEET_CODES |= {"ssssss": "%f", "hh24": "%H", "hh12": "%I", "mi": "%M", "mon": "%b"}


def check_time_format(text: str) -> str:
    """Check the option `time_format`, and return one of `NAMED_FORMATS` or a pattern in strptime's codes."""
    named = re.sub("[ _]", "-", text.lower())
    if named in NAMED_FORMATS and text != "%S":
        return named
    pattern = text if "%" in text else _from_spreadsheet_codes(text)
    to_expression(pattern, text)
    return pattern


def _from_spreadsheet_codes(text: str) -> str:
    """Translate a pattern such as `dd/mm/yyyy hh:mm` to strptime's codes, or to "" if a code is unknown."""
    pattern = ""
    for code in re.findall(r"(?is)'[^']+'|am/pm|hh24|hh12|mi|mon|y+|m+|d+|h+|s+|.", text):
        if len(code) > 2 and code[0] == "'":
            pattern += code[1:-1]
        elif code.lower() in ("m", "mm"):
            pattern += "%M" if re.search("%H.?$", pattern) else "%m"
        elif code.lower() in _SPREADSHEET_CODES or not code.isalpha() or code in "TZ":
            pattern += _SPREADSHEET_CODES.get(code.lower(), code)
        else:
            return ""
    return pattern


def to_expression(pattern: str, typed: str = "") -> str:
    """Translate a strptime pattern to a regular expression with a named group for each part.

    `typed` is the pattern as the user wrote it, for messages.
    """

    def refuse(cause: str) -> SettingError:
        return SettingError(
            f"{flag('time_format', typed or pattern, typed=repr(typed or pattern))}: {cause}. Give a "
            f"pattern such as '%d/%m/%Y %H:%M', or one of {', '.join(NAMED_FORMATS[:-1])}."
        )

    if len(pattern) > 200:
        raise refuse("it is too long")
    expression, follows_digits = "", False
    pattern = re.sub("(?s)%.", lambda code: _SHORTHANDS.get(code[0], code[0]), pattern)
    for code in re.findall(r"(?s)\.%f|%[-#:]?.|\s+|.", pattern):
        is_digits = code[0] == "%" and code[-1] in _DIGIT_CODES
        if code == ".%f":  # Python leaves it out on a whole second
            expression += rf"(?:\.{_DIRECTIVES['f']})?"
        elif is_digits and follows_digits and len(code) == 2:  # else 2024111 could be in January too
            expression += _DIRECTIVES[code[-1]].replace("?)", ")").replace("{1,3}", "{3}")
        elif code in list("0123456789"):
            expression += rf"(?P<{LITERAL}_{len(expression)}_{code}>\d)"
        elif code[0] != "%":
            expression += r"\s+" if code.isspace() else re.escape(code)
        elif len(code) > 1 and code[-1] in _DIRECTIVES:
            expression += _DIRECTIVES[code[-1]]
        else:
            raise refuse(f"{code} is not a known code")
        follows_digits = is_digits
    parts = [name.removesuffix("_name") for name in re.findall(r"\(\?P<([a-z_]+)>", expression)]
    if not set(parts) - {"zone"}:
        raise refuse("it has no part of a date")
    if len(set(parts)) < len(parts) or ("day_of_year" in parts and {"day", "month"} & set(parts)):
        raise refuse("it has one part twice (%m is the month, %M the minute)")
    for small, large in (("minute", "hour"), ("day", "month"), ("half", "hour")):
        if small in parts and large not in parts and (small != "minute" or "year" in parts):
            raise refuse(f"it lacks the {large} (%m is the month, %M the minute)")
    if "%I" in pattern and "half" not in parts:
        raise refuse("%I needs %p, to tell morning from afternoon")
    days = {"day", "day_of_year"}
    has_only_a_day = days & set(parts) and set(parts) <= {"year", "month", *days}
    return expression + _THEN_TIME if has_only_a_day else expression
