"""Dividing events into a part to train on and a part to test on."""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from ..columns.arrays import hash_names
from ..columns.checks import altered
from ..errors import LazyMHPError, SettingError, warn
from ..events import Events
from ..spelling import flag
from ..system.units import plural
from .load import read_events

_UNLIKELY = 5  # standard deviations of the test's size, which chance alone all but never reaches


def split_events(
    events: Any, *, by: str = "sequence", test_fraction: float = 0.2, seed: int = 0
) -> tuple[Events, Events]:
    """Divide events into a part to train on and a part to test on.

    Parameters
    ----------
    events : Events, path or table
        The events, or anything that `read_events` reads without options.
    by : {"sequence", "time"}, default "sequence"
        With "sequence", whole sequences are held out. A hash of the seed and its name assigns each one, so
        it stays on its side as the data grows. With "time", all windows are cut at one time, and the test
        part keeps the earlier events as history, which excites but is not scored.
    test_fraction : float, default 0.2
        The approximate share of the sequences to test on or, by time, of the scored events. It must be
        above 0 and below 1.
    seed : int, default 0
        Chooses the held-out sequences. A split by time does not use it.

    Returns
    -------
    train : Events
        The events to fit a model to.
    test : Events
        The held-out events.

    Notes
    -----
    A model's log-likelihoods on the two parts add up to that on the whole.

    Examples
    --------
    >>> train, test = lazymhp.split_events(events, by="time", test_fraction=0.1)
    >>> lazymhp.evaluate(lazymhp.train(train), test)
    """
    events = read_events(events)
    if not 0 < test_fraction < 1:
        raise SettingError(
            f"{flag('test_fraction', test_fraction, typed=format(test_fraction, 'g'))}: give a number above "
            "0 and below 1."
        )
    if by == "sequence":
        return _by_sequence(events, test_fraction, seed)
    if by == "time":
        return _by_time(events, cut_time(events, test_fraction))
    raise SettingError(f"{flag('by', by)}: use sequence or time.")


def held_out(sequence_names: pa.Array, fraction: float, seed: int) -> np.ndarray:
    """Mark about `fraction` of the names, by a seeded hash. A larger fraction keeps those of a smaller."""
    return (hash_names(sequence_names, seed) >> np.uint64(11)) < fraction * 2.0**53


def cut_time(events: Events, test_fraction: float) -> float:
    """Return the time of the last training event: a quantile of the scored times, with one after it."""
    times = events.time[events.scored()]
    if len(times) == 0 or times.min() == times.max():
        raise LazyMHPError(
            f"{events.source}: a split by time needs events at two different times. Use "
            f"{flag('by', 'sequence')}."
        )
    index = max(0, round(len(times) * (1 - test_fraction)) - 1)
    times.partition(index)
    return float(min(times[index], times[times < times.max()].max()))


def _by_sequence(events: Events, test_fraction: float, seed: int) -> tuple[Events, Events]:
    is_test = held_out(events.sequence_names, test_fraction, seed)
    train, test = events.select(sequences=~is_test), events.select(sequences=is_test)
    for side, name in ((train, "training"), (test, "test")):
        if not side.scored().any():
            others = f"another {flag('test_fraction')} or {flag('seed')}, or " * (events.n_sequences > 1)
            raise LazyMHPError(
                f"{events.source}: with {plural(events.n_sequences, 'sequence')}, this split leaves "
                f"no {name} event. Use {others}{flag('by', 'time')}."
            )
    expected = test_fraction * events.n_sequences
    if abs(test.n_sequences - expected) > _UNLIKELY * math.sqrt(expected * (1 - test_fraction)) + _UNLIKELY:
        warn(
            f"{events.source}: {test.n_sequences / events.n_sequences:.0%} of the sequences are held out, "
            f"not {test_fraction:.0%}. If this is one side of an earlier split, use another {flag('seed')}."
        )
    return train, test


def _by_time(events: Events, cut: float) -> tuple[Events, Events]:
    """Split each window at `cut`. The test part keeps the earlier events as history."""
    train = events.select(events=events.time <= cut, sequences=events.start <= cut)
    test = events.select(sequences=events.end > cut)
    return (
        altered(train, end=np.minimum(train.end, cut), window_inferred=False),
        altered(test, start=np.maximum(test.start, np.nextafter(cut, np.inf)), window_inferred=False),
    )
