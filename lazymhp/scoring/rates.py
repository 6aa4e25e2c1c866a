"""Every entity's rate at chosen times, held in factored form. `predict` and the ranking both start here."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..columns.arrays import group_sums
from ..events import Events
from ..kernels import exact
from ..terms.clock import FLAT
from ..terms.pairs import Pairs
from .adjacency.operator import Adjacency
from .course import Queries

_QUERIES_AT_ONCE = 512
_LISTED_AT_ONCE = 1 << 22
_WAITS = 48  # steps of the integral over the time of the next event


class Rates(NamedTuple):
    """For some queries, at size 1. Most entities score `drives[q] · Adjacency.responses(x)`.

    Those that have acted are listed apart, since an entity excites itself by s and not by the factors. So are
    the targets of their pairs.
    """

    queries: slice
    drives: np.ndarray  # queries × (d + modes)
    listed_query: np.ndarray  # ascending, counted from the first of `queries`
    listed_row: np.ndarray
    listed_score: np.ndarray
    has_acted: np.ndarray


def weighted_rates(
    adjacency: Adjacency, events: Events, rows: np.ndarray, queries: Queries, horizon: float | None = None
) -> Iterator[Rates]:
    """λ, or its integral over the `horizon` if no event comes. An endless one lasts until the next event.

    `rows` maps the events' entities to the model's. Queries are fastest in the order of the events.
    """
    process, model = adjacency.process(), adjacency.model
    past = exact.Past(process, events, rows, process.terms.classes_of(events))
    firsts, by_source = events.offsets[queries.sequences], adjacency.pairs.transposed()
    most_active = work = np.minimum(queries.stops - firsts, adjacency.size)
    if len(by_source):
        starts = by_source.starts(adjacency.size)
        reached = np.append(0, np.cumsum(np.diff(starts)[rows[events.entity]]))
        work = most_active + np.minimum(reached[queries.stops] - reached[firsts], len(by_source))
    before, first = np.append(0, np.cumsum(work)), 0
    while first < len(work):
        fitting = int(np.searchsorted(before, before[first] + _LISTED_AT_ONCE))
        last = min(fitting, first + _QUERIES_AT_ONCE, len(work))
        part = Queries(*(column[first:last] for column in queries))
        base_weights, weights = _weights(adjacency, past, part, horizon)
        drives, query, row, score, r = past.answer(part, base_weights, weights, most_active[first:last].sum())
        rates = Rates(slice(first, last), drives, query, row, score, np.ones(len(row), bool))
        if len(by_source):
            rates = _with_pairs(adjacency, rates, by_source, starts, r * weights[query])
        if model.terms.once:
            rates.listed_score[rates.has_acted] = 0
        yield rates
        first = last


def _weights(
    adjacency: Adjacency, past: exact.Past, queries: Queries, horizon: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each query, what multiplies μ in each mode, and r on each timescale."""
    clock, decays, times = adjacency.model.terms.clock or FLAT, adjacency.model.decays, queries.times
    if horizon == math.inf:
        return _until_next(adjacency, past.children_to_come(queries), times)
    with np.errstate(over="ignore"):
        weights = np.tile(decays if horizon is None else -np.expm1(-decays * horizon), (len(times), 1))
    if clock is FLAT:
        return np.full((len(times), 1), 1.0 if horizon is None else horizon), weights
    return clock.rates(times) if horizon is None else clock.over(times, times + horizon), weights


def _until_next(
    adjacency: Adjacency, children: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The chance of being next, where the pace is unsure by an exponential factor: ∫ λ / (1 + Λ)².

    The clock stays as it is at `times`.
    """
    decays, levels = adjacency.model.decays, (adjacency.model.terms.clock or FLAT).rates(times)
    waits = np.append(0, np.geomspace(1e-3 / decays.max(), 10 / decays.min(), _WAITS))
    delivered, background = -np.expm1(-np.outer(waits, decays)), levels @ adjacency.mode_totals
    left = 1 / (1 + np.outer(background, waits) + children @ delivered.T)
    quiet = left[:, 1:] * left[:, :-1]
    duration = quiet @ np.diff(waits) + left[:, -1] / np.maximum(background, 1e-300)
    return levels * duration[:, None], quiet @ np.diff(delivered, axis=0)


def _with_pairs(
    adjacency: Adjacency, rates: Rates, by_source: Pairs, starts: np.ndarray, drives: np.ndarray
) -> Rates:
    """`by_source` is transposed: its targets are the sources."""
    counts = np.diff(starts)[rates.listed_row]
    source = np.repeat(np.arange(len(counts)), counts)
    pair = np.arange(len(source)) + (starts[rates.listed_row] - np.cumsum(counts) + counts)[source]
    firsts = rates.listed_query * adjacency.size
    keys, where = np.unique(
        np.append(firsts + rates.listed_row, firsts[source] + by_source.sources[pair]), return_inverse=True
    )
    scores = group_sums(
        where, np.append(rates.listed_score, np.vecdot(by_source.weights[pair], drives[source]))
    )
    (query, row), has_acted = np.divmod(keys, adjacency.size), np.zeros(len(keys), bool)
    has_acted[where[: len(counts)]] = True
    for part in np.array_split(np.flatnonzero(~has_acted), 1 + len(keys) // 4096):
        scores[part] += np.vecdot(rates.drives[query[part]], adjacency.responses(row[part]))
    return Rates(rates.queries, rates.drives, query, row, scores, has_acted)
