"""Correcting forecasts by how the model did on past sequences, at the same age and horizon."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...columns.arrays import find_names, hash_names
from ...columns.checks import altered
from ...events import Events, active_entities
from ...scoring.alignment import align
from ..origin import ForecastOrigin
from .continuations import mean_logs
from .correction import Correction

LEAST_PAST = 40  # past sequences, below which a correction would be mostly noise
LEAST_SEEN = 3  # sequences with fewer events so far are corrected apart, and are not scored
_MOST_PAST = 5000  # sequences in one backtest, which trades its precision for time
_MOST_AGES = 6  # groups of sequences by age, each of which costs a backtest
_FOLDS = 5  # keep a sequence out of its own correction
_RECENT = (1 / 2, 1 / 4, 1 / 10, 1 / 30)  # the events in these last shares of a sequence's age are features


def first_times(events: Events) -> np.ndarray:
    """The time of each sequence's first event, or NaN."""
    return np.where(events.lengths() > 0, np.append(events.time, np.nan)[events.offsets[:-1]], np.nan)


def counts_by(events: Events, times: np.ndarray) -> np.ndarray:
    """Count each sequence's events up to and including its entry of `times`."""
    return np.diff(np.append(0, np.cumsum(events.time <= events.for_each_event(times)))[events.offsets])


def cut_at(like: ForecastOrigin, events: Events, at: np.ndarray, chosen: np.ndarray) -> ForecastOrigin:
    """The `chosen` sequences of events that are on the model's clock, each as it stood at its time."""
    seen = events.select(events=events.time <= events.for_each_event(at), sequences=chosen)
    known, rows, _ = align(like.model, altered(seen, end=np.maximum(seen.end, at[chosen])), warnings=False)
    return replace(like, events=known, rows=rows, at=at[chosen])


def calibrated(origin: ForecastOrigin, past: Events, seed: int, threads: int) -> np.ndarray:
    """Return sequences × 4: the corrected mean, and the 5%, 50% and 95% quantiles.

    Past sequences are cut off at like ages, and a `Correction` is fitted to what followed. A row is NaN where
    too few past sequences are like it.
    """
    events, found = origin.events, np.full((origin.events.n_sequences, 4), np.nan)
    ages = origin.at - first_times(events)
    # A sequence that is also among the past ones is corrected by those of the other folds alone.
    folds = [(hash_names(own.sequence_names, 3) % np.uint64(_FOLDS)).astype(int) for own in (events, past)]
    folds[0][find_names(events.sequence_names, past.sequence_names) < 0] = -1
    for is_of_age in _by_age(ages):
        spread = np.quantile(ages[is_of_age], hash_names(past.sequence_names, 5) / 2.0**64, method="nearest")
        at = _origin_times(past, spread, origin.is_at_last)
        is_whole = (at >= past.start) & (at + origin.horizon <= past.end)
        is_young = counts_by(past, at) < LEAST_SEEN
        for young in (False, True):
            asked = is_of_age & ((events.lengths() < LEAST_SEEN) == young)
            alike = _sample(past, is_whole & (is_young == young))
            if not asked.any() or np.count_nonzero(alike) < LEAST_PAST:
                continue
            then = _features(cut_at(origin, past, at, alike), seed, threads)
            now = _features(cut_at(origin, events, origin.at, asked), seed, threads)
            counts = (counts_by(past, at + origin.horizon) - counts_by(past, at))[alike]
            for fold in np.unique(folds[0][asked]):
                if np.count_nonzero(used := folds[1][alike] != fold) >= LEAST_PAST:
                    own = folds[0][asked] == fold
                    found[np.flatnonzero(asked)[own]] = Correction(then[used], counts[used]).apply(now[own])
    if origin.new_only:
        found = np.minimum(found, (origin.model.n_entities - active_entities(events))[:, None])
    return found


def _by_age(ages: np.ndarray) -> Iterator[np.ndarray]:
    """Yield a mask for each of a few groups of sequences of like age."""
    known = np.sort(ages[~np.isnan(ages)])
    if len(known) == 0:
        return
    starts = known[np.append(True, known[1:] > known[:-1] * 1.01)]
    if len(starts) > _MOST_AGES or known[-1] > 1.1 * starts[-1]:
        starts = np.unique(known[np.arange(_MOST_AGES) * len(known) // _MOST_AGES])
    for low, high in pairwise([*starts, np.inf]):
        yield (ages >= low) & (ages < high)


def _origin_times(past: Events, ages: np.ndarray, is_at_last: bool) -> np.ndarray:
    """The time at which each past sequence has its age. With `is_at_last`, that of the next event, or NaN.

    A forecast from a sequence's last event must be tested from an event too, and not from a quiet moment.
    """
    at = first_times(past) + ages
    if not is_at_last:
        return at
    following = past.offsets[:-1] + counts_by(past, np.nextafter(at, -np.inf))
    return np.where(following < past.offsets[1:], np.append(past.time, np.nan)[following], np.nan)


def _sample(past: Events, chosen: np.ndarray) -> np.ndarray:
    """Thin the `chosen` sequences by name and by powers of two, so that one more or less seldom moves
    another.
    """
    halvings = max(0, int(np.ceil(np.log2(max(int(np.count_nonzero(chosen)), 1) / _MOST_PAST))))
    return chosen & (hash_names(past.sequence_names, 4) % np.uint64(2**halvings) == 0)


def _features(origin: ForecastOrigin, seed: int, threads: int) -> np.ndarray:
    """Return the sequences × features that a `Correction` takes.

    They are the logarithms of the model's forecast, of the events so far and recently, and of the times since
    the last and the first event. The last is the date.
    """
    events, at = origin.events, origin.at
    seen, age = events.lengths(), at - first_times(events)
    recent = [seen - counts_by(events, at - share * age) for share in _RECENT]
    spans = np.array([at - events.time[events.offsets[1:] - 1], age]) / origin.horizon
    forecast = mean_logs(origin, seed, threads)
    return np.column_stack([forecast, *np.log1p([seen, *recent]), *np.log(spans + 1e-4), at])
