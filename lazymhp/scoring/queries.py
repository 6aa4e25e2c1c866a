"""What a model says of a sequence at a chosen time, given the events before it."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..events import Events
from ..kernels import exact
from ..kernels.parallel import parallel_map
from .adjacency.operator import KernelModel

_EVENTS_IN_BATCH = 8192  # about a millisecond of work for a thread
_TASKS_A_THREAD = 4  # enough to even out sequences of unequal lengths


class Queries(NamedTuple):
    """Query q is at `times[q]`, and sees the events of `sequences[q]` before the position `stops[q]`.

    They are answered fastest in the order of the events.
    """

    sequences: np.ndarray
    stops: np.ndarray
    times: np.ndarray

    def part(self, first: int, last: int) -> "Queries":
        return Queries(*(column[first:last] for column in self))


class Posterior(NamedTuple):
    """What each query's past tells of its sequence's topic and frailty. A plain model has one topic."""

    events: np.ndarray  # queries: the scored events so far
    compensators: np.ndarray  # queries × topics: Λ since the start of the window, at g = 1
    probabilities: np.ndarray  # queries × topics
    topic_weights: (
        np.ndarray
    )  # queries × topics: in proportion to the probability times E[g] under that topic

    @classmethod
    def of(cls, rows: np.ndarray) -> "Posterior":
        """Divide the rows of `Cursor.posteriors`."""
        return cls(rows[:, 0], *np.split(rows[:, 1:], 3, axis=1))


def rates_at(
    model: KernelModel, events: Events, rows: np.ndarray, queries: Queries, threads: int, row: int = -1
) -> np.ndarray:
    """2 × queries: λ and the background's part of it, for the entity in this `row`, or by default for all
    together.

    `rows` has the model's row for each of the events' entities. The queries must be in the order of the
    events.
    """
    return _answers(model, events, rows, queries, threads, lambda cursor, part: cursor.rates(part, row)).T


def posteriors_at(
    model: KernelModel, events: Events, rows: np.ndarray, queries: Queries, threads: int
) -> Posterior:
    """The `Posterior` at each query. The arguments are those of `rates_at`."""
    return Posterior.of(_answers(model, events, rows, queries, threads, exact.Cursor.posteriors))


def _answers(
    model: KernelModel,
    events: Events,
    rows: np.ndarray,
    queries: Queries,
    threads: int,
    ask: Callable[[exact.Cursor, Queries], np.ndarray],
) -> np.ndarray:
    classes = model.terms.classes_of(events)
    even = np.linspace(0, events.n_sequences, _TASKS_A_THREAD * threads + 1)
    parts = [queries.part(*ends) for ends in pairwise(np.searchsorted(queries.sequences, even))]
    return np.concatenate(
        parallel_map(lambda part, _: ask(exact.Cursor(model, events, rows, classes), part), parts, threads)
    )


def sequence_batches(offsets: np.ndarray, events_in_batch: int = _EVENTS_IN_BATCH) -> np.ndarray:
    """Bounds of runs of whole sequences with about this many events each."""
    cuts = np.searchsorted(offsets, np.arange(events_in_batch, offsets[-1], events_in_batch))
    bounds = np.concatenate([[0], cuts, [len(offsets) - 1]]).astype(np.int64)
    return bounds[np.append(True, bounds[1:] > bounds[:-1])]
