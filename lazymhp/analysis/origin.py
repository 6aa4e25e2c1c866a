"""The sequences and the time that a question is about, and the origin from which forecasts look ahead."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from ..columns.arrays import find_names, take_names, text_array
from ..columns.names import closest_names
from ..data.load import read_events
from ..errors import LazyMHPError, SettingError, warn
from ..events import Events
from ..files.results import time_column
from ..model import Model, recorded
from ..scoring.adjacency.operator import Adjacency
from ..scoring.alignment import align, on_clock_of
from ..scoring.queries import Posterior, Queries, posteriors_at
from ..spelling import flag
from ..system.units import SECONDS_IN, describe_duration, describe_time, parse_duration, plural
from ..system.zones import zone_rules

SequenceNames: TypeAlias = str | Iterable[str] | None
Instant: TypeAlias = float | str | date | np.datetime64 | None
Duration: TypeAlias = float | str | timedelta | np.timedelta64 | None

_DEFAULT_HORIZON = 3  # mean delays, within which 95% of an event's children come
_FADED = math.log(100)  # mean delays after which a hundredth of an event's excitation is left


def choose_sequences(events: Events, names: SequenceNames) -> Events:
    """The named sequences, in the order of the table. None means all."""
    if names is None:
        return events
    is_many = isinstance(names, Iterable) and not isinstance(names, str)
    wanted = list(map(str, names)) if is_many else [str(names)]
    if not wanted:
        raise SettingError("no sequence is named. Name one, or leave the option out to get them all.")
    found = find_names(text_array(wanted), events.sequence_names)
    if found.min() < 0:
        name = wanted[int(np.argmin(found))]
        guesses = ", ".join(map(repr, closest_names(events.sequence_names, name)))
        fix = f"Did you mean {guesses}?" if guesses else f"Its first is {events.sequence_names[0].as_py()!r}."
        raise LazyMHPError(f"{events.source}: there is no sequence named {name!r}. {fix}")
    chosen = np.zeros(events.n_sequences, bool)
    chosen[found] = True
    return events.select(sequences=chosen)


@dataclass(frozen=True, kw_only=True)
class ForecastOrigin:
    """The sequences as they stood at the times `at`, from which `predict` and `forecast` look ahead."""

    model: Model  # on the events' clock
    events: Events  # none is after its sequence's `at`
    rows: np.ndarray  # int32: the model's row for each of the events' entities
    at: np.ndarray  # for each sequence
    horizon: float
    new_only: bool
    hints: Sequence[str] = ()  # advice for the user about defaults that were taken
    is_at_last: bool = False  # `at` is each sequence's last event

    @property
    def queries(self) -> Queries:
        return Queries(np.arange(self.events.n_sequences), self.events.offsets[1:], self.at)

    def posterior(self, threads: int) -> Posterior:
        """What each sequence's past tells of its topic and its frailty."""
        return posteriors_at(
            Adjacency(self.model).kernel_model(), self.events, self.rows, self.queries, threads
        )

    def labels(self, sequences: np.ndarray) -> list[pa.Array]:
        """The columns `sequence` and `at`."""
        names = take_names(self.events.sequence_names, sequences)
        return [names, time_column(self.at[sequences], self.events.dates)]


