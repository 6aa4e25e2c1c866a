"""Which sparse links a fit tries. Their number and their matches are bounded by the number of events."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...columns.arrays import distinct, stable_order
from ...terms.roles.links import SparseLinks, link_keys
from ..problem import Problem
from ..sweeping.sweeper import LinkFinder

MOST_SOURCES = 64  # for each target, so that no hub takes all the candidates
# These four bound the time and memory of the links' stage. Small data sets get the least figures.
_LINKS_PER_EVENT = 1 / 10
_LEAST_LINKS = 1 << 18
_MATCHES_PER_EVENT = 1
_LEAST_MATCHES = 1 << 21
_EVENTS_AT_ONCE = 1 << 16  # whose candidates are found together, which bounds the memory for those
_KNOWN = 1e9  # added to the gain of a link that is in the model, so that it ranks first


class _Candidates(NamedTuple):
    targets: np.ndarray
    sources: np.ndarray
    children: np.ndarray
    gain: np.ndarray  # nats

    def only(self, kept: np.ndarray) -> "_Candidates":
        return _Candidates(*(column[kept] for column in self))

    def best(self, count: int) -> "_Candidates":
        """Keep at most `count` distinct links, and `MOST_SOURCES` for a target, by falling gain."""
        keys = link_keys(self.targets, 2 * self.sources.astype(np.int64) + (self.gain < _KNOWN))
        order = np.argsort(keys)
        order = order[np.diff(keys[order] >> 1, prepend=-1) > 0]
        # The bits of positive floats sort as the floats do.
        bits = self.gain[order].astype(np.float32).view(np.int32)
        ranked = self.only(order[stable_order(2**31 - 1 - bits)])
        order = stable_order(ranked.targets)
        places = np.arange(len(order)) - np.searchsorted(ranked.targets[order], ranked.targets[order])
        return ranked.only(np.sort(order[places < MOST_SOURCES])[:count])


def propose_links(
    problem: Problem,
    finder: LinkFinder,
    known: SparseLinks,
    shares: np.ndarray,
    mass: np.ndarray,
    is_settled: bool,
) -> SparseLinks:
    """Return the `known` links and the best new ones, after a sweep with the `known`.

    `shares` (K) divide a link's weight among the timescales, and `mass` is W (rows × K). A link is tried at
    the weight that gives it one expected child. With a = its rate / λ at each event of its target,

        children = Σ a / (1 + a)

        gain = Σ log(1 + a) − 1 + max(children − 1, 0)² / (2 · Σ (a / (1 + a))²)

    It starts with those children. At a busy target EM then grows it so slowly that the price may remove even
    a strong link. So if the rest of the model `is_settled`, it takes that Newton step at once. If the factors
    have just been turned down, it would take their events too.
    """
    trial = (1 / (np.einsum("xk,k->x", mass[: problem.entities], shares) + 1)).astype(np.float32)  # one child
    most = max(int(_LINKS_PER_EVENT * problem.events), _LEAST_LINKS)
    most_matches = max(_MATCHES_PER_EVENT * problem.events, _LEAST_MATCHES)
    totals = np.cumsum(problem.counts)
    firsts = np.searchsorted(totals, np.arange(0, totals[-1], _EVENTS_AT_ONCE))
    cuts = distinct(np.append(firsts, len(totals)))
    found, floor = [_Candidates(known.targets, known.sources, known.totals, _KNOWN + known.totals)], 0.0
    for ends in pairwise(cuts):
        least = known.discount, floor / (1 - known.discount)
        rows, evidence = finder.candidates(shares.astype(np.float32), trial, range(*ends), least)
        children, squares, logs = evidence.astype(np.float64).T
        # What it earns at the weight of one child, and what a Newton step from there would add.
        gain = logs - 1 + np.maximum(children - 1, 0) ** 2 / (2 * squares)
        # Discounted as its weight will be: one chance meeting must not crowd out two.
        gain *= 1 - known.discount / children
        if is_settled:
            children = np.maximum(children, 1 + (children - 1) / squares)
        found.append(_Candidates(rows[:, 0], rows[:, 1], children, gain).only(gain > floor))
        if sum(len(part.gain) for part in found) > 2 * most or ends[1] == cuts[-1]:
            found = [best := _Candidates(*map(np.concatenate, zip(*found, strict=True))).best(most)]
            floor = best.gain[-1] if len(best.gain) == most else floor
    numbered = SparseLinks.of(best.targets, best.sources, np.arange(len(best.gain)))
    matches = np.empty(len(numbered), np.int64)
    matches[numbered.weights] = finder.count(numbered)
    best = best.only(np.cumsum(matches) <= most_matches)
    weights = (best.children * trial[best.sources])[:, None] * shares
    places = known.find(best.targets, best.sources)
    weights[places >= 0] = known.weights[places[places >= 0]]
    return known.of(best.targets, best.sources, weights)
