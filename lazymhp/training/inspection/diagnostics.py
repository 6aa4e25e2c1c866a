"""A quick look for what a plain model would take for influence."""

import math

import numpy as np

from ...columns.arrays import distinct
from ...events import Events
from ...system.units import SECONDS_IN
from ...terms.calendar import daily_power

_LOOKED_AT = 8192
_LEAST_EVENTS = 200


def diagnose(events: Events, has_repeats: bool) -> list[str]:
    """In words. Each must be both large and beyond chance."""
    picks = distinct(np.sort(np.arange(_LOOKED_AT) * 0.6180339887498949 % 1 * events.n_events).astype(int))
    if len(picks) < _LEAST_EVENTS or events.observed_time == 0:
        return []
    sequence = np.searchsorted(events.offsets, picks, "right") - 1
    time, start, end = events.time[picks], events.start[sequence], events.end[sequence]
    is_inside = (time >= start) & (end > start)
    time, places = time[is_inside], np.sort((time - start)[is_inside] / (end - start)[is_inside])
    if len(time) < _LEAST_EVENTS:
        return []
    found = []
    if np.abs(places - np.linspace(0, 1, len(places))).max() > 0.05 + 2 / math.sqrt(len(places)):
        found.append("a trend")
    day = SECONDS_IN["days"] / SECONDS_IN[events.time_unit] if events.time_unit else math.inf
    if np.mean(end - start > 3 * day) > 0.5 and daily_power(time, day) > 15 + 0.005 * len(time):
        found.append("a daily rhythm")
    lengths = events.lengths()
    expected = (events.end - events.start) * (events.n_events / events.observed_time)
    if np.sum((lengths - expected) ** 2 - lengths) > 0.3 * np.sum(expected**2) + 5 * math.sqrt(
        2 * np.sum(expected**2)
    ):
        found.append("sequences of very unequal sizes")
    # It counts only if chance would have given some repeats.
    counts = np.bincount(events.entity[picks])
    same = np.sum(counts * (counts - 1.0)) / len(picks) ** 2
    if not has_repeats and same * np.sum(lengths * (lengths - 1.0)) / 2 > 10:
        found.append("entities that never repeat")
    return found
