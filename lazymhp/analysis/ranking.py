"""How high the model ranks the entity that acts next, beside a ranking by popularity."""

import math
from typing import Any

import numpy as np

from ..columns.arrays import find_names
from ..errors import warn
from ..events import Events, is_tied
from ..model import Model
from ..scoring.adjacency.operator import Adjacency, all_pairs
from ..scoring.alignment import Aligned
from ..scoring.queries import Queries
from ..scoring.rates import Rates, weighted_rates
from ..spelling import flag

# By default, as many events are ranked as cost this many scores of an entity. It trades precision for time.
_SCORES_TO_COMPUTE = 2_000_000_000
_LEAST_SAMPLE = 1000  # events, however many entities there are
_ROWS_AT_ONCE = 512  # entities in one matrix product, which bounds its memory
# Equal rows can differ in their last bits after a matrix product.
_TIE = 1e-13


def rank_events(
    model: Model, aligned: Aligned, *, new_only: bool, sample: int | None, seed: int
) -> dict[str, Any]:
    """Rank the entity of each event by its intensity just before, and return those fields of `Evaluation`.

    A sequence's first events have no past to be ranked from, and are left out.
    """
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
    sequences = np.searchsorted(events.offsets, chosen, "right") - 1
    queries = Queries(sequences, stops[chosen], events.time[chosen])
    return figures | _measures(_all_ranks(model, aligned, chosen, queries, new_only, None), "", len(chosen))


def rank_next(
    model: Model, events: Events, aligned: Aligned, *, sample: int | None, seed: int
) -> dict[str, Any]:
    """Rank each newcomer to a sequence by its chance of acting next, as the papers on cascades do.

    The ranking sees the rows before the event, and not its time. Returns the `next_` fields of `Evaluation`.
    """
    events, position = events.in_unit(model.time_unit), np.arange(events.n_events)
    is_first = _first_appearance(events) == position
    is_kept = (find_names(events.entity_names, model.entity_names) >= 0)[events.entity]
    if model.terms.risk_set:
        is_kept &= is_first
    has_past = position > events.for_each_event(events.offsets[:-1])
    chosen = _sampled(is_first & events.scored() & has_past, model, sample, seed)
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
    chosen = np.flatnonzero(is_rankable)
    sample = sample or max(_LEAST_SAMPLE, _SCORES_TO_COMPUTE // model.n_entities)
    if len(chosen) <= sample:
        return chosen
    return np.sort(np.random.default_rng(seed).choice(chosen, sample, replace=False))


def _all_ranks(
    model: Model,
    aligned: Aligned,
    chosen: np.ndarray,
    queries: Queries,
    new_only: bool,
    horizon: float | None,
) -> dict[str, np.ndarray]:
    """The ranks of the `chosen` events: the model's under the key "", and popularity's under "baseline_"."""
    popularity = None if model.event_counts is None else _Popularity(model.event_counts)
    adjacency, targets = Adjacency(model), aligned.rows[aligned.events.entity[chosen]]
    ranks = {prefix: np.empty(len(chosen)) for prefix in ("", "baseline_")[: 1 + (popularity is not None)]}
    for rates in weighted_rates(adjacency, aligned.events, aligned.rows, queries, horizon):
        ranks[""][rates.queries] = _ranks(adjacency, rates, targets[rates.queries], new_only)
        if popularity is not None:
            ranks["baseline_"][rates.queries] = popularity.ranks(rates, targets[rates.queries], new_only)
    return ranks


def _measures(ranks: dict[str, np.ndarray], kind: str, events: int) -> dict[str, Any]:
    """Hits and mean reciprocal rank over so many `events`. Those without a rank count as misses."""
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
    """The rank of each query's target: 1 + the entities that score higher + half of those that tie."""
    own = adjacency.scores(adjacency.responses(targets), rates.drives, np.vecdot)
    is_target = rates.listed_row == targets[rates.listed_query]
    own[rates.listed_query[is_target]] = rates.listed_score[is_target]
    low, high = own * (1 - _TIE), own * (1 + _TIE)
    competes = ~is_target & ~(rates.has_acted & new_only)
    query, score = rates.listed_query[competes], rates.listed_score[competes]
    ahead = (score > high[query]) * 1.0 + (score >= low[query])
    halves = np.bincount(query, ahead, len(targets)).astype(float)
    # The product omits self-excitation and sparse links, so the listed entities are struck from it.
    struck_row = np.append(rates.listed_row, targets)
    order = np.argsort(struck_row)
    struck_row = struck_row[order]
    struck_query = np.append(rates.listed_query, np.arange(len(targets)))[order]
    firsts = np.arange(0, adjacency.size + _ROWS_AT_ONCE, _ROWS_AT_ONCE)
    cuts = np.searchsorted(struck_row, firsts)
    for first, begin, end in zip(firsts, cuts, cuts[1:], strict=False):
        scores = adjacency.scores(
            adjacency.responses(slice(first, first + _ROWS_AT_ONCE)), rates.drives, all_pairs
        )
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
        acted_ahead = np.bincount(rates.listed_query, ahead * rates.has_acted, len(targets))
        return self.mean_rank[targets] - acted_ahead
