"""A[x, y], the events at x that one event at y triggers directly.

It is u_x · v_y plus the weight of the sparse link, if there is one, and s_x on the diagonal.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...columns.checks import altered
from ...events import Events
from ...kernels import exact
from ...model import Model
from ...terms.backgrounds import BackgroundProduct
from ...terms.combination import Terms
from ...terms.roles.links import SparseLinks

_VALUES_AT_ONCE = 1 << 17  # of a table: half a megabyte in float32, which stays in the cache


class LinkLists(NamedTuple):
    """Sparse links in compressed rows: entity x has the links `starts[x]:starts[x + 1]`."""

    starts: np.ndarray
    others: np.ndarray  # the entity at each link's other end, ascending within a row
    weights: np.ndarray  # links × timescales


def link_lists(links: SparseLinks, entities: int) -> LinkLists:
    """The links into each entity. For those out of it, pass them transposed."""
    return LinkLists(links.starts(entities), links.sources, links.weights)


class TermTables(NamedTuple):
    """The table of each role, as the float64 kernels read it. A role that no term plays has a neutral one."""

    given: Terms
    backgrounds: BackgroundProduct
    mode_totals: np.ndarray  # `BackgroundProduct.totals`, over all of the model's entities
    multipliers: np.ndarray  # combined classes × timescales
    frailty_shape: float
    has_risk_set: bool
    incoming: LinkLists | None
    outgoing: LinkLists | None  # only with a risk set

    def classes_of(self, events: Events) -> np.ndarray | None:
        """The combined class of each event, or None if there is no source multiplier."""
        return self.given.classes_of(events) if self.given.class_counts else None


def term_tables(terms: Terms, entities: int, timescales: int, mode_totals: np.ndarray) -> TermTables:
    links = terms.links if terms.links and len(terms.links) else None
    return TermTables(
        terms,
        terms.backgrounds,
        mode_totals,
        terms.multipliers(timescales),
        terms.frailty.gamma_shape,
        bool(terms.risk_set),
        link_lists(links, entities) if links else None,
        link_lists(links.transposed(), entities) if links and terms.risk_set else None,
    )


class KernelModel(NamedTuple):
    """A model as the float64 kernels read it. The first three fields have a row for each entity."""

    scalars: np.ndarray  # μ, then s and out for each timescale, then μ · mix if there is a background term
    susceptibility: np.ndarray
    influence: np.ndarray
    decays: np.ndarray
    blocks: np.ndarray  # timescale k has the factors `blocks[k]:blocks[k + 1]`
    terms: TermTables


class Adjacency:
    """Rows, columns, blocks and products of A + S, in float64, without ever holding the D × D matrix.

    Only `repeats`, `offspring` and `direct` include the diagonal, which is the self-excitation.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.size = model, model.n_entities
        self.u, self.v = model.susceptibility, model.influence
        self.blocks = np.searchsorted(model.factor_timescale, np.arange(model.timescales + 1))
        self.sparse = model.terms.links or SparseLinks.none(model.timescales)

    def transposed(self) -> Adjacency:
        terms = self.model.terms.each(SparseLinks.transposed, SparseLinks)
        return Adjacency(altered(self.model, susceptibility=self.v, influence=self.u, terms=terms))

    def factors_only(self) -> Adjacency:
        return Adjacency(altered(self.model, terms=self.model.terms.without(SparseLinks)))

    def column(self, source: int) -> np.ndarray:
        """The weights of the links from one entity."""
        drive = self.v[source].astype(np.float64)
        weights = np.concatenate([self.u[rows] @ drive for rows in row_chunks(self.model)])
        weights[source], own = 0, self.sparse.sources == source
        weights[self.sparse.targets[own]] += self.sparse.totals[own]
        return weights

    def row(self, target: int) -> np.ndarray:
        return self.transposed().column(target)

    def block(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """The weights from these sources to these targets (targets × sources), with 0 from an entity to
        itself.
        """
        weights = self.u[targets].astype(np.float64) @ self.v[sources].astype(np.float64).T
        weights[targets[:, None] == sources] = 0
        return weights + self.sparse.weight_of(targets[:, None], sources) if len(self.sparse) else weights

    def weights(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """The weight of the link from `sources[i]` to `targets[i]`, for each i."""
        parts = np.array_split(np.arange(len(targets)), 1 + len(targets) * self.model.dim // _VALUES_AT_ONCE)
        factors = [
            np.vecdot(self.u[targets[part]].astype(np.float64), self.v[sources[part]]) for part in parts
        ]
        return np.concatenate(factors) + self.sparse.weight_of(targets, sources)

    def weights_by_timescale(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """Links × K: the weight of the link from `sources[i]` to `targets[i]` on each timescale."""
        factors = (self.u[targets].astype(np.float64) * self.v[sources]) @ self._timescale_of_factor
        padded = np.vstack([self.sparse.weights, np.zeros(self.model.timescales)])  # for links not found
        return factors + padded[self.sparse.find(targets, sources)]

    def received(self, activity: np.ndarray) -> np.ndarray:
        """Σ_{y ≠ x} (A + S)_k[x,y] · activity[y,k], for each entity x and timescale k. Both are D × K."""
        chunks, timescale = list(row_chunks(self.model)), self.model.factor_timescale
        drive = np.sum([activity[rows].T @ self.v[rows] for rows in chunks], axis=0)
        drive = drive[timescale, np.arange(self.model.dim)]
        found = np.empty_like(activity)
        for rows in chunks:
            u = self.u[rows].astype(np.float64)
            own = (u * self.v[rows]) @ self._timescale_of_factor
            found[rows] = u @ (drive[:, None] * self._timescale_of_factor) - activity[rows] * own
        np.maximum(found, 0, out=found)
        for k, weights in enumerate(self.sparse.weights.T if len(self.sparse) else ()):
            sent = weights * activity[self.sparse.sources, k]
            found[:, k] += np.bincount(self.sparse.targets, sent, self.size)
        return found

    def product(self, activity: np.ndarray, *, signed: bool = False) -> np.ndarray:
        """Σ_{y ≠ x} (A + S)[x,y] · activity[y], for each x. Unless `signed`, rounding below 0 is cut off."""
        chunks = list(row_chunks(self.model))
        drive = np.sum([activity[rows] @ self.v[rows] for rows in chunks], axis=0)
        parts = [np.vecdot(self.u[rows], drive - activity[rows, None] * self.v[rows]) for rows in chunks]
        sent = self.sparse.totals * activity[self.sparse.sources]
        through_links = np.bincount(self.sparse.targets, sent, self.size)
        return np.maximum(np.concatenate(parts), -np.inf if signed else 0) + through_links

    def responses(self, rows: slice | np.ndarray) -> np.ndarray:
        """Rows × (factors + combined modes + topics): u, μ · mix[m] · mix′[a], and the topics' mix if there
        is one.
        """
        product = self.backgrounds
        factors = product.entity_factors(self.model.base_rate, rows)
        return np.concatenate([self.u[rows], *product.mode_and_topic_weights(factors)], axis=1)

    def scores(self, responses: np.ndarray, drives: np.ndarray, dot: Callable[..., np.ndarray]) -> np.ndarray:
        """The rates that `responses` and `Rates.drives` give, where `dot` multiplies the rows of two arrays.

        That is u · z + (the modes' part) · (the topics' part), which never falls where a response rises.
        """
        dim, topics = self.model.dim, self.backgrounds.sizes[2]
        if not self.backgrounds.terms[2]:
            return dot(responses, drives[:, :-topics])
        factors, modes, mix = (
            dot(responses[:, part], drives[:, part])
            for part in (slice(dim), slice(dim, -topics), slice(-topics, None))
        )
        return factors + modes * mix

    @cached_property
    def backgrounds(self) -> BackgroundProduct:
        return self.model.terms.backgrounds

    @cached_property
    def mode_totals(self) -> np.ndarray:
        """`BackgroundProduct.totals`."""
        with np.errstate(over="ignore"):
            if not self.backgrounds:
                return self.model.base_rate.sum().reshape(1, 1)
            base_rate = self.model.base_rate
            return np.sum(
                [
                    self.backgrounds.totals(self.backgrounds.entity_factors(base_rate, rows))
                    for rows in row_chunks(self.model)
                ],
                axis=0,
            )

    @cached_property
    def _timescale_of_factor(self) -> np.ndarray:
        return np.eye(self.model.timescales)[self.model.factor_timescale]

    @cached_property
    def column_sums(self) -> np.ndarray:
        return exact.column_sums(self.u)

    @cached_property
    def repeats(self) -> np.ndarray:
        """Each entity's self-excitation s, summed over timescales."""
        return self.model.self_excitation.sum(axis=1)

    @cached_property
    def at_others(self) -> np.ndarray:
        """What one event of each entity triggers directly at the others."""
        through_links = np.bincount(self.sparse.sources, self.sparse.totals, self.size)
        return self._children(slice(None), self.blocks[[0, -1]])[:, 0] + through_links

    def direct(self) -> np.ndarray:
        """The column sums of A + S: what one event of each entity triggers directly, itself included."""
        return self.at_others + self.repeats

    def offspring(self) -> np.ndarray:
        """D × K: what one event of each entity triggers directly on each timescale. The kernels call it
        `out`.
        """
        found = self.model.self_excitation + self._children(slice(None), self.blocks)
        self.sparse.add_offspring(found)
        return found

    def by_factor(self) -> Iterator[tuple[slice, np.ndarray]]:
        """What one event triggers at the others through each factor, some rows at a time."""
        for rows in row_chunks(self.model):
            yield rows, self._children(rows, np.arange(self.model.dim + 1))

    def flows_among(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each factor, what each of these entities triggers at the others of them, and receives."""
        u, v, others = self.u[rows].astype(np.float64), self.v[rows].astype(np.float64), 1 - np.eye(len(rows))
        return v * (others @ u), u * (others @ v)

    def kernel_model(self) -> KernelModel:
        model, modes = (
            self.model,
            [self.backgrounds.entity_factors(self.model.base_rate)] if self.backgrounds else [],
        )
        own = np.column_stack([model.base_rate, model.self_excitation, self.offspring(), *modes])
        terms = term_tables(model.terms, self.size, model.timescales, self.mode_totals)
        return KernelModel(own, self.u, self.v, model.decays, self.blocks, terms)

    def _children(self, rows: slice, blocks: np.ndarray) -> np.ndarray:
        return exact.children_at_others(self.u[rows], self.v[rows], self.column_sums, blocks)


def all_pairs(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The dot product of each row of `left` with each row of `right`."""
    return left @ right.T


def row_chunks(model: Model) -> Iterator[slice]:
    """Runs of entities whose rows fit in the cache."""
    step = max(256, _VALUES_AT_ONCE // model.dim)
    return (slice(first, first + step) for first in range(0, model.n_entities, step))
