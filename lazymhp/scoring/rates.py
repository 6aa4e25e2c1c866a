"""Every entity's rate at chosen times, held in factored form. `predict` and the ranking both start here."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..columns.arrays import group_sums
from ..events import Events, first_times
from ..kernels import exact
from .adjacency.operator import Adjacency, LinkLists, link_lists
from .queries import Posterior, Queries

# These two bound the memory of one batch of answers.
_QUERIES_AT_ONCE = 512
_LISTED_AT_ONCE = 1 << 22
_WAITS = 48  # geometric steps of the integral over the time of the next event


class Rates(NamedTuple):
    """Every entity's score for some queries, at g = 1. Most have the `Adjacency.scores` of the `drives`.

    Those that have acted are listed apart, since an entity excites itself by s and not by the factors. So are
    the targets of their sparse links.
    """

    queries: slice
    drives: np.ndarray  # queries × (factors + combined modes + topics)
    posterior: Posterior
    listed_query: np.ndarray  # ascending, counted from the first of `queries`
    listed_row: np.ndarray
    listed_score: np.ndarray
    has_acted: np.ndarray


def weighted_rates(
    adjacency: Adjacency, events: Events, rows: np.ndarray, queries: Queries, horizon: float | None = None
) -> Iterator[Rates]:
    """Each entity's λ, or its integral over the `horizon` if no event comes, a batch of queries at a time.

    An infinite horizon lasts until the next event. `rows` has the model's row for each of the events'
    entities.
    """
    model = adjacency.kernel_model()
    classes = model.terms.classes_of(events)
    cursor, lookahead = (exact.Cursor(model, events, rows, classes) for _ in range(2))
    firsts = events.offsets[queries.sequences]
    first_events = np.where(queries.stops > firsts, first_times(events)[queries.sequences], np.inf)
    most_active = work = np.minimum(queries.stops - firsts, adjacency.size)
    if links := len(adjacency.sparse):
        outgoing = model.terms.outgoing or link_lists(adjacency.sparse.transposed(), adjacency.size)
        reached = np.append(0, np.cumsum(np.diff(outgoing.starts)[rows[events.entity]]))
        work = most_active + np.minimum(reached[queries.stops] - reached[firsts], links)
    before, first = np.append(0, np.cumsum(work)), 0
    while first < len(work):
        fitting = int(np.searchsorted(before, before[first] + _LISTED_AT_ONCE))
        last = min(fitting, first + _QUERIES_AT_ONCE, len(work))
        part, room = queries.part(first, last), most_active[first:last].sum()
        mode_weights, weights = _weights(adjacency, lookahead, part, first_events[first:last], horizon)
        drives, posteriors, query, row, score, r = cursor.factored_rates(part, mode_weights, weights, room)
        rates = Rates(
            slice(first, last), drives, Posterior.of(posteriors), query, row, score, np.ones(len(row), bool)
        )
        if links:
            rates = _with_links(adjacency, rates, outgoing, r * weights[query])
        if model.terms.has_risk_set:
            rates.listed_score[rates.has_acted] = 0
        yield rates
        first = last


def _weights(
    adjacency: Adjacency,
    cursor: exact.Cursor,
    queries: Queries,
    first_events: np.ndarray,
    horizon: float | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Queries × combined modes, what multiplies μ and the mixes; and queries × timescales, what multiplies r
    and z.
    """
    product, decays, times = adjacency.backgrounds, adjacency.model.decays, queries.times
    if horizon == math.inf:
        # The wait begins just after the query, where a first event at that instant has an age above 0.
        levels, totals = (
            product.combined_modes(np.nextafter(first_events, -np.inf), times),
            adjacency.mode_totals,
        )
        by_topic = (
            Posterior.of(cursor.posteriors(queries)).topic_weights if len(totals) > 1 else np.ones((1, 1))
        )
        return _until_next(
            decays, levels, np.vecdot(levels, by_topic @ totals), cursor.children_to_come(queries)
        )
    with np.errstate(over="ignore"):
        weights = np.tile(decays if horizon is None else -np.expm1(-decays * horizon), (len(times), 1))
    if not product:
        return np.full((len(times), 1), 1.0 if horizon is None else horizon), weights
    return product.combined_modes(first_events, times, None if horizon is None else times + horizon), weights


def _until_next(
    decays: np.ndarray, levels: np.ndarray, background: np.ndarray, children: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weights that give the chance of acting next: ∫ λ / (1 + Λ)² dt over all later times.

    That is the chance if all rates share an unknown factor that is Exponential(1). `children` are those still
    to come on each timescale. The combined modes stay at their `levels`, and the total rate at `background`.
    """
    waits = np.append(0, np.geomspace(1e-3 / decays.max(), 10 / decays.min(), _WAITS))
    delivered = -np.expm1(-np.outer(waits, decays))
    left = 1 / (1 + np.outer(background, waits) + children @ delivered.T)
    quiet = left[:, 1:] * left[:, :-1]
    duration = quiet @ np.diff(waits) + left[:, -1] / np.maximum(background, 1e-300)
    return levels * duration[:, None], quiet @ np.diff(delivered, axis=0)


def _with_links(adjacency: Adjacency, rates: Rates, outgoing: LinkLists, drives: np.ndarray) -> Rates:
    """Add what the sparse links give their targets. `drives` is weight · r of each listed entity, by
    timescale.
    """
    starts = outgoing.starts
    counts = np.diff(starts)[rates.listed_row]
    source = np.repeat(np.arange(len(counts)), counts)
    pair = np.arange(len(source)) + (starts[rates.listed_row] - np.cumsum(counts) + counts)[source]
    firsts = rates.listed_query * adjacency.size
    keys, where = np.unique(
        np.append(firsts + rates.listed_row, firsts[source] + outgoing.others[pair]), return_inverse=True
    )
    scores = group_sums(
        where, np.append(rates.listed_score, np.vecdot(outgoing.weights[pair], drives[source]))
    )
    (query, row), has_acted = np.divmod(keys, adjacency.size), np.zeros(len(keys), bool)
    has_acted[where[: len(counts)]] = True
    for part in np.array_split(np.flatnonzero(~has_acted), 1 + len(keys) // 4096):
        scores[part] += adjacency.scores(adjacency.responses(row[part]), rates.drives[query[part]], np.vecdot)
    return rates._replace(listed_query=query, listed_row=row, listed_score=scores, has_acted=has_acted)
