"""The time unit and zone that all inputs share, and the options `start` and `end` converted to them."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...columns.arrays import text_array
from ...errors import LazyMHPError, SettingError, warn
from ...spelling import flag
from ...system.units import SECONDS_IN, describe_time
from ..preprocess_options import PreprocessOptions
from ..times.carried_zone import carried_zone
from ..times.parsing import AmbiguousTime, TimeParser
from .checks import InputState


@dataclass(frozen=True)
class Timeline:
    unit: str | None
    dates: bool
    start: float | str | None  # a time, "first" or "last"
    end: float | str | None
    zone: str | None

    def show(self, time: float) -> str:
        return describe_time(time, self.dates)


def find_timeline(sources: list[InputState], options: PreprocessOptions) -> Timeline:
    """Check that the inputs agree on a time unit, and read the options `start` and `end` in it."""
    sources = [source for source in sources if source.n_rows]
    units = {_unit(source, options): source.reading.label for source in sources}
    if len(units) > 1:
        (one, one_label), (other, other_label) = list(units.items())[:2]
        raise LazyMHPError(
            f"{one_label} has times in {one or 'an unknown unit'} and {other_label} in "
            f"{other or 'an unknown unit'}. Bring them to one unit, and name it with {flag('time_unit')}."
        )
    unit, label = units.popitem()
    dates = any(source.reading.dates or source.parsers["time"].gave_dates for source in sources)
    if options.time_unit not in (None, unit):
        if not dates:
            cause = f"its times are in {unit}, not {options.time_unit}"
            raise LazyMHPError(f"{label}: {cause}. Drop {flag('time_unit')}.")
        warn(f"{flag('time_unit', options.time_unit)} is not used: {label} has dates, which become seconds.")
    parser = sources[0].parsers["time"]
    if options.time_zone and unit is None:
        raise SettingError(
            f"{flag('time_zone', options.time_zone)}: the times of {label} are numbers of an unknown unit, "
            f"so they have no local time. If they count from 1970, name their unit with {flag('time_unit')}."
        )
    zone = parser.zone = options.time_zone or _zone_of_inputs(sources)
    start, end = (_bound(side, getattr(options, side), parser, unit, dates) for side in ("start", "end"))
    if isinstance(start, float) and isinstance(end, float) and start > end:
        raise SettingError(
            f"{flag('start', options.start)} is after {flag('end', options.end)}: "
            "the window would end before it starts. Swap them."
        )
    return Timeline(unit, dates, start, end, None if zone == "UTC" else zone)


def _zone_of_inputs(sources: list[InputState]) -> str | None:
    """Return the zone that the inputs carry, if they agree on one."""
    for source in sources:
        if source.reading.time_zone:
            source.parsers["time"].zone_evidence.observe_name(source.reading.time_zone)
    timed = [source for source in sources if source.parsers["time"].has_read] or sources
    evidence = [source.parsers["time"].zone_evidence for source in timed]
    zone = carried_zone(evidence)
    if zone is None and any(column.name for column in evidence):
        warn(f"the inputs differ in their time zone, so none is kept. Name one with {flag('time_zone')}.")
    for source in sources if zone else ():
        if any(parser.zone_evidence.has_naive_times for parser in source.parsers.values()):
            warn(
                f"{source.reading.label}: its times have an offset, but its windows have none and are read "
                f"as UTC. If they are local times, add {flag('time_zone', zone)}."
            )
            break
    return zone


def _unit(source: InputState, options: PreprocessOptions) -> str | None:
    """Return an input's time unit: from its dates, else from its metadata, else from the options."""
    parser = source.parsers["time"]
    for role in ("start", "end"):
        other = source.parsers[role]
        has_both = role in source.reading.columns and parser.has_read
        if has_both and other.unit != parser.unit and options.time_unit != "seconds":
            raise LazyMHPError(
                f"{source.reading.label}: only one of the columns for the time and the {role} holds dates. "
                f"Write both as dates, or add {flag('time_unit', 'seconds')} if the numbers are Unix seconds."
            )
    own = parser.unit or source.parsers["start"].unit or source.parsers["end"].unit
    return own or source.reading.time_unit or options.time_unit


def _bound(side: str, value: Any, column: TimeParser, unit: str | None, dates: bool) -> float | str | None:
    """Convert the option `start` or `end` to a time in `unit`. None, "first" and "last" pass through."""
    if value in (None, "first", "last"):
        return None if value is None else str(value)
    text = value if isinstance(value, str) else repr(value).removesuffix(".0")
    option = flag(side, value, typed=text)
    # It may be spelled as the column is, or in any of the usual ways.
    usual = TimeParser(None, column.zone)
    usual.day_first, usual.decimal_comma = column.day_first, column.decimal_comma
    is_special = column.expression or column.format in ("excel", "duration")
    for parser in [deepcopy(column), usual] if is_special else [usual]:
        try:
            is_number = parser is usual and isinstance(value, float)
            time = value if is_number else parser.read(text_array([text])).values[0]
        except AmbiguousTime:
            raise SettingError(f"{option} is ambiguous. Write it as in 2024-01-31, or 1234.5.") from None
        if np.isnan(time):
            continue
        if not parser.gave_dates and dates and text.isdecimal() and len(text) in (4, 8):
            raise SettingError(f"{option}: the times are dates, so write one, as in 2024-01-31.")
        if parser.gave_dates and unit is None:
            raise SettingError(
                f"{option} is a date, but the times are numbers. Give a number; "
                f"or, if they count from 1970, name their unit with {flag('time_unit')}."
            )
        return float(time / SECONDS_IN[str(unit)] if parser.gave_dates else time)
    raise SettingError(f"{option}: not a time. Give a number, a date that exists, `first` or `last`.")
