"""Which links a fit tries. The events bound their number and their matches, whatever hubs there are."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...columns.arrays import distinct, stable_order
from ...terms.roles.links import SparseLinks, link_keys
from ..problem import Problem
from ..sweeping.sweeper import LinkFinder

MOST_SOURCES = 64  # for each target
# Each bound is so many for each event, but no fewer than the second figure in all.
_PAIRS, _MATCHES = (1 / 10, 1 << 18), (1, 1 << 21)
_EVENTS_AT_ONCE = 1 << 16
_KNOWN = 1e9  # the promise of a link that is in the model


class _Candidates(NamedTuple):
    targets: np.ndarray
    sources: np.ndarray
    children: np.ndarray
    promise: np.ndarray  # nats

    def only(self, kept: np.ndarray) -> "_Candidates":
        return _Candidates(*(column[kept] for column in self))

    def best(self, count: int) -> "_Candidates":
        """At most so many, and `MOST_SOURCES` for a target, by falling promise."""
        keys = link_keys(self.targets, 2 * self.sources.astype(np.int64) + (self.promise < _KNOWN))
        order = np.argsort(keys)
        order = order[np.diff(keys[order] >> 1, prepend=-1) > 0]
        ranked = self.only(
            order[stable_order(2**31 - 1 - self.promise[order].astype(np.float32).view(np.int32))]
        )
        order = stable_order(ranked.targets)
        places = np.arange(len(order)) - np.searchsorted(ranked.targets[order], ranked.targets[order])
        return ranked.only(np.sort(order[places < MOST_SOURCES])[:count])


def propose_links(
    problem: Problem, finder: LinkFinder, known: SparseLinks, shares: np.ndarray, mass: np.ndarray
) -> SparseLinks:
    """After a sweep with the `known` links, which come first. `shares` divide a link among the timescales."""
    trial = (1 / (np.einsum("xk,k->x", mass[: problem.entities], shares) + 1)).astype(np.float32)  # one child
    most, most_matches = (max(int(share * problem.events), least) for share, least in (_PAIRS, _MATCHES))
    totals = np.cumsum(problem.counts)
    cuts = distinct(
        np.append(np.searchsorted(totals, np.arange(0, totals[-1], _EVENTS_AT_ONCE)), len(totals))
    )
    found, floor = [_Candidates(known.targets, known.sources, known.totals, _KNOWN + known.totals)], 0.0
    for ends in pairwise(cuts):
        rows, evidence = finder.candidates(
            shares.astype(np.float32), trial, range(*ends), (known.discount, floor / (1 - known.discount))
        )
        children, squares, logs = evidence.astype(np.float64).T
        # What it earns at the weight of one child, and what a Newton step from there would add.
        promise = logs - 1 + np.maximum(children - 1, 0) ** 2 / (2 * squares)
        promise *= (
            1 - known.discount / children
        )  # as its weight will be: one chance meeting must not crowd out two
        found.append(_Candidates(rows[:, 0], rows[:, 1], children, promise).only(promise > floor))
        if sum(len(part.promise) for part in found) > 2 * most or ends[1] == cuts[-1]:
            found = [best := _Candidates(*map(np.concatenate, zip(*found, strict=True))).best(most)]
            floor = best.promise[-1] if len(best.promise) == most else floor
    numbered = SparseLinks.of(best.targets, best.sources, np.arange(len(best.promise)))
    matches = np.empty(len(numbered), np.int64)
    matches[numbered.weights] = finder.count(numbered)
    best = best.only(np.cumsum(matches) <= most_matches)
    weights, places = (
        (best.children * trial[best.sources])[:, None] * shares,
        known.find(best.targets, best.sources),
    )
    weights[places >= 0] = known.weights[places[places >= 0]]
    return known.of(best.targets, best.sources, weights)
