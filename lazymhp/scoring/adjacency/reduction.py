"""A small matrix that stands for A in questions of cascades.

A = U Vᵀ + diag(c), with c = s − u·v for each entity. Eliminating the entities from `A x = λ x` leaves a
non-negative matrix B(λ) over the factors, and ρ(A) < λ exactly when ρ(B(λ)) < λ.
"""

import numpy as np

from ...spelling import flag
from ...system.machine import require_memory
from .operator import Adjacency, row_chunks

SMALL = 500  # rows of a matrix that is quick whatever is done with it
_MATRICES_AT_ONCE = 6  # the copies that the check of memory allows for


def is_reducible(adjacency: Adjacency) -> bool:
    """Whether `ReducedAdjacency` applies. Sparse links have no low rank, so with them the model must be
    small.
    """
    return len(adjacency.sparse) == 0 or adjacency.size <= SMALL


class ReducedAdjacency:
    """Aᵀ as a matrix over the factors and a few hubs.

    Hubs stay as they are because eliminating them loses digits: u·v cancels for an entity that owns a
    factor, and λ − s for one that repeats itself a lot. At most d entities have u·v above d · ρ(A).
    """

    def __init__(self, adjacency: Adjacency) -> None:
        model, u, v = adjacency.model, adjacency.u, adjacency.v
        self.model, self.u, self.v, self.repeats = model, u, v, adjacency.repeats
        self.is_single = u.dtype == np.float32
        self.own = np.einsum("ij,ij->i", u, v, dtype=np.float64)
        count = min(model.dim, model.n_entities)
        is_hub = np.zeros(model.n_entities, bool)
        for size in (self.own, self.repeats):
            is_hub[np.argpartition(size, -count)[-count:]] = True
        # With more factors than other entities, eliminating those would only make the matrix larger.
        self.factors = model.dim if model.dim < max(SMALL, int(np.count_nonzero(~is_hub))) else 0
        if len(adjacency.sparse):  # of a small model: see `is_reducible`
            self.factors = 0
        self.hubs = np.flatnonzero(is_hub | (not self.factors))
        require_memory(
            8 * (_MATRICES_AT_ONCE * (self.factors + len(self.hubs)) ** 2 + 2 * len(self.hubs) * model.dim),
            f"following the cascades of a model with {model.dim:,} factors",
            f"Train with a lower {flag('dim')}.",
        )
        self.hub_u, self.hub_v = u[self.hubs].astype(np.float64), v[self.hubs].astype(np.float64)
        self.among_hubs = self.hub_v @ self.hub_u.T
        self.among_hubs[adjacency.sparse.sources, adjacency.sparse.targets] += adjacency.sparse.totals
        np.fill_diagonal(self.among_hubs, self.repeats[self.hubs])

    def weights(self, level: float) -> np.ndarray:
        """λ / (λ − c) for the entities that are eliminated, and 0 for the hubs. λ is above every s."""
        weights = level / (level - self.repeats + self.own)
        weights[self.hubs] = 0
        return weights

    def matrix(self, level: float, dtype: type = np.float64) -> np.ndarray:
        """B(λ) at λ = `level`, over the factors and then the hubs. Its block of factors is Uᵀ diag(weights)
        V.
        """
        if not self.factors:
            return self.among_hubs
        weights: np.ndarray = self.weights(level).astype(dtype)
        among_factors = np.zeros((self.model.dim, self.model.dim))
        for rows in row_chunks(self.model):
            among_factors += (self.u[rows] * weights[rows, None]).T @ self.v[rows].astype(dtype, copy=False)
        return np.block([[among_factors, among_factors @ self.hub_u.T], [self.hub_v, self.among_hubs]])

    def solve(self, generations: np.ndarray, direct: np.ndarray) -> np.ndarray:
        """Solve t = direct + Aᵀ t for all entities, given `generations` = I + B(1) + B(1)² + …"""
        if not self.factors:
            return generations @ direct
        u, v, hubs = self.u, self.v, self.hubs
        weights = self.weights(1.0)
        chunks = list(row_chunks(self.model))
        by_factor = sum((weights[rows] * direct[rows]) @ u[rows] for rows in chunks)
        solution = generations @ np.append(by_factor, direct[hubs])
        at_hubs = solution[self.factors :]
        drive = solution[: self.factors] + at_hubs @ u[hubs]
        total = weights * (direct + np.concatenate([v[rows] @ drive for rows in chunks]))
        total[hubs] = at_hubs
        return total
