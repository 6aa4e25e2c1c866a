"""The settings of `preprocess`, named as its flags."""

import codecs
import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Any, TypedDict

from ..errors import SettingError
from ..options import NUMBER_OR_TEXT, SWITCH, TIME, WHOLE, Given, Options, option
from ..spelling import either, flag
from ..system.units import SECONDS_IN

if TYPE_CHECKING:
    from numpy import datetime64

# Each but `auto` is a module of formats/. From the content, they are tried from the last to the first.
FORMATS = ("auto", "table", "cascades", "netinf", "memetracker", "easytpp")
# What a column can stand for. Code relies on the order: the first three make an event.
ROLES = ("sequence", "entity", "time", "start", "end", "mark", "count")
NO_COLUMN = "none"
# In bytes. Half of it is the least that the sort is ever given.
LEAST_MEMORY = 100_000_000
_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|"}
_DELIMITERS |= dict.fromkeys(["space", "spaces", "whitespace"], " ")


def _text(given: Given, fix: str = "give some text.") -> str:
    """Return the value as text, without the spaces, BOM and quotes that pasting or a Windows shell adds."""
    if isinstance(given.value, bool) or not isinstance(given.value, str | int | float):
        given.refuse(fix)
    text = str(given.value).replace("\ufeff", "").strip()
    if len(text) > 2 and text[0] + text[-1] in ("''", '""', "“”", "‘’"):
        text = text[1:-1].strip()
    return text if text and not re.search("[\ud800-\udfff]", text) else given.refuse(fix)


def _one_of(names: Collection[str], given: Given) -> str:
    fix = f"give one of {', '.join(names)}."
    text = _text(given, fix).lower()
    return next((name for name in names if name in (text, text + "s")), None) or given.refuse(fix)


def _column(given: Given) -> str:
    fix = "give a name, or a number counted from 1."
    return given.refuse(fix) if isinstance(given.value, float) else _text(given, fix)


def _count(given: Given) -> int:
    if type(given.value) is not int or not 0 <= given.value < 2**63:
        given.refuse("give a whole number, 0 or more.")
    return given.value


def _delimiter(given: Given) -> str:
    value = given.value
    if not isinstance(value, str) or not value or re.search('["\r\n\0\ud800-\udfff]', value):
        given.refuse("give the text between cells, or tab, comma, semicolon, pipe or space.")
    return _DELIMITERS.get(value.lower(), value)


def _encoding(given: Given) -> str:
    try:
        "a".encode(_text(given))  # also refuses the codecs that are not for text, such as zip
    except (LookupError, ValueError):
        given.refuse("unknown encoding. Give one such as utf-8, utf-16, cp1252, cp1251 or gbk.")
    return codecs.lookup(_text(given)).name


def _time_format(given: Given) -> str:
    from .times.date_patterns import check_time_format

    return check_time_format(_text(given, "give a pattern such as %d/%m/%Y."))


def _time_zone(given: Given) -> str:
    from ..system.zones import check_zone

    return check_zone(_text(given, "give a name such as Europe/Berlin, or an offset such as +05:30."))


def _bound(given: Given) -> str | float:
    fix = "give a finite number, a date such as 2024-01-31, `first` or `last`."
    if isinstance(given.value, date):
        return given.value.isoformat()
    text = _text(given, fix)
    if text.lower() in ("first", "last"):
        return text.lower()
    try:
        number = float(text)
    except ValueError:
        return text if re.search(r"\d", text) else given.refuse(fix)
    return number + 0.0 if math.isfinite(number) else given.refuse(fix)


def _memory(given: Given) -> int:
    fix = "give a size of at least 100M, as in 500M or 2G."
    match = re.fullmatch(r"(\d{1,18}(?:\.\d*)?|\.\d+) *(?:([kmgt])(i?))?b?", _text(given, fix).lower())
    if match is None:
        given.refuse(fix)
    size = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    return int(min(size, 1e15)) if size >= LEAST_MEMORY else given.refuse(fix)


def _choice(names: tuple[str, ...], help: str) -> Any:
    return option(names[0], NUMBER_OR_TEXT._replace(flag_type=names), None, help, partial(_one_of, names))


def _word(metavar: str, help: str, check: Callable[[Given], Any] = _column, shown: str | None = None) -> Any:
    return option(None, NUMBER_OR_TEXT, metavar, help, check, shown)


class ReadOptions(TypedDict, total=False):
    """The fields of `PreprocessOptions` as keyword arguments, for type checkers. None means the default."""

    format: str | None
    sequence_col: str | int | None
    entity_col: str | int | None
    time_col: str | int | None
    mark_col: str | int | None
    count_col: str | int | None
    time_format: str | None
    time_unit: str | None
    time_zone: str | None
    delimiter: str | None
    encoding: str | None
    sheet: str | int | None
    start: "str | float | date | datetime64 | None"
    end: "str | float | date | datetime64 | None"
    start_col: str | int | None
    end_col: str | int | None
    given_first: bool | None
    min_sequence_events: int | None
    min_entity_events: int | None
    drop_duplicates: bool | None
    on_bad_row: str | None
    memory_limit: str | int | None


