"""The spellings of dates as regular expressions, and `--time-format` turned into one more of them.

strptime is not used: it follows the locale, and Arrow's turns 30 February into March.
"""

import re

from ..errors import SettingError

NAMED_FORMATS = ("day-first", "month-first", "decimal-comma", "decimal-point", "excel", "%s")
_MONTH_NAMES = "january february march april may june july august september october november december"
MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], "sept" if number == 9 else name)
}

_YEAR, _ANY_YEAR = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)"
_MONTH, _DAY = r"(?P<month>\d\d?)", r"(?P<day>\d\d?)"
_MONTH_NAME = rf"(?P<month_name>{'|'.join(sorted(MONTHS, key=len, reverse=True))})\.?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?"
_SPACE = r"[\s\x{a0}\x{202f}]"
_HALF = r"(?P<half>[ap])\.?m\.?"
_OFFSET = r"(?P<sign>[+-])(?P<offset_hours>\d\d?)(?::?(?P<offset_minutes>\d\d))?"
_ZONE = rf"(?:z|utc|gmt)?{_SPACE}*(?:{_OFFSET})?(?: utc)?"
_CLOCK = (
    r"(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    rf"{_SPACE}*(?:{_HALF})?{_SPACE}*{_ZONE}"
)
_THEN_CLOCK = rf"(?:(?:t|,?{_SPACE}+(?:at )?|:){_CLOCK})?"
_AFTER_WEEKDAY = rf"(?:{_WEEKDAY},? +)?"
_ORDINAL = rf"{_DAY}(?:st|nd|rd|th|\.)?"

# `first` and `other` are the day and the month, in an order that the whole column decides. Only slashes and
# dots may have a short year, since 24-01-31 could begin with its year as well as end with it.
SPELLINGS = [
    rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_THEN_CLOCK}",
    rf"(?P<first>\d\d?)[/.] ?(?P<other>\d\d?)[/.] ?{_ANY_YEAR}{_THEN_CLOCK}",
    rf"(?P<first>\d\d?)-(?P<other>\d\d?)-{_YEAR}{_THEN_CLOCK}",
    rf"{_AFTER_WEEKDAY}{_ORDINAL}[-/ ]?{_MONTH_NAME},?[-/ ]?{_ANY_YEAR}{_THEN_CLOCK}",
    rf"{_AFTER_WEEKDAY}{_MONTH_NAME}[- ]+{_ORDINAL},?[- ]+{_YEAR}{_THEN_CLOCK}",
    rf"{_AFTER_WEEKDAY}{_MONTH_NAME} +{_DAY} {_CLOCK} {_YEAR}",
    rf"{_YEAR}[-/ ]{_MONTH_NAME}[-/ ]{_DAY}{_THEN_CLOCK}",
    rf"{_YEAR}年{_MONTH}月{_DAY}日{_THEN_CLOCK}",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)t(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?"
    rf"(?:[.,](?P<fraction>\d+))?{_ZONE}",
    rf"{_YEAR}-(?P<month>\d\d)",
]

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
    "Z": "(?:utc|gmt|z)",
    "a": _WEEKDAY,
    "A": _WEEKDAY,
    "%": "%",
}
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%D": "%m/%d/%y"}
_SPREADSHEET_CODES = {"yyyy": "%Y", "yy": "%y", "mmmm": "%B", "mmm": "%b", "dddd": "%A", "ddd": "%a"}
_SPREADSHEET_CODES |= {"dd": "%d", "d": "%d", "hh": "%H", "h": "%H", "ss": "%S", "am/pm": "%p", "sss": "%f"}


def check_time_format(text: str) -> str:
    """One of `NAMED_FORMATS`, or a pattern in strptime's codes."""
    named = re.sub("[ _]", "-", text.lower())
    if named in NAMED_FORMATS and text != "%S":
        return named
    pattern = text if "%" in text else _from_spreadsheet_codes(text)
    to_expression(pattern, text)
    return pattern


def _from_spreadsheet_codes(text: str) -> str:
    """`dd/mm/yyyy hh:mm`, where `mm` after the hour is the minute."""
    pattern = ""
    for code in re.findall(r"(?is)am/pm|y+|m+|d+|h+|s+|.", text):
        if code.lower() in ("m", "mm"):
            pattern += "%M" if re.search("%H.?$", pattern) else "%m"
        elif code.lower() in _SPREADSHEET_CODES or not code.isalpha() or code in "TZ":
            pattern += _SPREADSHEET_CODES.get(code.lower(), code)
        else:
            return ""
    return pattern


def to_expression(pattern: str, typed: str = "") -> str:
    def refuse(cause: str) -> SettingError:
        return SettingError(
            f"--time-format {typed or pattern!r}: {cause}. Give a pattern such as '%d/%m/%Y %H:%M', "
            f"or one of {', '.join(NAMED_FORMATS[:-1])}."
        )

    if len(pattern) > 200:
        raise refuse("it is too long")
    expression = ""
    pattern = re.sub("(?s)%.", lambda code: _SHORTHANDS.get(code[0], code[0]), pattern)
    for code in re.findall(r"(?s)%[-#]?.|\s+|.", pattern):
        if code[0] != "%":
            expression += f"{_SPACE}+" if code.isspace() else rf"\x{{{ord(code):x}}}"
        elif len(code) > 1 and code[-1] in _DIRECTIVES:
            expression += _DIRECTIVES[code[-1]]
        else:
            raise refuse(f"{code} is not a known code")
    parts = [name.removesuffix("_name") for name in re.findall(r"\(\?P<(\w+)>", expression)]
    if not parts:
        raise refuse("it has no part of a date")
    if len(set(parts)) < len(parts) or ("day_of_year" in parts and {"day", "month"} & set(parts)):
        raise refuse("it has one part twice (%m is the month, %M the minute)")
    for small, large in (("minute", "hour"), ("day", "month"), ("half", "hour")):
        if small in parts and large not in parts and (small != "minute" or "year" in parts):
            raise refuse(f"it lacks the {large} (%m is the month, %M the minute)")
    if "%I" in pattern and "half" not in parts:
        raise refuse("%I needs %p, to tell morning from afternoon")
    return expression
