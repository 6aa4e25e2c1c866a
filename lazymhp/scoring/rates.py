"""Every entity's rate at chosen times, held in factored form. `predict` and the ranking both start here."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..events import Events
from ..kernels.excitation import Past, excite
from ..model import Model
from .likelihood import block_bounds

_QUERIES_AT_ONCE = 512
_ACTIVE_AT_ONCE = 1 << 22


class Queries(NamedTuple):
    """Query q is at `times[q]`, and sees the events of `sequences[q]` before the position `stops[q]`."""

    sequences: np.ndarray
    stops: np.ndarray
    times: np.ndarray


class Rates(NamedTuple):
    """For some queries. An entity that has not acted scores `drives[q] · responses(model, rows)[x]`.

    Those that have acted are listed apart, since an entity excites itself by s and not through the factors.
    """

    queries: slice
    drives: np.ndarray  # queries × (d + 1)
    active_query: np.ndarray  # ascending, counted from the first of `queries`
    active_row: np.ndarray
    active_score: np.ndarray


def responses(model: Model, rows: slice | np.ndarray) -> np.ndarray:
    """u with μ as a last column, in float64."""
    return np.concatenate([model.susceptibility[rows], model.base_rate[rows, None]], axis=1)


def weighted_rates(
    model: Model, events: Events, row: np.ndarray, queries: Queries, base_weight: float, weights: np.ndarray
) -> Iterator[Rates]:
    """μ · `base_weight`, plus each timescale's remaining excitation times its weight: λ for 1 and β.

    `row` has each event's row in the model. Queries are fastest in the order of the events.
    """
    past = Past(events.offsets, row, events.time, model.decays, block_bounds(model), model.n_entities)
    most_active = np.minimum(queries.stops - events.offsets[queries.sequences], model.n_entities)
    before, first = np.append(0, np.cumsum(most_active)), 0
    while first < len(most_active):
        fitting = int(np.searchsorted(before, before[first] + _ACTIVE_AT_ONCE))
        last = min(fitting, first + _QUERIES_AT_ONCE, len(most_active))
        drives = np.full((last - first, model.dim + 1), base_weight, np.float64)
        counts, room = np.empty(last - first, np.int64), before[last] - before[first]
        active, excitation = np.empty(room, np.int32), np.empty(room)
        sequences, stops, times = (column[first:last] for column in queries)
        excite(
            *(past, sequences, stops, times, weights, model.self_excitation),
            *(model.susceptibility, model.influence, drives, counts, active, excitation),
        )
        query = np.repeat(np.arange(last - first), counts)
        active = active[: len(query)]
        scores = excitation[: len(query)] + base_weight * model.base_rate[active]
        yield Rates(slice(first, last), drives, query, active, scores)
        first = last
