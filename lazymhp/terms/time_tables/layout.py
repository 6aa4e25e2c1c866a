"""How a fit divides time, from a sample of the events: into bins, periods, silences and a cycle."""

import math
from typing import NamedTuple

import numpy as np

from ...system.units import SECONDS_IN
from ..term import TermInputs

HOURS = 24
YEAR = 365.2425  # days
_MOST_PERIODS = 64  # eight for each mode
LEAST_IN_BIN = 200  # events, which fix a level to about 7%
_LEAST_IN_STEP = 50  # events, on average, for a cycle of a week: they fix an hour's level to about 14%
_MONDAY = 4  # days after the start of Unix time
_EARLY = 2.0**-20  # of a step: times on the hour must not change sides when they are converted and rounded
_LEAST_TURNS = 2  # of the cycle in the data: with fewer, it cannot be told from a trend
_YEARS = (3, 500)  # the span for a yearly cycle: three tell it from a trend, and more would swell the tables
_GUESSED_UNITS = ("days", "hours", "minutes", "seconds", "milliseconds")
_RHYTHM = 25  # Rayleigh's statistic, which chance reaches with a probability of exp(−25)
# A silence lasts over half of an average period, and would have had 30 events, which chance never leaves out.
_SILENT_SHARE = 0.5 / _MOST_PERIODS
_SILENT_EVENTS = 30
_NEIGHBOURS = 20  # gaps on each side, which give the pace around a silence


class Cycle(NamedTuple):
    origin: float  # a local time at which it begins
    step: float
    steps: int


def edges_at(ascending: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Edges with about these shares of the values below them.

    Each lies midway between two values, so that a rounded value gets the whole of its interval.
    """
    distinct = np.unique(ascending)
    above = np.unique(np.searchsorted(distinct, ascending[(shares * len(ascending)).astype(int)]))
    return (distinct[above[above > 0] - 1] + distinct[above[above > 0]]) / 2


def period_edges(data: TermInputs, times: np.ndarray) -> np.ndarray:
    """Periods of equal numbers of the sorted `times`, and one more for all that comes after the windows."""
    periods = min(_MOST_PERIODS, len(times) // LEAST_IN_BIN)
    last = data.last + (data.last - data.first) * 1e-9
    edges = edges_at(times, np.arange(1, periods) / max(periods, 1))
    return np.unique(np.append(edges, last + 4 * abs(np.spacing(last))))


def find_silences(data: TermInputs, times: np.ndarray, warped: np.ndarray) -> np.ndarray:
    """Silences × 2: the start and end of each long stretch without events.

    `warped` is the sorted `times`, with the windows' first and last around them, on a clock that runs at the
    pace of the cycle. So a night or a weekend is no silence.
    """
    ends, gaps = np.concatenate([[data.first], times, [data.last]]), np.diff(warped)
    found = []
    for at in np.flatnonzero(gaps > _SILENT_SHARE * gaps.sum()).tolist():
        others = np.delete(gaps[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS + 1], min(at, _NEIGHBOURS))
        others = others[others > 0]
        if len(others) > _NEIGHBOURS / 2 and gaps[at] > _SILENT_EVENTS * others.mean():
            covered = data.coverage.clip(ends[at], ends[at + 1])
            start, end = covered[np.argmax(np.diff(covered))]
            margin = (end - start) * others.mean() / gaps[at]  # the next event was not due sooner
            found.append((start + margin, end - margin))
    return np.array(found).reshape(-1, 2)


def choose_cycle(data: TermInputs, times: np.ndarray, day: float) -> Cycle:
    """The first of a week of hours, a day of hours and a week of days that the data spans and resolves."""
    span, finest = data.last - data.first, _finest(times)
    for steps, step, days in ((7 * HOURS, day / HOURS, 7), (HOURS, day / HOURS, 1), (7, day, 7)):
        if (
            span >= _LEAST_TURNS * days * day
            and finest < 1.001 * step
            and span / step < 1e9
            and (steps <= HOURS or len(times) >= _LEAST_IN_STEP * steps)
        ):
            turn, first_turn = days * day, _MONDAY * day - _EARLY * step
            return Cycle(first_turn + math.floor((data.first - first_turn) / turn) * turn, step, steps)
    return Cycle(data.first, span, 1)


def has_seasons(data: TermInputs, times: np.ndarray, day: float, seasons: int) -> bool:
    """Whether the data spans several years, with times finer than one of so many seasons."""
    return (
        _YEARS[0] <= (data.last - data.first) / (YEAR * day) <= _YEARS[1]
        and _finest(times) < YEAR * day / seasons
    )


def _finest(ascending: np.ndarray) -> float:
    gaps = np.diff(ascending)
    return float(gaps[gaps > 0].min(initial=math.inf))


def length_of_day(data: TermInputs, times: np.ndarray) -> float:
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


def heterogeneity(entities: np.ndarray, groups: np.ndarray) -> float:
    """Pearson's χ² for the independence of these events' entities and groups, less its mean under
    independence.
    """
    cells, counts = np.unique(entities * (width := groups.max(initial=0) + 1) + groups, return_counts=True)
    by_entity, by_group = np.bincount(entities), np.bincount(groups)
    chi_square = len(groups) * (np.sum(counts**2 / (by_entity[cells // width] * by_group[cells % width])) - 1)
    return float(chi_square - (np.count_nonzero(by_entity) - 1) * (np.count_nonzero(by_group) - 1))
