"""`clock`: all sequences share a calendar, on which the background rises and falls.

c_m(t) = levels[period(t), m] · seasons[season(t)] · cycle[step(t)] · mode_cycles[step(t), m]
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..columns.checks import SCALE, TIME, WEIGHT, Invalid, bounded
from ..errors import SettingError
from ..system.units import plural
from ..system.zones import check_zone
from .calendar import CalendarTables, calendar_tables
from .roles.background import MODES, Background, damped
from .term import MStepInputs, SufficientStatistics, TermInputs, extrapolate
from .time_tables import layout, rhythms
from .time_tables.clock_start import started
from .time_tables.layout import YEAR
from .time_tables.segments import Segments, cut_periods

SEASONS = 24  # in a year: half a month each
_LEAST_EXPOSURE = 1e-4  # of the mean period's: it bounds the level of a period in which nobody could act
_CYCLE_STEP_SIZE = 0.5  # periods shorter than a day can take up the same rhythm
_MOST_YEARS = 2000  # between the first edge and the last of such a clock, which bounds its tables


class Integrals(tuple):
    """Pickles of release 0.2.0 name this class, for a cached value that is dropped when they are read."""

    def __new__(cls, *_: Any) -> Self:
        return super().__new__(cls)


@dataclass(frozen=True, eq=False)
class Clock(Background):
    """Periods hold trends, eras and silences. Cycles hold the rhythms of the day, the week and the year."""

    name = "clock"
    meaning = "activity rises and falls with the calendar"
    axis = "calendar"
    learned = ("levels", "cycle", "mix", "mode_cycles", "seasons")

    edges: np.ndarray  # period p has the times above edges[p − 1], up to edges[p]
    origin: float  # a local time at which the cycle begins
    step: float  # the length of a step of the cycle
    levels: np.ndarray  # periods × modes
    cycle: np.ndarray  # steps
    mix: np.ndarray  # entities × modes
    mode_cycles: np.ndarray | None = None  # steps × modes
    seasons: np.ndarray | None = None  # equal parts of a year, from 1 January 1970
    silences: np.ndarray | None = None  # the starts and ends of long silences, which are among the edges
    time_zone: str | None = None
    day: float | None = None  # the length of a day, which the seasons and the zone need

    @cached_property
    def segments(self) -> Segments:
        seasons = 0 if self.seasons is None else len(self.seasons)
        return cut_periods(self.edges.tobytes(), self.origin, self.day, seasons, self.time_zone)

    @property
    def _season_factors(self) -> np.ndarray:
        """A column with the factor of each segment."""
        counted = self.segments.seasons[:, None]
        return (
            np.ones(counted.shape)
            if self.seasons is None
            else np.where(counted < 0, 1, self.seasons[counted % len(self.seasons)])
        )

    @property
    def _cycles(self) -> np.ndarray:
        """Steps × modes: the shared cycle times each mode's own."""
        return self.cycle[:, None] * (
            np.ones(self.levels.shape[1]) if self.mode_cycles is None else self.mode_cycles
        )

    @cached_property
    def tables(self) -> CalendarTables:
        edges, origins, periods, _ = self.segments
        return calendar_tables(
            edges, origins, self.step, self.levels[periods] * self._season_factors, self._cycles
        )

    @classmethod
    def provenance(cls, data: TermInputs) -> dict[str, Any]:
        """A simulation begins where the training windows did."""
        return {"start": data.first}

    @classmethod
    def initial(cls, data: TermInputs, entities: int, timescales: int) -> Self:
        times = np.sort(data.times)
        day = layout.length_of_day(data, times)
        origin, step, steps = layout.choose_cycle(data, times, day)
        seasons = np.ones(SEASONS) if layout.has_seasons(data, times, day, SEASONS) else None
        zone = data.time_zone if steps > 1 and data.last - data.first < _MOST_YEARS * YEAR * day else None
        edges, mix = layout.period_edges(data, times), np.full((entities, MODES), 1 / MODES, np.float32)
        clock = cls(edges, origin, step, np.ones((len(edges) + 1, MODES)), np.ones(steps), mix)
        clock = replace(
            clock, seasons=seasons, time_zone=zone, day=day if zone or seasons is not None else None
        )
        return started(clock, data, times)

    def warm_started(self, old: Self, old_rows: np.ndarray) -> Self:
        if old.levels.shape[1] != MODES:
            return self
        middles = np.convolve(np.pad(self.edges, 1, "edge"), [0.5, 0.5], "valid")
        levels = old.levels[np.searchsorted(old.edges, middles)].clip(1e-9, 1e9)
        new = replace(self, levels=levels, mix=self.inherited_mix(old, old_rows))._with_alike_mode_cycles()
        if (
            len(old.cycle) == len(self.cycle) > 1
            and np.isclose(old.step, self.step)
            and old.time_zone == self.time_zone
        ):
            own = new.mode_cycles if old.mode_cycles is None else old.mode_cycles.clip(1e-6, 1e6)
            new = replace(new, cycle=old.cycle.clip(1e-6), mode_cycles=own)
        if self.seasons is not None and old.seasons is not None and len(old.seasons) == SEASONS:
            new = replace(new, seasons=old.seasons.clip(1e-6, 1e6))
        return new

    def _with_alike_mode_cycles(self) -> Self:
        return self if self.mode_cycles is None else replace(self, mode_cycles=np.ones_like(self.mode_cycles))

    def restored(self, state: Mapping[str, np.ndarray], prefix: str) -> Self:
        """A checkpoint of release 0.2.0 has one cycle for all modes, and no seasons or silences."""
        clock = super(Clock, self._with_alike_mode_cycles()).restored(state, prefix)
        if len(clock.levels) == len(self.levels) or self.silences is None:
            return clock
        periods = np.searchsorted(np.setdiff1d(self.edges, self.silences), np.append(self.edges, math.inf))
        return replace(clock, levels=clock.levels[periods])

    def m_step(self, inputs: MStepInputs) -> Self:
        """Each table moves to (its background events + c) / (its exposure): the cycles, the seasons, the
        levels.

        The levels are then scaled so that each mode keeps its total exposure.
        """
        statistics = inputs.statistics
        step_exposure = statistics.step_exposure / self._cycles
        exposure = statistics.segment_exposure / self.tables.levels
        new = self._with_new_cycles(statistics.step_events, step_exposure)._with_new_seasons(statistics)
        events, exposure = (
            self._by_period(x)[:-1] for x in (statistics.segment_events, exposure * new._season_factors)
        )
        total = statistics.segment_exposure.sum(axis=0) + 1e-300
        exposure = exposure + _LEAST_EXPOSURE * exposure.mean(axis=0) + 1e-300
        target = rhythms.period_levels(events, exposure, self._is_silence)
        levels = damped(self.levels[:-1], target, inputs.step_size)
        growth = (np.sum(step_exposure * new._cycles, axis=0) + 1e-300) / total
        levels *= total / np.sum(levels * exposure, axis=0) / growth
        return replace(new, levels=rhythms.with_future(levels.clip(1e-20, 1e20), exposure))

    @property
    def _is_silence(self) -> np.ndarray:
        """For each period but the last."""
        return np.searchsorted([] if self.silences is None else self.silences.ravel(), self.edges) % 2 == 1

    def _by_period(self, by_segment: np.ndarray) -> np.ndarray:
        return np.add.reduceat(
            by_segment, np.searchsorted(self.segments.periods, np.arange(len(self.levels)))
        )

    def _with_new_cycles(self, events: np.ndarray, exposure: np.ndarray) -> Self:
        if self.mode_cycles is None:
            return self
        # The mixes correct each mode's total, so here it is taken as it comes.
        exposure = exposure * events.sum(axis=0) / (np.sum(exposure * self._cycles, axis=0) + 1e-300)
        cycle = rhythms.shared_cycle(events.sum(axis=1), np.sum(exposure * self.mode_cycles, axis=1))
        own = damped(
            self.mode_cycles, rhythms.mode_cycles(events, exposure * cycle[:, None]), _CYCLE_STEP_SIZE
        )
        cycle = damped(self.cycle, cycle, _CYCLE_STEP_SIZE)
        cycle /= cycle.mean()
        return replace(self, cycle=cycle, mode_cycles=own / (cycle @ own / len(cycle)))

    def _with_new_seasons(self, statistics: SufficientStatistics) -> Self:
        if self.seasons is None:
            return self
        counted = self.segments.seasons
        # The exposure at each mode's mean level, since the periods' own levels would hide the seasons.
        time = statistics.segment_exposure / self.tables.levels
        exposure = time @ (statistics.segment_events.sum(axis=0) / (time.sum(axis=0) + 1e-300))
        cells = (counted.max() // SEASONS + 1) * SEASONS
        by_season = (
            np.bincount(counted[counted >= 0], x[counted >= 0], cells).reshape(-1, SEASONS)
            for x in (statistics.segment_events.sum(axis=1), exposure)
        )
        return replace(self, seasons=rhythms.yearly_cycle(next(by_season), next(by_season), self.seasons))

    def extrapolated(self, old: Self, momentum: float) -> Self:
        levels = extrapolate(self.levels, old.levels, momentum)
        return replace(super().extrapolated(old, momentum), levels=levels)

    def normalised(self, statistics: SufficientStatistics) -> tuple[Self, np.ndarray]:
        """Each mode has a mean of 1 over the training windows, and each entity's mix adds up to 1."""
        means = statistics.window_integrals / statistics.window_time
        mix = self.mix * means.astype(np.float32)
        totals = np.einsum("xm->x", mix)
        return replace(self, levels=self.levels / means, mix=mix / totals[:, None]), totals

    def checked(self, entities: int, timescales: int) -> Self:
        edges = bounded(self.edges, "edges", TIME, np.float64, None)
        levels = bounded(self.levels, "levels", WEIGHT, np.float64, len(edges) + 1, None)
        cycle = bounded(self.cycle, "cycle", WEIGHT, np.float64, None)
        origin = float(bounded(self.origin, "origin", TIME, np.float64))
        step = float(bounded(self.step, "step", SCALE, np.float64))
        if not (levels.size and cycle.any() and (np.diff(edges) > 0).all()):
            raise Invalid("`clock` must have rising `edges`, `levels` and a `cycle`")
        # Beyond these, float64 cannot tell in which step a time falls.
        if abs(origin) > 1e16 * step or (abs(edges - origin) > 1e12 * step).any():
            raise Invalid(
                f"the clock's `step` of {step:g} is too short for its `origin` and `edges`; the origin must "
                "be within 1e+16 steps of zero, and each edge within 1e+12 steps of the origin"
            )
        optional: dict[str, Any] = {
            name: bounded(getattr(self, name), name, limits, np.float64, *shape)
            for name, limits, shape in (
                ("mode_cycles", WEIGHT, (len(cycle), levels.shape[1])),
                ("seasons", WEIGHT, (None,)),
                ("silences", TIME, (None, 2)),
                ("day", SCALE, ()),
            )
            if getattr(self, name) is not None
        }
        optional |= {"day": float(optional["day"])} if "day" in optional else {}
        mix = self.checked_mix(entities, levels.shape[1])
        clock = type(self)(edges, origin, step, levels, cycle, mix, time_zone=self.time_zone, **optional)
        clock._check_local_time()
        return clock

    def _check_local_time(self) -> None:
        if not self._cycles.any(axis=0).all():
            raise Invalid("each mode of `clock` must have a step at which its cycle is above zero")
        if self.seasons is None and self.time_zone is None:
            return
        times = np.append(self.edges, self.origin)
        if (
            self.day is None
            or np.ptp(times) > _MOST_YEARS * YEAR * self.day
            or abs(self.origin) > 1e12 * self.day
        ):
            raise Invalid(
                "a `clock` with `seasons` or a `time_zone` needs the length of a `day`, "
                f"and may span at most {_MOST_YEARS} years"
            )
        if self.seasons is not None and not 0 < len(self.seasons) <= YEAR:
            raise Invalid("the clock must have from 1 to 365 `seasons`")
        try:
            if self.time_zone is not None:
                check_zone(str(self.time_zone))
        except SettingError:
            raise Invalid(
                f"the clock's `time_zone` {self.time_zone!r} is not known on this machine"
            ) from None

    def largest_factors(self) -> dict[str, np.ndarray]:
        tables = {name: getattr(self, name) for name in ("levels", "cycle", "mode_cycles", "seasons")}
        return super().largest_factors() | {
            name: table for name, table in tables.items() if table is not None
        }

    def in_unit(self, ratio: float) -> Self:
        times = {name: getattr(self, name) for name in ("edges", "origin", "step", "silences", "day")}
        return replace(self, **{name: value * ratio for name, value in times.items() if value is not None})

    def extent(self) -> str:
        parts = [f", over {len(self.levels)} periods"]
        if self.silences is not None:
            parts.append(f" with {plural(len(self.silences), 'long silence')}")
        if len(self.cycle) > 1:
            cycle = f"a cycle of {len(self.cycle)} steps" + (
                f" in {self.time_zone}" if self.time_zone else ""
            )
            parts.append(f", by a factor of {_swing(self.cycle):.3g} within {cycle}")
        if self.seasons is not None:
            parts.append(f", by a factor of {_swing(self.seasons):.3g} within a year")
        return "".join(parts)


def _swing(factors: np.ndarray) -> float:
    return float(factors.max() / max(factors.min(), 1e-9))
