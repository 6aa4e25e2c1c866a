"""The settings of `preprocess`, named as its flags."""

import codecs
import math
import re
from dataclasses import dataclass, fields
from datetime import date
from typing import Any, NoReturn

from ..errors import SettingError
from ..system.units import SECONDS_IN

FORMATS = ("auto", "table", "cascades", "netinf", "memetracker", "easytpp")
ROLES = ("sequence", "entity", "time", "start", "end")
LEAST_MEMORY = 100_000_000
_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|"}
_DELIMITERS |= dict.fromkeys(["space", "spaces", "whitespace"], " ")


@dataclass(frozen=True, kw_only=True)
class PreprocessOptions:
    """Each field is checked, and brought to one spelling, when the options are made."""

    format: str = "auto"
    sequence_col: str | int | None = None  # a header name, a number counted from 1, or "none"
    entity_col: str | int | None = None
    time_col: str | int | None = None
    time_format: str | None = None
    time_unit: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    start: str | float | date | None = None  # a time, "first" or "last"
    end: str | float | date | None = None
    start_col: str | int | None = None
    end_col: str | int | None = None
    given_first: bool = False
    min_sequence_events: int = 0
    min_entity_events: int = 0
    drop_duplicates: bool = False
    on_bad_row: str = "error"
    memory_limit: str | int = "2G"

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                check = _CHECKS.get(field.name, _column)
                object.__setattr__(self, field.name, check(_Setting(field.name, value)))
        if isinstance(self.start, float) and isinstance(self.end, float) and self.start > self.end:
            raise SettingError(
                f"--start {self.start:.16g} is after --end {self.end:.16g}: "
                "the window would end before it starts. Swap them."
            )
        if self.start == "last" and self.end == "first":
            raise SettingError("--start last --end first: the window would end before it starts. Swap them.")
        if self.format not in ("auto", "table") and self.describes_table:
            raise SettingError(
                f"--format {self.format} has no columns. Leave out the flags for columns and --delimiter."
            )

    def column(self, role: str) -> str | None:
        return getattr(self, f"{role}_col")

    @property
    def column_flags(self) -> dict[str, str]:
        """For each role that the user gave a column for, its name or number."""
        return {role: flag for role in ROLES if (flag := self.column(role))}

    @property
    def describes_table(self) -> bool:
        return self.delimiter is not None or bool(self.column_flags)

    @property
    def memory_bytes(self) -> int:
        return int(self.memory_limit)


@dataclass(frozen=True)
class _Setting:
    name: str
    value: Any

    def refuse(self, fix: str) -> NoReturn:
        raise SettingError(f"--{self.name.replace('_', '-')} {self.value!r}: {fix}")

    def text(self, fix: str = "give some text.") -> str:
        """Less the spaces, marks and quotes that pasting or a Windows shell leaves around it."""
        if isinstance(self.value, bool) or not isinstance(self.value, str | int | float):
            self.refuse(fix)
        text = str(self.value).replace("\ufeff", "").strip()
        if len(text) > 2 and text[0] + text[-1] in ("''", '""', "“”", "‘’"):
            text = text[1:-1].strip()
        if not text or re.search("[\ud800-\udfff]", text):
            self.refuse(fix)
        return text

    def one_of(self, choices: Any) -> str:
        fix = f"give one of {', '.join(choices)}."
        text = self.text(fix).lower()
        return next((choice for choice in choices if choice in (text, text + "s")), None) or self.refuse(fix)


def _column(setting: _Setting) -> str:
    fix = "give a name, or a number counted from 1."
    return setting.refuse(fix) if isinstance(setting.value, float) else setting.text(fix)


def _switch(setting: _Setting) -> bool:
    return setting.value if isinstance(setting.value, bool) else setting.refuse("give true or false.")


def _count(setting: _Setting) -> int:
    if type(setting.value) is not int or not 0 <= setting.value < 2**63:
        setting.refuse("give a whole number, 0 or more.")
    return setting.value


def _delimiter(setting: _Setting) -> str:
    value = setting.value
    if not isinstance(value, str) or not value or re.search('["\r\n\0\ud800-\udfff]', value):
        setting.refuse("give the text between cells, or tab, comma, semicolon, pipe or space.")
    return _DELIMITERS.get(value.lower(), value)


def _encoding(setting: _Setting) -> str:
    try:
        "a".encode(setting.text())  # also refuses the codecs that are not for text, such as zip
    except (LookupError, ValueError):
        setting.refuse("unknown encoding. Give one such as utf-8, utf-16, cp1252, cp1251 or gbk.")
    return codecs.lookup(setting.text()).name


def _time_format(setting: _Setting) -> str:
    from .times.date_patterns import check_time_format

    return check_time_format(setting.text("give a pattern such as %d/%m/%Y."))


def _bound(setting: _Setting) -> str | float:
    fix = "give a finite number, a date such as 2024-01-31, `first` or `last`."
    if isinstance(setting.value, date):
        return setting.value.isoformat()
    text = setting.text(fix)
    if text.lower() in ("first", "last"):
        return text.lower()
    try:
        number = float(text)
    except ValueError:
        return text if re.search(r"\d", text) else setting.refuse(fix)
    return number + 0.0 if math.isfinite(number) else setting.refuse(fix)


def _memory(setting: _Setting) -> int:
    fix = "give a size of at least 100M, as in 500M or 2G."
    match = re.fullmatch(r"(\d{1,18}(?:\.\d*)?|\.\d+) *(?:([kmgt])(i?))?b?", setting.text(fix).lower())
    if match is None:
        setting.refuse(fix)
    size = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    return int(min(size, 1e15)) if size >= LEAST_MEMORY else setting.refuse(fix)


_CHECKS = {
    "format": lambda setting: setting.one_of(FORMATS),
    "time_format": _time_format,
    "time_unit": lambda setting: setting.one_of(SECONDS_IN),
    "delimiter": _delimiter,
    "encoding": _encoding,
    "start": _bound,
    "end": _bound,
    "given_first": _switch,
    "min_sequence_events": _count,
    "min_entity_events": _count,
    "drop_duplicates": _switch,
    "on_bad_row": lambda setting: setting.one_of(("error", "skip")),
    "memory_limit": _memory,
}
