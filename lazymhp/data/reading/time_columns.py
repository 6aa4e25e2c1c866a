"""Finding the columns of a time that is spread over several, such as a date and a time of day.

Throughout, `free` lists the indices of the columns that have no role yet.
"""

import re

from ...columns.arrays import text_array
from ..times.dates import match_dates
from ..times.joining import MIDNIGHT
from .preview import Indices, Preview

# From the year to the second.
_PARTS = (
    "year|yr|yyyy",
    "month|mon|mo|mm",
    "day|dy|dd|dayofmonth",
    "hour|hr|hh",
    "minute|min|mi|mn",
    "second|sec|ss",
)
# Removed from two names to see whether they belong together, as `pickup_date` and `pickup_time` do.
_OWN_WORDS = (
    "timeofday|datetime|date|time|clock|hour|day|datum|uhrzeit|zeit|fecha|hora|heure|data|dt|tm|of|utc"
)
_TIME_NAME = ".*(time|clock|hour|zeit|hora|heure|tm).*|t"
_SPAN_NAME = ".*(duration|elapsed|length|delay|wait|spent|taken|response|travel|total|zone).*"
_TIME_OF_DAY = (
    r"(?:[上下午前後오전후]{2}\s*)?\d\d?(?::\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]\.?\s?m\.?)?|\s*[ap]m)"
    r"\s*(?:[a-z]{1,4}|[+-][\d:]+)?"
)
_DOTTED_TIME = r"(?:[01]?\d|2[0-4])\.[0-5]\d(?:\.[0-5]\d)?"
_COMPACT_TIME = r"(?:[01]?\d|2[0-4])?(?:[0-5]\d){1,2}|\d{1,2}|\d[0-5]\d"
_COMPACT_DAY = r"(?:1[6-9]|2[01])\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_DATE_SHARE = 0.6  # of a column's cells; lower forgives more bad dates, and takes more ids for dates


def holds_dates(table: Preview, index: int) -> bool:
    cells = [cell.strip("[]") for cell in table.cells(index)]
    may_be_dates = table.holds(index, r".*\d.*[^\d.,].*\d.*|(\d+\.){2}.*|[^\W\d]{3}.*\d{4}")
    return may_be_dates and bool(match_dates(text_array(cells)).is_matched.mean() > _DATE_SHARE)


def is_day(table: Preview, index: int) -> bool:
    """Whether a column holds dates without a time of day, even in a form that needs `time_format`."""
    if table.holds(index, rf"(?:[^:]*|.*?{MIDNIGHT})") and holds_dates(table, index):
        return True
    has_three_parts = table.holds(index, rf"{_COMPACT_DAY}|\w{{1,4}}[-/. ]+\w+[-/., ]+\d{{1,4}}")
    return has_three_parts and not is_time_of_day(table, index)


def is_time_of_day(table: Preview, index: int) -> bool:
    """Whether a column holds times of day. Bare digits count only under a name that says so."""
    is_digits = table.named(_TIME_NAME, [index]) and table.holds(index, f"{_DOTTED_TIME}|{_COMPACT_TIME}")
    return bool(is_digits) or table.holds(index, _TIME_OF_DAY)


def named_parts(table: Preview, among: list[int]) -> list[int | None]:
    """Return the column of each part from the year to the second, or None unless just one has its name."""
    found = [table.named(f"(?:i|event|origin)?(?:{names})s?", among) for names in _PARTS]
    if len(found[1]) == 2 and not found[4]:  # `MM` and `mm`
        found[1], found[4] = found[1][:1], found[1][1:]
    return [indices[0] if len(indices) == 1 else None for indices in found]


