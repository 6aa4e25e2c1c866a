"""A[x, y], the events at x that one event at y triggers directly: u_x · v_y, and s_x on the diagonal."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...columns.checks import altered
from ...kernels import exact
from ...model import Model

_VALUES_AT_ONCE = 1 << 17


class Process(NamedTuple):
    """A model as the float64 kernels read it. The first three have a row for each entity."""

    own: np.ndarray  # μ, then s and out for each timescale
    susceptibility: np.ndarray
    influence: np.ndarray
    decays: np.ndarray
    blocks: np.ndarray  # timescale k has the factors `blocks[k]:blocks[k + 1]`


class Adjacency:
    """In float64, and never all at once. Only `repeats`, `offspring` and `direct` include the diagonal."""

    def __init__(self, model: Model) -> None:
        self.model, self.size = model, model.n_entities
        self.u, self.v = model.susceptibility, model.influence
        self.blocks = np.searchsorted(model.factor_timescale, np.arange(model.timescales + 1))

    def transposed(self) -> Adjacency:
        return Adjacency(altered(self.model, susceptibility=self.v, influence=self.u))

    def column(self, source: int) -> np.ndarray:
        """The weights of the links from one entity."""
        drive = self.v[source].astype(np.float64)
        weights = np.concatenate([self.u[rows] @ drive for rows in row_chunks(self.model)])
        weights[source] = 0
        return weights

    def row(self, target: int) -> np.ndarray:
        return self.transposed().column(target)

    def block(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        weights = self.u[targets].astype(np.float64) @ self.v[sources].astype(np.float64).T
        weights[targets[:, None] == sources] = 0
        return weights

    def product(self, activity: np.ndarray) -> np.ndarray:
        """What each entity receives from the others, if they have so many events."""
        chunks = list(row_chunks(self.model))
        drive = np.sum([activity[rows] @ self.v[rows] for rows in chunks], axis=0)
        parts = [np.vecdot(self.u[rows], drive - activity[rows, None] * self.v[rows]) for rows in chunks]
        return np.maximum(np.concatenate(parts), 0)

    def responses(self, rows: slice | np.ndarray) -> np.ndarray:
        """u with μ as a last column. Its product with the drives of `Rates` is the rate of these entities."""
        return np.concatenate([self.u[rows], self.model.base_rate[rows, None]], axis=1)

    @cached_property
    def column_sums(self) -> np.ndarray:
        return exact.column_sums(self.u)

    @cached_property
    def repeats(self) -> np.ndarray:
        return self.model.self_excitation.sum(axis=1)

    @cached_property
    def at_others(self) -> np.ndarray:
        """What one event of each entity triggers directly at the others."""
        return self._children(slice(None), self.blocks[[0, -1]])[:, 0]

    def direct(self) -> np.ndarray:
        return self.at_others + self.repeats

    def offspring(self) -> np.ndarray:
        """out, D × K: `direct` for each timescale."""
        return self.model.self_excitation + self._children(slice(None), self.blocks)

    def by_factor(self) -> Iterator[tuple[slice, np.ndarray]]:
        """`at_others` for each factor, some rows at a time."""
        return (
            (rows, self._children(rows, np.arange(self.model.dim + 1))) for rows in row_chunks(self.model)
        )

    def flows_among(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each factor, what each of these entities triggers at the others of them, and receives."""
        u, v, others = self.u[rows].astype(np.float64), self.v[rows].astype(np.float64), 1 - np.eye(len(rows))
        return v * (others @ u), u * (others @ v)

    def process(self) -> Process:
        own = np.column_stack([self.model.base_rate, self.model.self_excitation, self.offspring()])
        return Process(own, self.u, self.v, self.model.decays, self.blocks)

    def _children(self, rows: slice, blocks: np.ndarray) -> np.ndarray:
        return exact.children_at_others(self.u[rows], self.v[rows], self.column_sums, blocks)


def row_chunks(model: Model) -> Iterator[slice]:
    """Runs of entities whose rows fit in the cache."""
    step = max(256, _VALUES_AT_ONCE // model.dim)
    return (slice(first, first + step) for first in range(0, model.n_entities, step))
