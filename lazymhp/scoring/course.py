"""A model followed through the sequences: its rates and their integral Λ, at events and chosen times."""

from typing import NamedTuple

import numpy as np

from ..events import Events
from ..kernels import exact
from .adjacency.operator import Process

_EVENTS_IN_BATCH = 8192


class Queries(NamedTuple):
    """Query q is at `times[q]`, and sees the events of `sequences[q]` before the position `stops[q]`."""

    sequences: np.ndarray
    stops: np.ndarray
    times: np.ndarray


class Course(NamedTuple):
    """At size 1, so that `sizes` is still to be applied."""

    rates: np.ndarray  # for each event, and NaN for history
    backgrounds: np.ndarray
    spent: np.ndarray  # Λ since the start of the window
    totals: np.ndarray  # Λ of each window
    shares: np.ndarray  # as in `Likelihood`, for each batch
    answers: np.ndarray  # for each query: the rate, its background, and Λ


def follow(
    process: Process,
    events: Events,
    rows: np.ndarray,
    threads: int,
    *,
    shares: bool = False,
    queries: Queries | None = None,
    row: int = -1,
) -> Course:
    """The `queries`, in the order of the events, ask for the rate of this `row`, or by default of all."""
    batches = sequence_batches(events.offsets)
    found = Course(
        np.full(events.n_events, np.nan),
        np.full(events.n_events, np.nan),
        np.full(events.n_events, np.nan),
        np.zeros(events.n_sequences),
        np.zeros((len(batches) - 1, process.share_count * shares)),
        np.zeros((0 if queries is None else len(queries.times), 3)),
    )
    classes = process.terms.classes_of(events)
    exact.follow_sequences(process, events, rows, classes, batches, threads, found, queries, row)
    return found


def sizes_at(process: Process, events: Events, queries: Queries, spent: np.ndarray) -> np.ndarray:
    """The expected size of each query's sequence, from the events that it sees and Λ so far."""
    sizes = process.terms.given.sizes
    return sizes.expected(seen_by(events, queries), spent) if sizes else np.ones(len(spent))


def seen_by(events: Events, queries: Queries) -> np.ndarray:
    """The scored events that each query sees."""
    before = np.append(0, np.cumsum(events.scored()))
    return before[queries.stops] - before[events.offsets[queries.sequences]]


def sequence_batches(offsets: np.ndarray, events_in_batch: int = _EVENTS_IN_BATCH) -> np.ndarray:
    """Bounds of runs of whole sequences with about this many events each."""
    cuts = np.searchsorted(offsets, np.arange(events_in_batch, offsets[-1], events_in_batch))
    bounds = np.concatenate([[0], cuts, [len(offsets) - 1]]).astype(np.int64)
    return bounds[np.append(True, bounds[1:] > bounds[:-1])]