@dataclass(frozen=True, kw_only=True)
class PreprocessOptions(Options):
    """How raw files are read, and which events are kept. A new field also goes in `ReadOptions`."""

    format: str = _choice(FORMATS, "The format, if the one found from the content is wrong.")
    sequence_col: str | int | None = _word(
        "C",
        "The sequence's column: a header name, a number counted from 1, several as A+B, or `none` if all "
        "is one sequence.",
    )
    entity_col: str | int | None = _word(
        "C", "The entity's column, several as A+B, or `none` if all events are of one entity."
    )
    time_col: str | int | None = _word("C", "The time's column, or several, as in Date+Time.")
    mark_col: str | int | None = _word(
        "C",
        "A column with a number or a name for each event, such as its size, or `none`.",
        shown="`mark`, in Parquet",
    )
    count_col: str | int | None = _word(
        "C", "A column with the number of events that each row stands for, or `none`."
    )
    time_format: str | None = _word(
        "F",
        "A pattern such as %d/%m/%Y; or day-first, month-first, year-first, decimal-comma, "
        "decimal-point, duration, excel.",
        _time_format,
    )
    time_unit: str | None = _word(
        "U", f"The unit of numeric times: {', '.join(SECONDS_IN)}.", partial(_one_of, SECONDS_IN)
    )
    time_zone: str | None = _word(
        "ZONE",
        "The zone of local time, such as Europe/Berlin or +05:30. Dates without an offset are read in it.",
        _time_zone,
        shown="the input's own, or UTC",
    )
    delimiter: str | None = _word("S", "What separates cells; `tab` and `space` name those.", _delimiter)
    encoding: str | None = _word("E", "The text's encoding, such as cp1251.", _encoding)
    sheet: str | int | None = _word("S", "The sheet of a workbook: its name, or a number counted from 1.")
    start: str | float | date | None = option(
        None,
        TIME,
        "T",
        "Where windows start: a time, or each sequence's `first` or `last`. Earlier events become history.",
        _bound,
        "the first time",
    )
    end: str | float | date | None = option(
        None, TIME, "T", "Where windows end, likewise. Later events are dropped.", _bound, "the last time"
    )
    start_col: str | int | None = _word(
        "C", "A column with the start of each sequence's window, or `none`.", shown="`start`"
    )
    end_col: str | int | None = _word("C", "A column with its end, likewise.", shown="`end`")
    given_first: bool = option(
        False, SWITCH, None, "Start each window just after the sequence's first time, its seed.", Given.switch
    )
    min_sequence_events: int = option(0, WHOLE, "N", "Drop shorter sequences.", _count, "")
    min_entity_events: int = option(0, WHOLE, "N", "Drop rarer entities.", _count, "")
    drop_duplicates: bool = option(
        False, SWITCH, None, "Keep one of rows equal in sequence, entity and time.", Given.switch
    )
    on_bad_row: str = _choice(("error", "skip"), "Stop at a bad row, or count it and go on.")
    memory_limit: str | int = option(
        "2G",
        NUMBER_OR_TEXT,
        "SIZE",
        "Memory to work in. What does not fit goes to temporary files in TMPDIR.",
        _memory,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.start, float) and isinstance(self.end, float) and self.start > self.end:
            raise SettingError(
                f"{flag('start', self.start, typed=format(self.start, '.16g'))} is after "
                f"{flag('end', self.end, typed=format(self.end, '.16g'))}: the window would end before it "
                "starts. Swap them."
            )
        if self.start == "last" and self.end == "first":
            raise SettingError(
                f"{flag('start', 'last')}{either(' ', ', ')}{flag('end', 'first')}: the window would end "
                "before it starts. Swap them."
            )
        if self.has_counts and self.drop_duplicates:
            raise SettingError(
                f"{flag('drop_duplicates', True)} would undo {flag('count_col')}. Leave one of them out."
            )
        if self.format not in ("auto", "table") and (self.describes_table or self.mark_col):
            raise SettingError(
                f"{flag('format', self.format)} has no columns. Leave out the flags for columns and "
                f"{flag('delimiter')}."
            )

    def column(self, role: str) -> str | None:
        return getattr(self, f"{role}_col")

    def lacks(self, role: str) -> bool:
        """Whether the user says that there is no such column."""
        return (self.column(role) or "").lower() == NO_COLUMN

    @property
    def has_counts(self) -> bool:
        return self.count_col is not None and not self.lacks("count")

    @property
    def column_flags(self) -> dict[str, str]:
        """The name or number that the user gave, for each role that has one."""
        return {role: given for role in ROLES if (given := self.column(role))}

    @property
    def describes_table(self) -> bool:
        """Whether the options imply that the input is a table.

        `mark_col` alone does not, so that a format without columns is still detected and named in the error.
        """
        ignored = {"mark", "count"} if self.lacks("count") else {"mark"}
        return self.delimiter is not None or bool(self.column_flags.keys() - ignored)

    @property
    def memory_bytes(self) -> int:
        return int(self.memory_limit)