def forecast_origin(
    model: Model, source: Any, *, horizon: Duration, at: Instant, sequence: SequenceNames, new_only: bool
) -> ForecastOrigin:
    """Check the arguments that `predict` and `forecast` share, and cut the events off at `at`."""
    events = choose_sequences(read_events(source), sequence)
    unit = events.time_unit or model.time_unit
    hints, new_only = [], new_only or bool(model.terms.risk_set)
    if horizon is None:
        horizon = length = _DEFAULT_HORIZON / float(on_clock_of(events, model).decays.min())
        hints.append(
            f"This looks {describe_duration(length, unit)} ahead. {flag('horizon')} sets another length."
        )
    else:
        length = parse_duration(horizon, unit, "horizon")
        if model.time_unit not in (None, unit) and not str(horizon).strip()[-1].isalpha():
            warn(
                f"{flag('horizon', horizon)} is in the events' unit, {unit}, not the model's "
                f"{model.time_unit}."
            )
    model = on_clock_of(events, model)
    if not math.isfinite(float(model.base_rate.sum()) * length):
        raise SettingError(f"{flag('horizon', horizon)}: so long that the counts overflow. Shorten it.")
    has_events = events.lengths() > 0
    last = events.end.copy()
    last[has_events] = events.time[events.offsets[1:][has_events] - 1]
    if at is None or at in ("end", "last"):
        times = last if at == "last" else events.end
        faded = np.count_nonzero((times - last) * model.decays.min() > _FADED)
        if at is None and faded > np.count_nonzero(has_events) / 2:
            hints.append(
                f"By the end of its window, the excitation has faded in {faded:,} of "
                f"{plural(events.n_sequences, 'sequence')}, which leaves the base rates. "
                f"{flag('at', 'last')} looks ahead from each sequence's last event."
            )
    else:
        instant = parse_instant(at, events, unit, "at")
        times = np.full(events.n_sequences, instant)
        _warn_if_outside(events, instant)
        events = events.select(events=events.time <= instant)
    if not new_only:
        hints += new_only_hint(model)
    events, rows, _ = align(model, events)
    return ForecastOrigin(
        model=model,
        events=events,
        rows=rows,
        at=times,
        horizon=length,
        new_only=new_only,
        hints=hints,
        is_at_last=at == "last",
    )


def new_only_hint(model: Model) -> list[str]:
    """Suggest `new_only` if no entity repeated in training, yet the model allows repeats."""
    if model.terms.risk_set or recorded(model.metadata, "data", "repeats", kind=bool) is not False:
        return []
    return [
        f"No entity acted twice in a sequence in training. {flag('new_only', True)} leaves out those that "
        "have acted."
    ]


def parse_instant(at: Any, events: Events, unit: str | None, option: str) -> float:
    """Return a number or a date as a time in the events' `unit`. Errors name the `option` that gave it."""
    fraction = re.search(r":\d\d[.,](\d{1,9})", str(at))  # from the text, as a datetime drops nanoseconds
    if not isinstance(at, datetime):
        try:
            number = float(at)
        except (TypeError, ValueError):
            try:
                at = datetime.fromisoformat(str(at).strip())
            except ValueError:
                number = math.nan
    if isinstance(at, datetime):
        if not events.dates and unit not in ("seconds", "milliseconds", "microseconds", "nanoseconds"):
            raise SettingError(
                f"{flag(option, at)}: the times of {events.source} are not dates. Give a number."
            )
        # Rounded as the readers round an event's time, so that an event is never after its own timestamp.
        seconds = round(
            at.replace(microsecond=0, tzinfo=at.tzinfo or zone_rules(events.time_zone)).timestamp()
        )
        nanoseconds = int(fraction[1].ljust(9, "0")) if fraction else 1000 * at.microsecond
        per_second = round(1 / SECONDS_IN[unit or "seconds"])
        number = seconds * per_second + nanoseconds * per_second / 1e9
    if not math.isfinite(number):
        others = ", `last` or `end`" if option == "at" else ""
        raise SettingError(
            f"{flag(option, at)}: give a finite number, {'' if others else 'or '}a date such as "
            f"2024-05-01T12:00{others}."
        )
    return number


def _warn_if_outside(events: Events, instant: float) -> None:
    shown = flag(
        "at",
        describe_time(instant, True) if events.dates else instant,
        typed=describe_time(instant, events.dates),
    )
    if late := np.count_nonzero(events.end < instant):
        warn(
            f"{shown} is after the window of {plural(int(late), 'sequence')}. "
            "It is assumed that nothing happened in between."
        )
    elif instant < min(events.start.min(), events.time.min(initial=math.inf)):
        first = describe_time(events.start.min(), events.dates)
        warn(f"{shown} is before every event and window. The first window starts at {first}.")
