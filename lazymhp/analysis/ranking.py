"""How high the model ranks the entity that acts next, beside a ranking by popularity."""

from typing import Any

import numpy as np

from ..errors import warn
from ..events import is_tied
from ..model import Model
from ..scoring.adjacency.operator import Adjacency
from ..scoring.alignment import Aligned
from ..scoring.course import Queries
from ..scoring.rates import Rates, weighted_rates

_SCORES_TO_COMPUTE = 2_000_000_000
_LEAST_SAMPLE = 1000
_ROWS_AT_ONCE = 512
# Equal rows can differ in their last bits after a matrix product.
_TIE = 1e-13


def rank_events(
    model: Model, aligned: Aligned, *, new_only: bool, sample: int | None, seed: int
) -> dict[str, Any]:
    """The ranking's keys of an `Evaluation`."""
    events, row = aligned.events, aligned.rows[aligned.events.entity]
    # The position of the first event at each event's instant: what comes before it is the past.
    stops = np.maximum.accumulate(np.where(is_tied(events), 0, np.arange(events.n_events)))
    is_rankable = events.scored() & (stops > events.for_each_event(events.offsets[:-1]))
    if new_only:
        is_rankable &= _first_appearance(aligned) >= stops
    chosen = np.flatnonzero(is_rankable)
    figures: dict[str, Any] = {"rankable_events": len(chosen)}
    sample = sample or max(_LEAST_SAMPLE, _SCORES_TO_COMPUTE // model.n_entities)
    if len(chosen) > sample:
        chosen = np.sort(np.random.default_rng(seed).choice(chosen, sample, replace=False))
    figures["ranked_events"] = len(chosen)
    if len(chosen) == 0:
        kind = "first event of an entity" if new_only else "event"
        warn(f"{events.source}: no {kind} has an earlier event in its sequence, so nothing can be ranked.")
        return figures
    queries = Queries(
        np.searchsorted(events.offsets, chosen, "right") - 1, stops[chosen], events.time[chosen]
    )
    popularity = None if model.event_counts is None else _Popularity(model.event_counts)
    adjacency, ranks, baseline_ranks = Adjacency(model), [], []
    for rates in weighted_rates(adjacency, events, aligned.rows, queries):
        targets = row[chosen[rates.queries]]
        ranks.append(_ranks(adjacency, rates, targets, new_only))
        if popularity is not None:
            baseline_ranks.append(popularity.ranks(rates, targets, new_only))
    for prefix, parts in (("", ranks), ("baseline_", baseline_ranks)):
        if parts:
            rank = np.concatenate(parts)
            figures |= {f"{prefix}hits_at_{top}": float(np.mean(rank <= top)) for top in (10, 100)}
            figures[f"{prefix}mrr"] = float(np.mean(1 / rank))
    return figures


def _first_appearance(aligned: Aligned) -> np.ndarray:
    """For each event, the position of its entity's first event in the sequence."""
    events = aligned.events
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
