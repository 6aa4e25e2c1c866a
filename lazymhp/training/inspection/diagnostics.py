"""A quick look for what a plain model would take for influence."""

import math

import numpy as np

from ...columns.arrays import distinct
from ...events import Events
from ...system.units import SECONDS_IN
from ...terms.time_tables.layout import daily_power
from ..data_summary import GOLDEN_RATIO

_LOOKED_AT = 8192  # sampled events: enough to see a large effect, at a cost that does not grow with the data
_LEAST_EVENTS = 200  # with fewer, no hint is given
# Each limit is a size worth a hint, plus an allowance for chance. Lower ones give more false hints.
_TREND_DISTANCE = 0.05  # Kolmogorov's, of the events' places in their windows from uniform
_TREND_CHANCE = 2  # over √n
_DAILY_POWER_AN_EVENT = 0.005
_DAILY_POWER_CHANCE = 15
_SIZE_VARIANCE = 0.3  # of the sequences' sizes beyond Poisson, relative to their squared mean
_SIZE_CHANCE = 5  # standard errors
_LEAST_EXPECTED_REPEATS = 10  # if chance would give this many, having none is no accident


def diagnose(events: Events, has_repeats: bool) -> list[str]:
    """Name the patterns in the events that a plain model would mistake for excitation.

    They are a trend, a daily rhythm, unequal sequences and a lack of repeats. Each must be both large and
    beyond chance.
    """
    picks = distinct(np.sort(np.arange(_LOOKED_AT) * GOLDEN_RATIO % 1 * events.n_events).astype(int))
    if len(picks) < _LEAST_EVENTS or events.observed_time == 0:
        return []
    sequence = np.searchsorted(events.offsets, picks, "right") - 1
    time, start, end = events.time[picks], events.start[sequence], events.end[sequence]
    is_inside = (time >= start) & (end > start)
    time, places = time[is_inside], np.sort((time - start)[is_inside] / (end - start)[is_inside])
    if len(time) < _LEAST_EVENTS:
        return []
    found = []
    if np.abs(places - np.linspace(0, 1, len(places))).max() > _TREND_DISTANCE + _TREND_CHANCE / math.sqrt(
        len(places)
    ):
        found.append("a trend")
    day = SECONDS_IN["days"] / SECONDS_IN[events.time_unit] if events.time_unit else math.inf
    least_power = _DAILY_POWER_CHANCE + _DAILY_POWER_AN_EVENT * len(time)
    if np.mean(end - start > 3 * day) > 0.5 and daily_power(time, day) > least_power:
        found.append("a daily rhythm")
    lengths = events.lengths()
    expected = (events.end - events.start) * (events.n_events / events.observed_time)
    excess, squares = np.sum((lengths - expected) ** 2 - lengths), np.sum(expected**2)
    if excess > _SIZE_VARIANCE * squares + _SIZE_CHANCE * math.sqrt(2 * squares):
        found.append("sequences of very unequal sizes")
    # It counts only if chance would have given some repeats.
    counts = np.bincount(events.entity[picks])
    same = np.sum(counts * (counts - 1.0)) / len(picks) ** 2
    if not has_repeats and same * np.sum(lengths * (lengths - 1.0)) / 2 > _LEAST_EXPECTED_REPEATS:
        found.append("entities that never repeat")
    return found
