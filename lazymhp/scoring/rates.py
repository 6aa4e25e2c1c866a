"""Every entity's rate at chosen times, held in factored form. `predict` and the ranking both start here."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..events import Events
from ..kernels import exact
from .adjacency.operator import Adjacency

_QUERIES_AT_ONCE = 512
_ACTIVE_AT_ONCE = 1 << 22


class Queries(NamedTuple):
    """Query q is at `times[q]`, and sees the events of `sequences[q]` before the position `stops[q]`."""

    sequences: np.ndarray
    stops: np.ndarray
    times: np.ndarray


class Rates(NamedTuple):
    """For some queries. An entity that has not acted scores `drives[q] · Adjacency.responses(x)`.

    Those that have acted are listed apart, since an entity excites itself by s and not through the factors.
    """

    queries: slice
    drives: np.ndarray  # queries × (d + 1)
    active_query: np.ndarray  # ascending, counted from the first of `queries`
    active_row: np.ndarray
    active_score: np.ndarray


def weighted_rates(
    adjacency: Adjacency,
    events: Events,
    rows: np.ndarray,
    queries: Queries,
    base_weight: float,
    weights: np.ndarray,
) -> Iterator[Rates]:
    """μ · `base_weight`, plus each timescale's remaining excitation times its weight: λ for 1 and β.

    `rows` maps the events' entities to the model's. Queries are fastest in the order of the events.
    """
    past = exact.Past(adjacency.process(), events, rows)
    most_active = np.minimum(queries.stops - events.offsets[queries.sequences], adjacency.size)
    before, first = np.append(0, np.cumsum(most_active)), 0
    while first < len(most_active):
        fitting = int(np.searchsorted(before, before[first] + _ACTIVE_AT_ONCE))
        last = min(fitting, first + _QUERIES_AT_ONCE, len(most_active))
        part = Queries(*(column[first:last] for column in queries))
        yield Rates(
            slice(first, last), *past.answer(part, base_weight, weights, before[last] - before[first])
        )
        first = last
