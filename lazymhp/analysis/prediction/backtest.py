"""Correcting forecasts by how the model did on past sequences, at the same age and horizon."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ...columns.arrays import find_names, hash_names
from ...columns.checks import altered
from ...data.load import read_events
from ...events import Events, active_entities
from ...scoring.alignment import align
from ..origin import ForecastOrigin
from .continuations import mean_logs
from .correction import Correction

LEAST_PAST = 40  # sequences
LEAST_SEEN = 3  # with fewer events seen, a sequence is of a kind of its own
_MOST_PAST = 5000
_MOST_AGES = 6
_FOLDS = 5
_RECENT = (1 / 2, 1 / 4, 1 / 10, 1 / 30)  # of the age


def past_events(source: Any, origin: ForecastOrigin) -> Events:
    """On the origin's clock, and as its model reads them."""
    return align(origin.model, read_events(source)).events


def first_times(events: Events) -> np.ndarray:
    """The time of each sequence's first event, or NaN."""
    return np.where(events.lengths() > 0, np.append(events.time, np.nan)[events.offsets[:-1]], np.nan)


def counts_by(events: Events, times: np.ndarray) -> np.ndarray:
    """Each sequence's events up to and including its time."""
    return np.diff(np.append(0, np.cumsum(events.time <= events.for_each_event(times)))[events.offsets])


def cut_at(like: ForecastOrigin, events: Events, at: np.ndarray, chosen: np.ndarray) -> ForecastOrigin:
    """The `chosen` sequences of events that are on the model's clock, each as it stood at its time."""
    seen = events.select(events=events.time <= events.for_each_event(at), sequences=chosen)
    known, rows, _ = align(like.model, altered(seen, end=np.maximum(seen.end, at[chosen])), warnings=False)
    return replace(like, events=known, rows=rows, at=at[chosen])


def calibrated(origin: ForecastOrigin, past: Events, seed: int, threads: int) -> np.ndarray:
    """For each sequence the mean and the three quantiles, or NaN where too few past sequences are like it."""
    events, found = origin.events, np.full((origin.events.n_sequences, 4), np.nan)
    ages = origin.at - first_times(events)
    # A sequence that is also among the past ones is corrected by those of the other folds alone.
    folds = [(hash_names(own.sequence_names, 3) % np.uint64(_FOLDS)).astype(int) for own in (events, past)]
    folds[0][find_names(events.sequence_names, past.sequence_names) < 0] = -1
    for is_of_age in _by_age(ages):
        spread = np.quantile(ages[is_of_age], hash_names(past.sequence_names, 5) / 2.0**64, method="nearest")
        at = _origin_times(past, spread, origin.is_at_last)
        is_whole, is_young = (
            (at >= past.start) & (at + origin.horizon <= past.end),
            counts_by(past, at) < LEAST_SEEN,
        )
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
    """A few groups of sequences of like age."""
    known = np.sort(ages[~np.isnan(ages)])
    if len(known) == 0:
        return
    starts = known[np.append(True, known[1:] > known[:-1] * 1.01)]
    if len(starts) > _MOST_AGES or known[-1] > 1.1 * starts[-1]:
        starts = np.unique(known[np.arange(_MOST_AGES) * len(known) // _MOST_AGES])
    for low, high in pairwise([*starts, np.inf]):
        yield (ages >= low) & (ages < high)


def _origin_times(past: Events, ages: np.ndarray, is_at_last: bool) -> np.ndarray:
    """A forecast from a sequence's last event is tested from an event too, and not from a quiet moment."""
    at = first_times(past) + ages
    if not is_at_last:
        return at
    following = past.offsets[:-1] + counts_by(past, np.nextafter(at, -np.inf))
    return np.where(following < past.offsets[1:], np.append(past.time, np.nan)[following], np.nan)


def _sample(past: Events, chosen: np.ndarray) -> np.ndarray:
    """By name, in shares that are powers of two: one sequence more or less then seldom moves another."""
    halvings = max(0, int(np.ceil(np.log2(max(int(np.count_nonzero(chosen)), 1) / _MOST_PAST))))
    return chosen & (hash_names(past.sequence_names, 4) % np.uint64(2**halvings) == 0)


def _features(origin: ForecastOrigin, seed: int, threads: int) -> np.ndarray:
    """The model's forecast, the counts so far, the times since the last and the first event, and last the
    date.
    """
    events, at = origin.events, origin.at
    seen, age = events.lengths(), at - first_times(events)
    recent = [seen - counts_by(events, at - share * age) for share in _RECENT]
    spans = np.array([at - events.time[events.offsets[1:] - 1], age]) / origin.horizon
    return np.column_stack(
        [mean_logs(origin, seed, threads), *np.log1p([seen, *recent]), *np.log(spans + 1e-4), at]
    )
