"""Which pairs a fit tries. The events bound their number and their matches, whatever hubs there are."""

from itertools import pairwise

import numpy as np

from ...columns.arrays import distinct
from ...terms.pairs import DISCOUNT, Pairs
from ..problem import Problem
from ..sweeping.sweeper import PairFinder

MOST_SOURCES = 64  # for each target
_KNOWN = 1e9  # the promise of a pair that is in the model
_EVENTS_AT_ONCE = 1 << 17
_MATCHES_AN_EVENT, _LEAST_MATCHES = 3, 1 << 22


def propose_pairs(
    problem: Problem, finder: PairFinder, known: Pairs, shares: np.ndarray, mass: np.ndarray
) -> Pairs:
    """After a sweep with the `known` pairs, which come first. `shares` divide a pair among the timescales."""
    trial = (1 / (np.einsum("xk,k->x", mass[: problem.entities], shares) + 1)).astype(
        np.float32
    )  # of one child
    totals = np.cumsum(problem.counts)
    cuts = distinct(
        np.append(np.searchsorted(totals, np.arange(0, totals[-1], _EVENTS_AT_ONCE)), len(totals))
    )
    found = [
        _most_promising(*finder.suspects(shares.astype(np.float32), trial, range(*ends), DISCOUNT))
        for ends in pairwise(cuts)
    ]
    rows, children, promise = map(np.concatenate, zip(*found, strict=True))
    weights = np.vstack([known.weights, (children * trial[rows[:, 1]])[:, None] * shares])
    # The promise travels as a last column while the pairs are put in order.
    ranked = Pairs.of(
        np.append(known.targets, rows[:, 0]),
        np.append(known.sources, rows[:, 1]),
        np.column_stack([weights, np.append(_KNOWN + known.totals, promise)]),
    )
    kept = np.sort(_best_for_each(ranked.targets, ranked.sources, ranked.weights[:, -1]))
    ranked = Pairs(ranked.targets[kept], ranked.sources[kept], ranked.weights[kept])
    order = np.argsort(-ranked.weights[:, -1], kind="stable")
    matches = finder.count(ranked)[order]
    kept = np.sort(order[np.cumsum(matches) <= max(_MATCHES_AN_EVENT * problem.events, _LEAST_MATCHES)])
    return Pairs(ranked.targets[kept], ranked.sources[kept], ranked.weights[kept, :-1])


def _most_promising(rows: np.ndarray, evidence: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A pair promises what it earns at the weight of one child, and what a Newton step would add."""
    children, squares, logs = evidence.astype(np.float64).T
    promise = logs - 1 + np.maximum(children - 1, 0) ** 2 / (2 * squares)
    kept = _best_for_each(rows[:, 0], rows[:, 1], promise)
    return rows[kept], children[kept], promise[kept]


def _best_for_each(targets: np.ndarray, sources: np.ndarray, promise: np.ndarray) -> np.ndarray:
    order = np.lexsort((sources, -promise, targets))
    return order[np.arange(len(order)) - np.searchsorted(targets[order], targets[order]) < MOST_SOURCES]
