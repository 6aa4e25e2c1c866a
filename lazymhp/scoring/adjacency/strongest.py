"""The strongest links, without scoring every pair."""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from ...model import Model
from ...spelling import flag
from ...system.machine import require_memory
from .operator import Adjacency, row_chunks

# Entities in a band. Narrow bands have tighter bounds, and wide ones make faster matrix products.
_FIRST_BAND = 64
_WIDEST_BAND = 2048
_BYTES_A_LINK = 150  # what the check of memory allows, temporary copies included
# A bound within rounding of the weakest link kept can only tie with it. Without this, a model whose
# entities are all alike would have every pair scored.
_TIE = 1 + 1e-12


class Links(NamedTuple):
    """Rows of the model, and weights in float64. Links of weight zero are never listed."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray

    def strongest(self, top: int) -> Links:
        """The `top` strongest of these links, in order. Equal weights go by source, then by target."""
        kept = largest(self.weight, top)
        kept = kept[np.lexsort((self.target[kept], self.source[kept], -self.weight[kept]))]
        return Links(*(column[kept] for column in self))


def largest(values: np.ndarray, top: int) -> np.ndarray:
    """The positions of the `top` largest values, largest first. Among equals, the earlier comes first."""
    places = np.arange(len(values))
    if top < len(values):
        least = np.partition(values, -top)[-top]
        places = np.concatenate([places[values > least], places[values == least]])[:top]
    return places[np.argsort(-values[places], kind="stable")]


def links_of(adjacency: Adjacency, row: int, top: int, *, outgoing: bool) -> Links:
    """The strongest links from one entity, or to it."""
    weights = adjacency.column(row) if outgoing else adjacency.row(row)
    found = largest(weights, min(top, max(1, int(np.count_nonzero(weights)))))
    found = found[weights[found] > 0]
    same = np.full(len(found), row)
    return Links(same, found, weights[found]) if outgoing else Links(found, same, weights[found])


def strongest_links(adjacency: Adjacency, top: int) -> Links:
    """Exactly the `top` strongest links. Each is a sparse link, or among the `top` through the factors."""
    links, sparse_links = _through_factors(adjacency.factors_only(), top), adjacency.sparse
    if len(sparse_links) == 0:
        return links
    is_other = sparse_links.find(links.target, links.source) < 0
    weights = adjacency.weights(sparse_links.targets, sparse_links.sources)
    sparse = Links(sparse_links.sources, sparse_links.targets, weights)
    joined = [np.append(one[is_other], more[weights > 0]) for one, more in zip(links, sparse, strict=True)]
    return Links(*joined).strongest(top)


def _through_factors(adjacency: Adjacency, top: int) -> Links:
    """Find the `top` largest u_x · v_y with x ≠ y, by branch and bound.

    u · v is at most |u| |v|. With each side in bands of falling length, pairs of bands are scored in the
    order of that bound, until it is no more than the weakest link kept.
    """
    top = min(top, max(1, adjacency.size * (adjacency.size - 1)))
    require_memory(top * _BYTES_A_LINK, f"listing {top:,} links", f"Use a smaller {flag('top')}.")
    targets, sources = _sides(adjacency)
    best = _StrongestSoFar(top)
    queue = [(-targets.longest[0] * sources.longest[0], 0, 0)]
    while queue and -queue[0][0] > best.floor * _TIE:
        _, i, j = heapq.heappop(queue)
        _score(adjacency, targets.bands[i], sources.bands[j], best)
        for next_i, next_j in [(i, j + 1), (i + 1, 0)] if j == 0 else [(i, j + 1)]:
            if next_i < len(targets.bands) and next_j < len(sources.bands):
                heapq.heappush(queue, (-targets.longest[next_i] * sources.longest[next_j], next_i, next_j))
    return best.links()


def neighbours(adjacency: Adjacency, rows: np.ndarray, top: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """For many entities at once, their `top` targets and their `top` sources, in the tables' precision.

    Each is a pair of arrays with a line for each of `rows`: the others' rows, and weights that end in zeros
    where there are too few links.
    """
    targets, sources = _sides(adjacency)
    found = []
    for own, others in ((sources, targets), (targets, sources)):
        parts = [_nearest(own, part, others, top) for part in np.array_split(rows, 1 + len(rows) // 2048)]
        found.append((np.vstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])))
    if len(adjacency.sparse):
        return [
            _with_sparse_links(adjacency.transposed(), rows, *found[0]),
            _with_sparse_links(adjacency, rows, *found[1]),
        ]
    return found


def _with_sparse_links(
    adjacency: Adjacency, targets: np.ndarray, sources: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Merge the sparse links into each target's strongest `sources` and `weights` (targets × top)."""
    sparse_links, (count, top), line_of = adjacency.sparse, sources.shape, np.full(adjacency.size, -1)
    line_of[targets] = np.arange(count)
    own = np.flatnonzero(line_of[sparse_links.targets] >= 0)
    weights = np.where(sparse_links.find(targets[:, None], sources) < 0, weights, 0)
    weights = np.append(weights, adjacency.weights(sparse_links.targets[own], sparse_links.sources[own]))
    lines = np.append(np.repeat(np.arange(count), top), line_of[sparse_links.targets[own]])
    order = np.lexsort((-weights, lines))
    kept = order[np.searchsorted(lines[order], np.arange(count))[:, None] + np.arange(top)]
    return np.append(sources, sparse_links.sources[own])[kept], weights[kept]


