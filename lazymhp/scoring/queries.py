"""What a model says of a sequence at a chosen time, given the events before it."""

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


class Answers(NamedTuple):
    """A value for each query."""

    rates: np.ndarray  # λ, with the expected frailty
    backgrounds: np.ndarray  # the background's part of it
    events: np.ndarray  # the scored events so far
    compensators: np.ndarray  # Λ since the start of the window, at g = 1


def answer_queries(
    model: KernelModel, events: Events, rows: np.ndarray, queries: Queries, threads: int, row: int = -1
) -> Answers:
    """The rate of the entity in this `row` of the model, or by default the sum over all entities.

    `rows` has the model's row for each of the events' entities. The queries must be in the order of the
    events.
    """
    classes = model.terms.classes_of(events)
    even = np.linspace(0, events.n_sequences, _TASKS_A_THREAD * threads + 1)
    parts = [queries.part(*ends) for ends in pairwise(np.searchsorted(queries.sequences, even))]

    def answer(part: Queries, _thread: int) -> np.ndarray:
        return exact.Cursor(model, events, rows, classes).rates(part, row)

    return Answers(*np.concatenate(parallel_map(answer, parts, threads)).T)


def sequence_batches(offsets: np.ndarray, events_in_batch: int = _EVENTS_IN_BATCH) -> np.ndarray:
    """Bounds of runs of whole sequences with about this many events each."""
    cuts = np.searchsorted(offsets, np.arange(events_in_batch, offsets[-1], events_in_batch))
    bounds = np.concatenate([[0], cuts, [len(offsets) - 1]]).astype(np.int64)
    return bounds[np.append(True, bounds[1:] > bounds[:-1])]
