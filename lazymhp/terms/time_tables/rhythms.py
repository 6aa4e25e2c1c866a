"""Estimates of the clock's levels and cycles. The less data one has, the more it is shrunk."""

import numpy as np

from .layout import HOURS

_NEIGHBOURS = np.array([1, 2, 3, 0, 3, 2, 1]) / 3  # their weights; a period's own events would hide its noise
_LEAST_COUNT = 0.5  # pseudo-events, so that no factor is zero
# The level after the training windows is the mean of those over the last so many periods: a blend of
# memories, since none is right for all data.
_RECENT_PERIODS = (1, 2, 4, 8)
_POOLED_SHARE = 0.5  # of that level is spread over all modes, since entities of earlier eras may return


def period_levels(events: np.ndarray, exposure: np.ndarray, is_silence: np.ndarray) -> np.ndarray:
    """The levels (periods × modes), from each cell's background events n and its exposure:

        level[p,m] = mean[m] · factor[p] · (n[p,m] + c) / (E[p,m] + c)

    mean[m] is the mode's rate outside the silences. factor[p] is the period's rate relative to those means,
    shrunk towards that of its neighbours unless it is a silence. E divides the period's events among the
    modes by mean · exposure. The count c is small where modes have eras of their own, and large elsewhere.
    """
    means = (events[~is_silence].sum(axis=0) + _LEAST_COUNT) / exposure[~is_silence].sum(axis=0)
    expected = exposure * means
    counts, usual = events.sum(axis=1), expected.sum(axis=1)
    observed = (counts + _LEAST_COUNT) / usual
    factors = observed.copy()
    counts, usual = counts[~is_silence], usual[~is_silence]
    nearby = [
        np.convolve(x, _NEIGHBOURS)[len(_NEIGHBOURS) // 2 :][: len(x)] for x in (counts + _LEAST_COUNT, usual)
    ]
    if len(counts) > 1:
        trend = nearby[0] / nearby[1]
        factors[~is_silence] = trend * _shrunk_ratios(counts, usual * trend)
    return means * factors[:, None] * _shrunk_ratios(events, expected * observed[:, None])


def with_future(levels: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """The levels, with one more row for the time after the training windows."""
    events = levels * exposure
    recent = [events[-count:].sum(axis=0) / exposure[-count:].sum(axis=0) for count in _RECENT_PERIODS]
    future = np.mean(recent, axis=0)
    return np.vstack([levels, (1 - _POOLED_SHARE) * future + _POOLED_SHARE * future.mean()])


def shared_cycle(events: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """A factor for each step, with a mean of 1: that of its hour of the day, if steps are hours, times its
    own.
    """
    expected = exposure * (events.sum() + 1e-9) / max(exposure.sum(), 1e-300)
    width = HOURS if len(events) > HOURS else 1
    by_hour = _shrunk_ratios(*(x.reshape(-1, width).sum(axis=0) for x in (events, expected)))
    by_hour = np.tile(by_hour, len(events) // width)
    cycle = by_hour * _shrunk_ratios(events, expected * by_hour)
    return cycle / cycle.mean()


def mode_cycles(events: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Steps × modes: each mode's own factor for the hour of the day, times its factor for the day of the
    week.

    `expected` is in proportion to the events that each mode would have under the shared cycle alone.
    """
    shape = (-1, HOURS if len(events) >= HOURS else 1, events.shape[1])
    events, expected = events.reshape(shape), expected.reshape(shape)
    expected = expected * events.sum(axis=(0, 1)) / np.maximum(expected.sum(axis=(0, 1)), 1e-300)
    hours = _shrunk_ratios(events.sum(axis=0), expected.sum(axis=0))
    days = _shrunk_ratios(events.sum(axis=1), (expected * hours).sum(axis=1))
    return (days[:, None] * hours).reshape(-1, shape[2])


def _shrunk_ratios(events: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """(n + c) / (E + c), where 1 / c = Σ ((n − E)² − n) / Σ E² estimates the variance of the true ratios."""
    variance = np.sum((events - expected) ** 2 - events) / max(np.sum(expected**2), 1e-300)
    count = max(1 / max(variance, 1e-12), _LEAST_COUNT)
    return (events + count) / (expected + count)


def yearly_cycle(events: np.ndarray, exposure: np.ndarray, old: np.ndarray) -> np.ndarray:
    """A factor for each season, from years × seasons of events and of their exposure.

    Each season is held against the rate in the year around it, which removes a trend. Only what recurs
    counts: the variance of the factors is estimated from the products of different years' deviations, so one
    burst is noise.
    """
    seasons = len(old)
    window = np.convolve(np.ones(seasons), [0.5, 0.5])
    nearby, time = (np.convolve(x.ravel(), window, "same").reshape(x.shape) for x in (events, exposure * old))
    expected = exposure * nearby / np.maximum(time, 1e-300)
    deviations, totals = events - expected, expected.sum(axis=0)
    recurring = np.sum(deviations.sum(axis=0) ** 2) - np.sum(deviations**2)
    variance = max(recurring / max(np.sum(totals**2) - np.sum(expected**2), 1e-300), 1e-12)
    dispersion = max((np.sum(deviations**2) - variance * np.sum(expected**2)) / max(totals.sum(), 1e-300), 1)
    count = max(dispersion / variance, _LEAST_COUNT)
    factors = (events.sum(axis=0) + count) / (totals + count)
    return factors / factors.mean()
