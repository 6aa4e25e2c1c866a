"""Who acts next: the entities with the most events expected directly from a sequence's past."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from ...columns.arrays import take_names, to_arrow
from ...errors import warn
from ...model import Model
from ...scoring.adjacency.operator import Adjacency, all_pairs
from ...scoring.adjacency.strongest import in_bands
from ...scoring.rates import Rates, weighted_rates
from ..arguments import check_top
from ..origin import Duration, ForecastOrigin, Instant, SequenceNames, forecast_origin

COLUMNS = ["sequence", "at", "rank", "entity", "expected_direct_events"]
_FIRST_BAND = 32  # entities; a narrow first band gives a floor early, by which later bands are skipped


def predict(
    model: Model,
    events: Any,
    *,
    horizon: Duration = None,
    at: Instant = None,
    sequence: SequenceNames = None,
    top: int = 10,
    new_only: bool = False,
) -> pa.Table:
    """Rank who acts next in each sequence, by the events that its past and the base rates lead to directly.

    Parameters
    ----------
    model : Model
        The fitted model.
    events : Events, path or table
        The sequences so far: anything that `read_events` takes.
    horizon : float, str or timedelta, optional
        How far to look ahead: a number in the events' unit, or a duration such as "2d". By default, three
        mean delays of the slowest timescale.
    at : float, str or datetime, optional
        Where to look from: a time, or "last" for each sequence's last event. Events at that time count, and
        later ones are ignored. By default, the end of each sequence's window.
    sequence : str or list of str, optional
        The sequences to predict. By default, all.
    top : int, default 10
        How many entities to list for each sequence.
    new_only : bool, default False
        Leave out the entities that have already acted in the sequence.

    Returns
    -------
    pyarrow.Table
        `sequence`, `at`, `rank`, `entity` and `expected_direct_events`, the integral of the entity's rate
        over the horizon if no other event comes. If the model lets an entity act only once, that column is
        the probability that it acts. `forecast` also counts what those events would trigger in turn.
    """
    check_top(top)
    origin = forecast_origin(model, events, horizon=horizon, at=at, sequence=sequence, new_only=new_only)
    for hint in origin.hints:
        warn(hint)
    return pa.Table.from_batches([part for _, part in predictions(origin, top)])


def predictions(origin: ForecastOrigin, top: int) -> Iterator[tuple[int, pa.RecordBatch]]:
    """The rows of `predict`, a part at a time, each with the number of sequences that it covers."""
    model, events = origin.model, origin.events
    bands = _BaseRateBands(adjacency := Adjacency(model))
    for rates in weighted_rates(adjacency, events, origin.rows, origin.queries, origin.horizon):
        best = _LikeliestSoFar(len(rates.drives), min(top, model.n_entities))
        competes = ~(rates.has_acted & origin.new_only)
        best.add(rates.listed_query[competes], rates.listed_row[competes], rates.listed_score[competes])
        bands.search(rates, best)
        query, row, score, rank = best.settle()
        score = _expected(adjacency, rates, query, row, score)
        columns = [to_arrow(rank + 1), take_names(model.entity_names, row), to_arrow(score)]
        labels = origin.labels(query + rates.queries.start)
        yield len(rates.drives), pa.RecordBatch.from_arrays(labels + columns, COLUMNS)


def _expected(
    adjacency: Adjacency, rates: Rates, query: np.ndarray, row: np.ndarray, integrals: np.ndarray
) -> np.ndarray:
    """The expected events of some entities, from ∫ λ at g = 1, as a mean over the topics.

    With a risk set, that is the probability of acting at all.
    """
    terms, dim = adjacency.model.terms, adjacency.model.dim
    events, compensators, probabilities, weights = (field[query] for field in rates.posterior)
    if not terms.risk_set:
        return integrals * np.sum(
            probabilities * terms.frailty.expected(events[:, None], compensators), axis=1
        )
    by_topic, product = integrals[:, None], adjacency.backgrounds
    if product.terms[2]:
        by_mode, mix = product.mode_and_topic_weights(product.entity_factors(adjacency.model.base_rate, row))
        background = np.vecdot(by_mode, rates.drives[query, dim : -mix.shape[1]])[:, None]
        by_topic = np.maximum(by_topic + background * (mix - np.vecdot(mix, weights)[:, None]), 0)
    return np.vecdot(
        probabilities, -np.expm1(-terms.frailty.integral(events[:, None], compensators, by_topic))
    )


class _LikeliestSoFar:
    """The highest scores so far for each query. `floors` has the score that a new one must exceed."""

    def __init__(self, queries: int, top: int) -> None:
        self.top, self.floors, self.unsorted = top, np.zeros(queries), 0
        self.found = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]

    def add(self, query: np.ndarray, row: np.ndarray, score: np.ndarray) -> None:
        self.found.append((query, row, score))
        self.unsorted += len(query)
        if self.unsorted > len(self.floors) * self.top // 2:
            self.settle()

    def settle(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The query, row, score and rank from 0 of those that stay, in order."""
        query, row, score = map(np.concatenate, zip(*self.found, strict=True))
        order = np.lexsort((-score, query))
        rank = np.arange(len(order)) - np.searchsorted(query[order], query[order])
        stays = (rank < self.top) & (score[order] > 0)
        query, row, score, rank = query[order[stays]], row[order[stays]], score[order[stays]], rank[stays]
        self.floors[query[rank == self.top - 1]] = score[rank == self.top - 1]
        self.found, self.unsorted = [(query, row, score)], 0
        return query, row, score, rank


class _BaseRateBands:
    """The entities in bands of falling base rate. A query skips a band whose largest values cannot place."""

    def __init__(self, adjacency: Adjacency) -> None:
        self.adjacency = adjacency
        self.bands = in_bands(np.argsort(-adjacency.model.base_rate, kind="stable"), _FIRST_BAND)
        self.largest = np.array([adjacency.responses(rows).max(axis=0) for rows in self.bands])

    def search(self, rates: Rates, best: _LikeliestSoFar) -> None:
        """Offer to `best` every entity that could place, except those that `rates` lists apart."""
        stride = self.adjacency.size
        acted = np.append(np.sort(rates.listed_query * stride + rates.listed_row), len(rates.drives) * stride)
        for rows, bounds in zip(
            self.bands, self.adjacency.scores(self.largest, rates.drives, all_pairs), strict=True
        ):
            can_place = np.flatnonzero(bounds > best.floors)
            if len(can_place) == 0:
                continue
            scores = self.adjacency.scores(
                self.adjacency.responses(rows), rates.drives[can_place], lambda x, q: q @ x.T
            )
            places = np.flatnonzero(scores > best.floors[can_place, None])
            query, row = can_place[places // len(rows)], rows[places % len(rows)]
            keys = query * stride + row
            is_new = acted[np.searchsorted(acted, keys)] != keys
            best.add(query[is_new], row[is_new], scores.ravel()[places[is_new]])
