"""The values from which a fit of the clock starts: its rhythm, its silences, and modes that differ."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ..calendar import moments
from ..roles.background import MODES, bumps
from ..term import TermInputs
from . import layout, rhythms
from .layout import HOURS

Clock: TypeAlias = Any  # that of terms/clock.py, which imports this module
_LEVEL_COUNT = 0.5  # pseudo-events for each period and mode, small beside a period's own
_EVENTS_FOR_START = 1 << 15  # suffice to see in which way entities differ most


def started(clock: Clock, data: TermInputs, times: np.ndarray) -> Clock:
    """Fill in a flat clock from a sample of the events, whose `times` are sorted."""
    return _with_unlike_modes(_with_silences(_with_observed_rhythm(clock, data), data, times), data)


def _steps_at(clock: Clock, times: np.ndarray) -> np.ndarray:
    origins = clock.segments.origins[np.searchsorted(clock.segments.edges, times)]
    return moments(times, origins, clock.step, len(clock.cycle)).step


def _with_observed_rhythm(clock: Clock, data: TermInputs) -> Clock:
    """The cycle starts as the events' histogram, so that short periods do not take the rhythm for their
    own.
    """
    covered = _covered_before(data.coverage)
    grid = np.interp(
        np.arange(1 << 14) * 0.6180339887498949 % 1 * covered[-1], covered, data.coverage.ravel()
    )
    counts = (np.bincount(_steps_at(clock, times), None, len(clock.cycle)) for times in (data.times, grid))
    return replace(clock, cycle=rhythms.shared_cycle(*counts))


def _warped(clock: Clock, times: np.ndarray) -> np.ndarray:
    """∫ c_0 from the first anchor to each time."""
    tables = clock.tables
    segment = np.searchsorted(tables.edges, times)
    at = moments(times, tables.origins[segment], clock.step, len(clock.cycle))
    before = tables.cycle_before[:, 0]
    warped = at.turns * before[-1] + before[at.step] + clock.step * at.into * tables.cycle[at.step, 0]
    return tables.before[segment, 0] + tables.levels[segment, 0] * (warped - tables.anchors[segment, 0])


def _observed_until(clock: Clock, times: np.ndarray, data: TermInputs) -> np.ndarray:
    """∫ c_0 up to each time, over what the windows cover. Time that nobody observed is no silence."""
    ends = _warped(clock, data.coverage.ravel())
    return np.interp(_warped(clock, times), ends, _covered_before(ends.reshape(-1, 2)))


def _with_silences(clock: Clock, data: TermInputs, times: np.ndarray) -> Clock:
    """Give each long silence a period of its own, and start each level at its period's rate of events."""
    warped = _observed_until(clock, np.concatenate([[data.first], times, [data.last]]), data)
    silences = layout.find_silences(data, times, warped)
    edges = np.union1d(clock.edges, silences)
    lengths = np.diff(_observed_until(clock, np.append(data.first, edges), data)).clip(
        1e-12 * (data.last - data.first)
    )
    counts = np.bincount(np.searchsorted(edges, times), None, len(edges)) + _LEVEL_COUNT
    levels = rhythms.with_future(
        np.tile((counts / counts.sum() * lengths.sum() / lengths)[:, None], MODES), lengths[:, None]
    )
    return replace(clock, edges=edges, levels=levels, silences=silences if len(silences) else None)


def _with_unlike_modes(clock: Clock, data: TermInputs) -> Clock:
    """Start the modes as eras, as times of day or as weekdays, whichever the entities differ in most."""
    steps, times = np.arange(len(clock.cycle)), data.times[:_EVENTS_FOR_START]
    entities = np.unique(data.entities[:_EVENTS_FOR_START], return_inverse=True)[1]
    hours, periods = HOURS if len(steps) >= HOURS else 1, len(clock.edges)
    # The position from 0 to 1 of each period, and of each step in its day and in its week.
    eras = (np.arange(periods + 1).clip(max=periods - 1) + 0.5) / periods
    places = [(steps % hours + 0.5) / hours, (steps // hours + 0.5) * hours / len(steps)]
    found = [eras[np.searchsorted(clock.edges, times)], *(x[_steps_at(clock, times)] for x in places)]
    best = int(np.argmax([layout.heterogeneity(entities, (x * MODES).astype(int)) for x in found]))
    if best and len(steps) > 1:
        own = bumps(places[best - 1], MODES)
        return replace(clock, mode_cycles=own / (clock.cycle @ own / len(steps)))
    own = bumps(eras, MODES)
    mode_cycles = np.ones((len(steps), MODES)) if len(steps) > 1 else None
    return replace(clock, levels=clock.levels * own / own[:-1].mean(axis=0), mode_cycles=mode_cycles)


def _covered_before(intervals: np.ndarray) -> np.ndarray:
    """The total length of the ordered intervals (n × 2) before each of their 2n ends."""
    return np.repeat(np.append(0, np.cumsum(np.diff(intervals))), 2)[1:-1]