def _nearest(own: _Side, rows: np.ndarray, others: _Side, top: int) -> tuple[np.ndarray, np.ndarray]:
    """For each of `rows`, the `top` entities of the other side by product, and those products."""
    found, weights = np.zeros((len(rows), top), np.int64), np.zeros((len(rows), top), own.table.dtype)
    for band, longest in zip(others.bands, others.longest, strict=True):
        open_lines = np.flatnonzero(own.lengths[rows] * longest > weights[:, -1])
        if len(open_lines) == 0:
            break
        scores = own.table[rows[open_lines]] @ others.table[band].T
        improves = scores.max(axis=1) > weights[open_lines, -1]
        lines, scores = open_lines[improves], scores[improves]
        scores[rows[lines, None] == band] = 0
        kept = np.argpartition(scores, -min(top, len(band)), axis=1)[:, -top:]
        pool = np.hstack([weights[lines], np.take_along_axis(scores, kept, axis=1)])
        order = np.argsort(-pool, axis=1, kind="stable")[:, :top]
        found[lines] = np.take_along_axis(np.hstack([found[lines], band[kept]]), order, axis=1)
        weights[lines] = np.take_along_axis(pool, order, axis=1)
    return found, weights


def _sides(adjacency: Adjacency) -> tuple[_Side, _Side]:
    """Targets and sources. A factor's two sides are scaled to one length, to keep |u| |v| near u · v."""
    model, u, v = adjacency.model, adjacency.u, adjacency.v
    u_length, v_length = (np.sqrt(np.einsum("ij,ij->j", table, table, dtype=np.float64)) for table in (u, v))
    u_scale = np.sqrt(np.divide(v_length, u_length, out=np.zeros(model.dim), where=u_length > 0))
    v_scale = np.divide(1, u_scale, out=np.zeros(model.dim), where=u_scale > 0)
    return _Side(model, u, u_scale), _Side(model, v, v_scale)


class _Side:
    """The entities in bands, by the falling length of their scaled rows."""

    def __init__(self, model: Model, table: np.ndarray, scale: np.ndarray) -> None:
        squares = [np.square(table[rows], dtype=np.float64) @ scale**2 for rows in row_chunks(model)]
        self.table, self.lengths = table, np.sqrt(np.concatenate(squares))
        self.bands = in_bands(np.argsort(-self.lengths), _FIRST_BAND)
        self.longest = [float(self.lengths[band[0]]) for band in self.bands]


def in_bands(order: np.ndarray, narrowest: int) -> list[np.ndarray]:
    """Cut an ordering into bands that double in width, since sizes fall fastest at its head."""
    cuts = [0]
    while cuts[-1] < len(order):
        cuts.append(cuts[-1] + min(max(narrowest, cuts[-1]), _WIDEST_BAND))
    return np.split(order, cuts[1:-1])


class _StrongestSoFar:
    """The strongest links so far. `floor` is the weight that a new one must exceed."""

    def __init__(self, top: int) -> None:
        self.top, self.floor, self.unsorted = top, 0.0, 0
        self.found = [Links(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]

    def add(self, links: Links) -> None:
        self.found.append(links)
        self.unsorted += len(links.weight)
        if self.unsorted > self.top // 4:
            merged = self._merged()
            if len(merged.weight) >= self.top:
                kept = np.argpartition(merged.weight, -self.top)[-self.top :]
                merged = Links(*(column[kept] for column in merged))
                self.floor = float(merged.weight.min())
            self.found, self.unsorted = [merged], 0

    def links(self) -> Links:
        return self._merged().strongest(self.top)

    def _merged(self) -> Links:
        return Links(*map(np.concatenate, zip(*self.found, strict=True)))


def _score(adjacency: Adjacency, targets: np.ndarray, sources: np.ndarray, best: _StrongestSoFar) -> None:
    """Sift two bands in the tables' own precision, then score what may count in float64."""
    u, v = adjacency.u[targets], adjacency.v[sources]
    near = best.floor * (1 - (u.shape[1] + 2) * float(np.finfo(u.dtype).eps))
    if 1e-30 < near < 1e30:
        with np.errstate(over="ignore"):
            # No entity can do better than against the other band's largest value in each factor.
            can_place = u @ v.max(axis=0) >= near
            targets, u = targets[can_place], u[can_place]
            can_place = v @ u.max(axis=0, initial=0) >= near
            sources, v = sources[can_place], v[can_place]
            can_place = (u @ v.T).max(axis=1, initial=0) >= near
            targets = targets[can_place]
    if len(targets) and len(sources):
        weights = adjacency.block(targets, sources)
        row, column = np.nonzero(weights > best.floor)
        best.add(Links(sources[column], targets[row], weights[row, column]))
