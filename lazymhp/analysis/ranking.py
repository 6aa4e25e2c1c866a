"""How high the model ranks the entity that acts next, beside a ranking by popularity."""

import math
from typing import Any

import numpy as np

from ..columns.arrays import find_names
from ..errors import warn
from ..events import Events, is_tied
from ..model import Model
from ..scoring.adjacency.operator import Adjacency
from ..scoring.alignment import Aligned
from ..scoring.queries import Queries
from ..scoring.rates import Rates, weighted_rates
from ..spelling import flag

_SCORES_TO_COMPUTE = 2_000_000_000
_LEAST_SAMPLE = 1000
_ROWS_AT_ONCE = 512
# Equal rows can differ in their last bits after a matrix product.
_TIE = 1e-13


def rank_events(
    model: Model, aligned: Aligned, *, new_only: bool, sample: int | None, seed: int
) -> dict[str, Any]:
    """The ranking's keys of an `Evaluation`."""
    events = aligned.events
    # The position of the first event at each event's instant: what comes before it is the past.
    stops = np.maximum.accumulate(np.where(is_tied(events), 0, np.arange(events.n_events)))
    is_rankable = events.scored() & (stops > events.for_each_event(events.offsets[:-1]))
    if new_only:
        is_rankable &= _first_appearance(events) >= stops
    chosen = _sampled(is_rankable, model, sample, seed)
    figures = {"rankable_events": int(np.count_nonzero(is_rankable)), "ranked_events": len(chosen)}
    if len(chosen) == 0:
        kind = "first event of an entity" if new_only else "event"
        warn(f"{events.source}: no {kind} has an earlier event in its sequence, so nothing can be ranked.")
        return figures
    queries = Queries(
        np.searchsorted(events.offsets, chosen, "right") - 1, stops[chosen], events.time[chosen]
    )
    return figures | _measures(_all_ranks(model, aligned, chosen, queries, new_only, None), "", len(chosen))


def rank_next(
    model: Model, events: Events, aligned: Aligned, *, sample: int | None, seed: int
) -> dict[str, Any]:
    """As the cascade papers do: each newcomer to a sequence, from the rows before it and without its time."""
    events, position = events.in_unit(model.time_unit), np.arange(events.n_events)
    is_first, is_kept = (
        _first_appearance(events) == position,
        (find_names(events.entity_names, model.entity_names) >= 0)[events.entity],
    )
    if model.terms.risk_set:
        is_kept &= is_first
    chosen = _sampled(
        is_first & events.scored() & (position > events.for_each_event(events.offsets[:-1])),
        model,
        sample,
        seed,
    )
    if len(chosen) == 0:
        warn(
            f"{events.source}: no sequence has a second entity, so {flag('next', True)} has nothing to rank."
        )
        return {"next_events": 0}
    known = chosen[is_kept[chosen]]
    stops, sequences = np.cumsum(is_kept)[known] - 1, np.searchsorted(events.offsets, known, "right") - 1
    queries = Queries(sequences, stops, np.maximum(events.time[known - 1], events.start[sequences]))
    ranks = _all_ranks(model, aligned, stops, queries, True, math.inf)
    return {"next_events": len(chosen)} | _measures(ranks, "next_", len(chosen))


def _sampled(is_rankable: np.ndarray, model: Model, sample: int | None, seed: int) -> np.ndarray:
    chosen, sample = (
        np.flatnonzero(is_rankable),
        sample or max(_LEAST_SAMPLE, _SCORES_TO_COMPUTE // model.n_entities),
    )
    return (
        np.sort(np.random.default_rng(seed).choice(chosen, sample, replace=False))
        if len(chosen) > sample
        else chosen
    )


def _all_ranks(
    model: Model,
    aligned: Aligned,
    chosen: np.ndarray,
    queries: Queries,
    new_only: bool,
    horizon: float | None,
) -> dict[str, np.ndarray]:
    """Of the `chosen` events, by the prefix of their keys."""
    popularity = None if model.event_counts is None else _Popularity(model.event_counts)
    adjacency, targets = Adjacency(model), aligned.rows[aligned.events.entity[chosen]]
    ranks = {prefix: np.empty(len(chosen)) for prefix in ("", "baseline_")[: 1 + (popularity is not None)]}
    for rates in weighted_rates(adjacency, aligned.events, aligned.rows, queries, horizon):
        ranks[""][rates.queries] = _ranks(adjacency, rates, targets[rates.queries], new_only)
        if popularity is not None:
            ranks["baseline_"][rates.queries] = popularity.ranks(rates, targets[rates.queries], new_only)
    return ranks


def _measures(ranks: dict[str, np.ndarray], kind: str, events: int) -> dict[str, Any]:
    """Those of the `events` that have no rank are misses."""
    return {
        prefix + kind + name: float(credit.sum() / events)
        for prefix, rank in ranks.items()
        for name, credit in (("hits_at_10", rank <= 10), ("hits_at_100", rank <= 100), ("mrr", 1 / rank))
    }


def _first_appearance(events: Events) -> np.ndarray:
    """For each event, the position of its entity's first event in the sequence."""
    keys = events.for_each_event(np.arange(events.n_sequences) * events.n_entities) + events.entity
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    return firsts[which]


def _ranks(adjacency: Adjacency, rates: Rates, targets: np.ndarray, new_only: bool) -> np.ndarray:
    """One, plus the others that score higher, plus half of those that tie."""
    own = np.einsum("qf,qf->q", rates.drives, adjacency.responses(targets))
    is_target = rates.listed_row == targets[rates.listed_query]
    own[rates.listed_query[is_target]] = rates.listed_score[is_target]
    low, high = own * (1 - _TIE), own * (1 + _TIE)
    competes = ~is_target & ~(rates.has_acted & new_only)
    query, score = rates.listed_query[competes], rates.listed_score[competes]
    halves = np.bincount(query, (score > high[query]) * 1.0 + (score >= low[query]), len(targets)).astype(
        float
    )
    # The product is blind to self-excitation and pairs, so the listed entities are struck from it.
    struck_row = np.append(rates.listed_row, targets)
    order = np.argsort(struck_row)
    struck_row, struck_query = (
        struck_row[order],
        np.append(rates.listed_query, np.arange(len(targets)))[order],
    )
    firsts = np.arange(0, adjacency.size + _ROWS_AT_ONCE, _ROWS_AT_ONCE)
    cuts = np.searchsorted(struck_row, firsts)
    for first, begin, end in zip(firsts, cuts, cuts[1:], strict=False):
        scores = adjacency.responses(slice(first, first + _ROWS_AT_ONCE)) @ rates.drives.T
        scores[struck_row[begin:end] - first, struck_query[begin:end]] = -1
        for is_ahead in (scores > high, scores >= low):
            halves += is_ahead.view(np.uint8).sum(axis=0, dtype=np.uint16)
    return 1 + halves / 2


class _Popularity:
    """The ranking by number of training events."""

    def __init__(self, counts: np.ndarray) -> None:
        self.counts = counts
        _, which, equals = np.unique(-counts, return_inverse=True, return_counts=True)
        self.mean_rank = (np.cumsum(equals) - (equals - 1) / 2)[which]

    def ranks(self, rates: Rates, targets: np.ndarray, new_only: bool) -> np.ndarray:
        if not new_only:
            return self.mean_rank[targets]
        ahead = (1 + np.sign(self.counts[rates.listed_row] - self.counts[targets][rates.listed_query])) / 2
        return self.mean_rank[targets] - np.bincount(
            rates.listed_query, ahead * rates.has_acted, len(targets)
        )
