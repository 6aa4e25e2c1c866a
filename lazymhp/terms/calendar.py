"""How a background divides time: into periods, and into the steps of a cycle that repeats."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..system.units import SECONDS_IN
from .term import TermInputs

_MOST_PERIODS = 64  # eight for each mode
_LEAST_IN_PERIOD = 200  # events, which fix a period's level to about 7%
_LEAST_IN_STEP = 50  # events, on average, for a cycle of a week: they fix an hour's level to about 14%
_MONDAY = 4  # days after the start of Unix time
_EARLY = 2.0**-20  # of a step: times on the hour must not change sides when they are converted and rounded
_LEAST_TURNS = 2  # of the cycle in the data: with fewer, it cannot be told from a trend
_GUESSED_UNITS = ("days", "hours", "minutes", "seconds", "milliseconds")
_RHYTHM = 25  # Rayleigh's statistic, which chance reaches with a probability of exp(−25)


class Moments(NamedTuple):
    """Where some times fall on a calendar. Each field has a value for each time."""

    period: np.ndarray
    step: np.ndarray
    turns: np.ndarray  # whole cycles since the origin
    into: np.ndarray  # the part of the step that has passed


@dataclass(frozen=True, eq=False)
class Calendar:
    """Time divided in two ways: into periods, and into a cycle of `steps` steps of the length `step`."""

    edges: np.ndarray  # period p has the times above edges[p − 1], up to edges[p]
    origin: float  # a time at which the cycle begins
    step: float
    steps: int

    def moments(self, times: np.ndarray) -> Moments:
        position = (times - self.origin) / self.step
        whole = np.floor(position)
        turns = np.floor(whole / self.steps)
        step = (whole - turns * self.steps).clip(0, self.steps - 1).astype(np.int32)
        return Moments(np.searchsorted(self.edges, times).astype(np.int32), step, turns, position - whole)

    def cell_time(self, starts: Moments, ends: Moments, weights: np.ndarray) -> np.ndarray:
        """Periods × steps: the time that these windows spend in each, weighted."""
        at = Moments(*map(np.concatenate, zip(starts, ends, strict=True)))
        signed, periods = np.concatenate([-weights, weights]), len(self.edges) + 1
        passed = self._time_by_step(at, signed, at.period, periods)
        # A window that is open at an edge ends there for one period, and starts there for the next.
        still_open = -np.cumsum(np.bincount(at.period, signed, periods))[:-1]
        at_edges = self._time_by_step(self.moments(self.edges), still_open, np.arange(periods - 1), periods)
        return np.maximum(passed + at_edges - np.roll(at_edges, 1, axis=0), 0)

    def _time_by_step(self, at: Moments, weights: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
        """For each row, the time in each step from the origin to its moments, weighted."""
        cells = rows * self.steps + at.step
        whole, part = (
            np.bincount(cells, values, count * self.steps).reshape(count, self.steps)
            for values in (weights, weights * at.into)
        )
        later = np.cumsum(whole[:, ::-1], axis=1)[:, ::-1] - whole
        return self.step * (np.bincount(rows, weights * at.turns, count)[:, None] + later + part)


def choose_calendar(data: TermInputs) -> Calendar:
    """Periods of equal numbers of events, and one more for all that comes after the training windows."""
    times, span = np.sort(data.times), data.last - data.first
    distinct, periods = np.unique(times), min(_MOST_PERIODS, len(times) // _LEAST_IN_PERIOD)
    # An edge lies midway between two times, so that rounded times get the whole of their interval.
    above = np.unique(np.searchsorted(distinct, times[np.arange(1, periods) * len(times) // max(periods, 1)]))
    above = above[above > 0]
    edges = np.append((distinct[above - 1] + distinct[above]) / 2, data.last + span * 1e-9)
    edges[-1] += 4 * abs(np.spacing(edges[-1]))
    day = _length_of_day(data, times)
    finest = float(np.diff(distinct).min(initial=math.inf))
    for steps, step, days in ((168, day / 24, 7), (24, day / 24, 1), (7, day, 7)):
        if (
            span >= _LEAST_TURNS * days * day
            and finest < 1.001 * step
            and span / step < 1e9
            and (steps <= 24 or len(times) >= _LEAST_IN_STEP * steps)
        ):
            turn, first_turn = days * day, _MONDAY * day - _EARLY * step
            origin = first_turn + math.floor((data.first - first_turn) / turn) * turn
            return Calendar(np.unique(edges), origin, step, steps)
    return Calendar(np.unique(edges), data.first, span, 1)


def _length_of_day(data: TermInputs, times: np.ndarray) -> float:
    """A day in the data's unit. If that is unknown, the usual unit with a daily rhythm; if none, infinity."""
    if data.time_unit is not None:
        return SECONDS_IN["days"] / SECONDS_IN[data.time_unit]
    days = [SECONDS_IN["days"] / SECONDS_IN[unit] for unit in _GUESSED_UNITS]
    powers = {day: daily_power(times, day) for day in days if np.ptp(times) >= _LEAST_TURNS * day}
    best = max(powers, key=powers.__getitem__, default=math.inf)
    return best if powers.get(best, 0) > _RHYTHM else math.inf


def daily_power(times: np.ndarray, day: float) -> float:
    """Rayleigh's statistic |Σ exp(2πi t / day)|² / n, which is 1 on average for times without a daily rhythm.

    It is 0 for times that are too coarse to show one.
    """
    phases = times / day % 1
    if len(set((phases[:4096].round(6) % 1).tolist())) < 12:
        return 0.0
    return float(abs(np.exp(2j * np.pi * phases).sum()) ** 2 / len(times))
