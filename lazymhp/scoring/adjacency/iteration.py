"""Cascades of a large model with sparse links, which allow no reduction to the factors, by iteration."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...columns.checks import altered
from ...errors import LazyMHPError
from .operator import Adjacency

_TOLERANCE = 1e-10  # relative; far finer than is ever shown, and well above rounding
_POWER_STEPS = (20, 200, 2000)  # before each try of Arnoldi's method


def _applying(adjacency: Adjacency) -> Callable[[np.ndarray], np.ndarray]:
    return lambda vector: adjacency.product(vector, signed=True) + adjacency.repeats * vector


def _within_cycles(adjacency: Adjacency) -> Adjacency:
    """Drop the sparse links on no cycle, if there are no factors: they add only rounding error to ρ."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    model, links = adjacency.model, adjacency.sparse
    if model.influence.any():
        return adjacency
    kept = np.flatnonzero(links.totals > 0)
    graph = coo_array((links.totals[kept], (links.targets[kept], links.sources[kept])), (adjacency.size,) * 2)
    part = connected_components(graph, connection="strong")[1]
    kept = kept[part[links.targets[kept]] == part[links.sources[kept]]]
    return Adjacency(altered(model, terms=model.terms.with_term(links.only(kept))))


def iterated_radius(adjacency: Adjacency) -> float:
    """Find the spectral radius ρ from products with A.

    For any positive x, ρ lies between the least and the greatest of (A x) / x. Power steps narrow that, and
    give Arnoldi's method the scale of each entity.
    """
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    adjacency = _within_cycles(adjacency)
    if not (len(adjacency.sparse) or adjacency.v.any()):
        return float(adjacency.repeats.max())
    apply, scale = _applying(adjacency), np.ones(adjacency.size)
    for steps in _POWER_STEPS:
        for _ in range(steps):
            ratios = np.maximum(apply(scale), 0) / scale
            low, high = max(ratios.min(), adjacency.repeats.max()), ratios.max()
            if high - low <= _TOLERANCE * high:
                return float(high)
            # The shift keeps a periodic graph from oscillating.
            scale = scale * (ratios + 0.25 * np.average(ratios, weights=scale))
            scale = np.maximum(scale / scale.max(), 1e-150)
        balanced = LinearOperator(
            (adjacency.size,) * 2, lambda x, scale=scale: apply(x * scale) / scale, dtype=float
        )
        with suppress(ArpackError):
            root = eigs(balanced, 1, which="LR", v0=np.ones(adjacency.size), maxiter=30, tol=_TOLERANCE)[0][0]
            return float(np.clip(root.real, low, high))
    return float(high)


def iterated_cascades(adjacency: Adjacency, direct: np.ndarray) -> np.ndarray:
    """Solve t = direct + Aᵀ t by GMRES, for a stable model. Both vectors have an entry for each entity."""
    from scipy.sparse.linalg import LinearOperator, gmres

    apply = _applying(adjacency.transposed())
    system = LinearOperator((adjacency.size,) * 2, lambda x: x - apply(x), dtype=float)
    total, has_failed = gmres(system, direct, direct, rtol=_TOLERANCE / 10, restart=30, maxiter=300)
    if has_failed:
        raise LazyMHPError("the model is so close to unstable that its cascades cannot be summed.")
    return direct + np.maximum(apply(total), 0)
