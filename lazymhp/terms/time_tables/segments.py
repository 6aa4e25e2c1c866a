"""The stretches of a clock in which its level and its local time stay the same."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...system.units import SECONDS_IN
from ...system.zones import utc_offsets
from .layout import YEAR

_YEARS_AROUND = 30  # before and after the training windows, in which seasons and clock changes are laid out


class Segments(NamedTuple):
    """The periods, cut again where a season ends and where the local clocks change."""

    edges: np.ndarray
    origins: np.ndarray  # of the cycle in each segment, which is in local time
    periods: np.ndarray  # the period of each segment
    seasons: np.ndarray  # its season, counted on through the years; −1 if it has none


@lru_cache(8)
def cut_periods(
    edge_bytes: bytes, origin: float, day: float | None, seasons: int, zone: str | None
) -> Segments:
    """Cached, since a fit makes a new clock on the same calendar in every epoch."""
    periods = np.frombuffer(edge_bytes)
    season_edges, changes, offsets = np.empty(0), np.empty(0), np.zeros(1)
    if day is not None:
        year, second, times = YEAR * day, day / SECONDS_IN["days"], np.append(periods, origin)
        first, last = (
            math.floor(times.min() / year) - _YEARS_AROUND,
            math.ceil(times.max() / year) + _YEARS_AROUND,
        )
        if seasons:
            season_edges = np.arange(first * seasons, last * seasons + 1) * (year / seasons)
        if zone is not None:
            changes, offsets = (
                x * second for x in utc_offsets(zone, first * year / second, last * year / second)
            )
    edges = np.unique(np.concatenate([periods, season_edges, changes]))
    ends = np.append(edges, math.inf)
    counted = np.searchsorted(season_edges, ends) - 1
    counted[counted == len(season_edges) - 1] = -1
    return Segments(
        edges, origin - offsets[np.searchsorted(changes, ends)], np.searchsorted(periods, ends), counted
    )