def find_time(table: Preview, named: list[int], free: list[int]) -> list[Indices]:
    """Return the candidates for the time. `named` are the `free` columns that have a usual name for it."""
    dated = [at for at in free if holds_dates(table, at) or (at in named and is_day(table, at))]
    year, month, day = named_parts(table, free)[:3]
    others = [index for index in named if index not in (year, day) and not is_time_of_day(table, index)]
    date = tuple(part for part in (year, month, day) if part is not None)
    if len(date) == 3 and not others and table.holds(date[2], r"\d\d?(\.0)?"):
        return [date]
    found = named
    if any(table.holds(index, _TIME_OF_DAY) for index in named) or any(
        is_day(table, index) for index in named
    ):
        found = [index for index in named if not is_time_of_day(table, index)] or dated or named
    return [(index,) for index in found or dated]


def with_finer(table: Preview, time: Indices, free: list[int], format_has_hours: bool) -> Indices:
    """Extend the columns of `time` by the `free` ones that plainly hold its time of day or its zone."""
    last, parts = time[-1], named_parts(table, free)
    if last + 1 in free and table.holds(last, r"\[.*") and table.holds(last + 1, r"[+-]\d{4}\]"):
        return *time, last + 1
    shows_midnight = format_has_hours and table.holds(last, f".*{MIDNIGHT}")
    is_bare_day = len(time) == 1 and is_day(table, last) and not shows_midnight
    if not is_bare_day and len(time) != 3:
        return time
    times_of_day = [
        index for index in free if is_time_of_day(table, index) and not table.named(_SPAN_NAME, [index])
    ]
    own = [
        at
        for at in times_of_day
        if _stem(table, at) == _stem(table, last) and (table.header[at] or at == last + 1)
    ]
    if len(time) == 3 or not any(is_day(table, index) for index in free):
        own = own or [
            index for index in times_of_day if index == last + 1 or table.named(_TIME_NAME, [index])
        ]
    hour = parts[3]
    if len(own) > 1:  # an hour beside the whole time of day
        own = [index for index in own if index != hour]
    if len(own) == 1 and own[0] != hour:
        return *time, own[0]
    if hour is None or len(own) > 1 or not (is_time_of_day(table, hour) or table.holds(hour, r"\d\d?(\.0)?")):
        return time
    finer = [*parts[3:], None]
    return *time, *(index for index in finer[: finer.index(None)] if index is not None)


def in_calendar_order(table: Preview, time: Indices) -> Indices:
    """Reorder columns that the user listed as, say, day+month+year, so that the year comes first."""
    parts = named_parts(table, list(time[:3]))[:3]
    return time if None in parts else (*(index for index in parts if index is not None), *time[3:])


def left_unused(table: Preview, time: Indices, free: list[int]) -> Indices | None:
    """Suggest columns that may give a finer time, or the date that a time of day lacks, or return None."""
    first, last = time[0], time[-1]
    if (
        len(time) == 1
        and is_time_of_day(table, first)
        and (days := table.named(".*(date|day|datum).*", free))
    ):
        return days[0], first
    is_part = bool(table.named("|".join(f"(?:{names})s?" for names in _PARTS[:4]), [last]))
    is_coarse = is_part or is_day(table, last)
    parts = [index for index in named_parts(table, [*time, *free]) if index is not None]
    later = parts[parts.index(last) + 1 :] if last in parts else []
    if is_coarse and (finer := [index for index in later if index in free]):
        return *time, *finer
    for index in free if is_coarse else ():
        if table.named(_SPAN_NAME, [index]) or (is_day(table, index) and not is_part):
            continue
        if (is_time_of_day(table, index) and (len(time) > 1 or not is_part)) or table.holds(
            index, _TIME_OF_DAY
        ):
            return *time, index
        if holds_dates(table, index) or table.named(".*(time|hour).*" + "|.*date.*" * is_part, [index]):
            return (index,)
    fractions = table.named("(?:milli|micro|nano|m|u|n)(?:sec|second)s?|millis|micros|nanos", free)
    seconds = table.named(f"(?:{_PARTS[5]})s?", free) if table.holds(last, r"(.*[ T])?\d\d?:\d\d") else []
    return (*time, (seconds or fractions)[0]) if seconds or fractions else None


def _stem(table: Preview, index: int) -> str:
    return re.sub(_OWN_WORDS, "", table.name(index))
