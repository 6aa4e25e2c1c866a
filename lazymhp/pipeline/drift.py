"""Whether the data is still of the kind that the published model was fitted to (docs/cron.md).

Scores cannot tell: a model fitted to corrupt events beats every other on them.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..columns.arrays import find_names
from ..columns.checks import altered
from ..data.load import read_events
from ..errors import LazyMHPError
from ..events import Events
from ..model import Model, recorded
from ..scoring.alignment import align
from ..scoring.likelihood import score_model
from ..system.units import unit_ratio
from ..training.data_summary import summarize_data, without_gaps
from .gate import allowing_repeats
from .plan import Plan

Statistics = dict[str, list[float]]  # each measure's mean and standard error

_BATCHES = 32  # of neighbouring events, whose means are nearly independent
_LEAST_EVENTS = 2 * _BATCHES  # two for each batch; with fewer, a statistic is left out
_STANDARD_ERRORS = 4  # that a change must exceed: high, since a false alarm stops an unattended run
# A smaller fall, in nats an event or as a share, does not count even if it halves a statistic.
_LEAST_LOSS = 0.05
_RATE_FLOOR = 1e-3  # of the mean rate, so that no shuffled event is impossible
_TIMING_LIMITS = {  # the factor that counts as a change: more than a burst makes, and less than a wrong unit
    "log_gap": (6, "the usual gap between the events of a sequence"),
    "log_rate": (10, "the number of events per observed time"),
}


def _renamed(events: Events, rng: np.random.Generator) -> np.ndarray:
    batch = np.arange(events.n_events) * _BATCHES // events.n_events
    names, shifts = rng.permutation(events.n_entities), rng.integers(events.n_entities, size=_BATCHES)
    return np.argsort(names)[(names[events.entity] + shifts[batch]) % events.n_entities]


def _shuffled(events: Events, rng: np.random.Generator) -> np.ndarray:
    return rng.permutation(events.entity)


def _reordered(events: Events, rng: np.random.Generator) -> np.ndarray:
    sequence = events.for_each_event(np.arange(events.n_sequences))
    return events.entity[np.argsort(sequence + rng.random(events.n_events))]


# Each damages the events in one way. If they have that damage already, it costs the model nothing more.
_CONTROLS: dict[str, tuple[Callable[[Events, np.random.Generator], np.ndarray], str]] = {
    "over_shuffled": (_shuffled, "shuffling them among all events"),
    "over_renamed": (_renamed, "swapping their names"),
    "over_reordered": (_reordered, "shuffling them within each sequence"),
}


def timing_statistics(events: Events, unit: str | None) -> Statistics:
    """Estimate the mean log gap within sequences and the log rate of events, with times in `unit`."""
    scale = unit_ratio(events.time_unit, unit)
    later = np.delete(np.arange(events.n_events), without_gaps(events))
    gaps = events.time[later] - events.time[later - 1]
    rate = _log_rate(int(np.count_nonzero(events.scored())), events.observed_time * scale)
    return _mean_and_error("log_gap", np.log(gaps) + math.log(scale)) | rate


def entity_statistics(model: Model, unseen: Events, threads: int) -> Statistics:
    """Measure how well the model knows the entities of events that it never saw.

    `known_share` is the share of events whose entity it has. Each control scrambles the entities, and its
    statistic is the mean of log λ(true events) − log λ(scrambled events).
    """
    is_known = find_names(unseen.entity_names, model.entity_names) >= 0
    statistics = _mean_and_error("known_share", is_known[unseen.entity[unseen.scored()]])
    model = allowing_repeats(model)  # which the controls make
    events, rows, _ = align(model, unseen, warnings=False)
    scored = events.scored()
    if np.count_nonzero(scored) < _LEAST_EVENTS or events.observed_time == 0:
        return statistics
    floor = _RATE_FLOOR * np.count_nonzero(scored) / events.observed_time / model.n_entities
    model = altered(model, base_rate=np.maximum(model.base_rate, floor))

    def log_rates(entity: np.ndarray) -> np.ndarray:
        changed = altered(events, entity=entity.astype(np.int32))
        return np.log(score_model(model, changed, rows, threads, by_event=True).rates[scored])

    own, rng = log_rates(events.entity), np.random.default_rng(0)
    for name, (damaged, _) in _CONTROLS.items():
        statistics |= _mean_and_error(name, own - log_rates(damaged(events, rng)))
    return statistics


def published_statistics(model: Model, plan: Plan, threads: int) -> Statistics:
    """Return the statistics of the data as it was when the model was published.

    They come from its metadata; failing that, from the tables that it was fitted to, or else from its counts.
    """
    if (stored := recorded(model.metadata, "run", "traits", kind=dict)) is not None:
        return {name: value for name, value in stored.items() if _is_statistic(value)}
    match model.metadata.get("data"):
        case {"fingerprint": str() as fingerprint, "events": int() as count}:
            with suppress(LazyMHPError):
                train, test = (read_events(plan.in_work(f"{side}.parquet")) for side in ("train", "test"))
                if f"{summarize_data(train).fingerprint:016x}" == fingerprint:
                    return timing_statistics(train, model.time_unit) | entity_statistics(model, test, threads)
            return _log_rate(count, model.observed_time or 0)
    return {}


def _is_statistic(value: Any) -> bool:
    is_pair = isinstance(value, list) and len(value) == 2
    return is_pair and all(isinstance(number, int | float) and abs(number) < 1e6 for number in value)


def _mean_and_error(name: str, values: np.ndarray) -> Statistics:
    """Estimate a mean, and its standard error by batch means: std(means of m batches) / √m."""
    if len(values) < _LEAST_EVENTS:
        return {}
    errors = (  # one cascade may fill several batches, which fewer and longer ones reveal
        np.std([batch.mean() for batch in np.array_split(values, count)], ddof=1) / math.sqrt(count)
        for count in (_BATCHES, _BATCHES // 4)
    )
    return {name: [float(values.mean()), float(max(errors))]}


def _log_rate(events: int, observed_time: float) -> Statistics:
    """Return log(events / observed time), with the Poisson standard error 1 / √events."""
    if not (events > 0 and 0 < observed_time < math.inf):
        return {}
    return {"log_rate": [math.log(events) - math.log(observed_time), events**-0.5]}


def describe_changes(then: Statistics, now: Statistics) -> list[str]:
    """Describe, in words, each change between the two sets of statistics that is large and beyond chance."""
    moved = {
        name: (then[name][0], mean)
        for name, (mean, error) in now.items()
        if name in then and abs(mean - then[name][0]) > _STANDARD_ERRORS * math.hypot(error, then[name][1])
    }
    timings = [
        f"{subject} is {_times_as_large(moved[name][1] - moved[name][0])}"
        for name, (factor, subject) in _TIMING_LIMITS.items()
        if name in moved and abs(moved[name][1] - moved[name][0]) > math.log(factor)
    ]
    if timings:  # on another clock the model recognises little, whatever the entities
        return timings
    halved = {name: (old, new) for name, (old, new) in moved.items() if new < min(old / 2, old - _LEAST_LOSS)}
    if "known_share" in halved:
        old, new = halved["known_share"]
        return [
            f"it knows the entities of {new:.0%} of the held-out events, down from {old:.0%}, "
            "so a new model cannot be compared with it"
        ]
    return [
        f"the entities no longer fit their events, as if shuffled or renamed: {damage} costs the model "
        f"{halved[name][1]:z.2f} nats an event, where it cost {halved[name][0]:.2f}"
        for name, (_, damage) in _CONTROLS.items()
        if name in halved
    ][:1]  # one fault shows in several


def _times_as_large(log_ratio: float) -> str:
    factor = math.exp(min(abs(log_ratio), 700))
    return f"{factor:.3g} times what it was" if log_ratio > 0 else f"1/{factor:.3g} of what it was"
