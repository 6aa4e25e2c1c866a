"""The exact log-likelihood, and the rate of each event."""

import math
from typing import NamedTuple

import numpy as np

from ..errors import LazyMHPError
from ..events import Events
from ..kernels import exact
from ..model import Model
from ..system.units import describe_time
from .adjacency.operator import Adjacency, Process

_EVENTS_IN_BATCH = 8192


class Likelihood(NamedTuple):
    log_likelihood: float
    rates: np.ndarray  # λ for each event, and NaN for history; empty unless asked for
    shares: np.ndarray  # d + K, likewise: the events due to each factor, then to each self-excitation


def log_likelihood(model: Model, events: Events, rows: np.ndarray, threads: int) -> float:
    """The same for any number of threads. `rows` gives the model's row for each of the events' entities."""
    return walk(model, events, rows, threads).log_likelihood


def walk(model: Model, events: Events, rows: np.ndarray, threads: int, **parts: bool) -> Likelihood:
    """One pass over the events, which also yields `rates` or `shares` if they are asked for."""
    with np.errstate(over="ignore"):
        background = events.observed_time * model.base_rate.sum()
    return walk_process(Adjacency(model).process(), background, events, rows, threads, **parts)


def walk_process(
    process: Process,
    background: float,
    events: Events,
    rows: np.ndarray,
    threads: int,
    *,
    rates: bool = False,
    shares: bool = False,
) -> Likelihood:
    """`background` is T · Σ μ, which needs every entity. `process` needs only those that act."""
    batches = sequence_batches(events.offsets)
    by_event = np.full(events.n_events * rates, np.nan)
    by_batch = np.zeros((len(batches) - 1, (process.influence.shape[1] + len(process.decays)) * shares))
    with np.errstate(over="ignore", invalid="ignore"):
        value = (
            exact.score_sequences(process, events, rows, batches, threads, by_event, by_batch).sum()
            - background
        )
    if not math.isfinite(value):
        if not rates and events.n_events:  # they tell which event is impossible
            walk_process(process, background, events, rows, threads, rates=True)
        raise _not_finite(events, by_event)
    return Likelihood(float(value), by_event, by_batch.sum(axis=0))


def sequence_batches(offsets: np.ndarray, events_in_batch: int = _EVENTS_IN_BATCH) -> np.ndarray:
    """Bounds of runs of whole sequences with about this many events each."""
    cuts = np.searchsorted(offsets, np.arange(events_in_batch, offsets[-1], events_in_batch))
    bounds = np.concatenate([[0], cuts, [len(offsets) - 1]]).astype(np.int64)
    return bounds[np.append(True, bounds[1:] > bounds[:-1])]


def _not_finite(events: Events, rates: np.ndarray) -> LazyMHPError:
    if not (rates <= 0).any():
        return LazyMHPError(
            f"{events.source}: the likelihood overflows. "
            "Check the model's rates and weights, and that the times are in its unit."
        )
    event = int(np.argmax(rates <= 0))
    entity = events.entity_names[events.entity[event]].as_py()
    sequence = events.sequence_names[int(np.searchsorted(events.offsets, event, "right")) - 1].as_py()
    return LazyMHPError(
        f"{events.source}: the model gives a rate of zero to {entity!r} in sequence {sequence!r} at "
        f"{describe_time(events.time[event], events.dates)}, so it holds that event impossible. "
        "Give the entity a positive `base_rate`, or train with a positive --prior-strength."
    )
