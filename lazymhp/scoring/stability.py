"""Whether cascades die out, and how large they grow.

One pass over the tables decides stability, and a few find ρ(A), whatever the shape of the graph.
"""

from contextlib import suppress

import numpy as np

from ..system.progress import stage
from .adjacency.iteration import iterated_cascades, iterated_radius
from .adjacency.operator import Adjacency
from .adjacency.reduction import SMALL, ReducedAdjacency, is_reducible

_TOLERANCE = 1e-11  # relative, on ρ; far finer than is ever shown, and well above rounding
_SINGLE_PRECISION_MARGIN = 1e-3  # float32 decides stability only if ρ is further than this from 1


@stage("checking stability")
def is_unstable(adjacency: Adjacency) -> bool:
    """Whether the spectral radius is 1 or more, so that cascades can grow without end."""
    if not is_reducible(adjacency):
        return bool(adjacency.direct().max() >= 1 and iterated_radius(adjacency) >= 1)
    system = ReducedAdjacency(adjacency)
    if system.repeats.max() >= 1:
        return True
    if system.is_single:
        with np.errstate(over="ignore", invalid="ignore"):
            rough = system.matrix(1.0, np.float32)
        if np.isfinite(rough).all():
            if _geometric_sum(rough * (1 + _SINGLE_PRECISION_MARGIN)) is not None:
                return False
            if _geometric_sum(rough * (1 - _SINGLE_PRECISION_MARGIN)) is None:
                return True
    return _geometric_sum(system.matrix(1.0)) is None


@stage("finding the spectral radius")
def spectral_radius(adjacency: Adjacency) -> float:
    """ρ(A): in the long run, each generation of a cascade is this many times as large as the one before."""
    if not is_reducible(adjacency):
        return iterated_radius(adjacency)
    system = ReducedAdjacency(adjacency)
    low, high = float(system.repeats.max()), float(adjacency.direct().max())
    scale = max(low, _perron_root(system.among_hubs))
    if not system.factors:
        return scale
    low, guess = scale, scale * (1 + _TOLERANCE) if scale else high
    last: tuple[float, float] | None = None
    # The secant method on ρ(B(λ)) − λ, which is nearly a straight line, with bisection as its guard.
    for attempt in range(200):
        if high - low <= 2 * _TOLERANCE * high:
            break
        root = _perron_root(system.matrix(guess))
        excess = root - guess
        if root == 0 or abs(excess) <= _TOLERANCE * guess:
            return root
        low, high = (guess, high) if excess > 0 else (low, guess)
        step = excess
        if last is not None and last[1] != excess:
            step = excess * (guess - last[0]) / (last[1] - excess)
        last, guess = (guess, excess), guess + step
        if not low < guess < high or (attempt > 8 and attempt % 2):
            guess = float(np.sqrt(low * high)) if low else high / 16
    return low


@stage("summing cascades")
def cascade_events(adjacency: Adjacency, direct: np.ndarray) -> np.ndarray | None:
    """What one event of each entity triggers over all generations, or None if the model is unstable.

    This solves t = direct + Aᵀ t, where `direct` holds the column sums of A.
    """
    if not is_reducible(adjacency):
        return None if is_unstable(adjacency) else iterated_cascades(adjacency, direct)
    system = ReducedAdjacency(adjacency)
    if system.repeats.max() >= 1:
        return None
    generations = _geometric_sum(system.matrix(1.0))
    return None if generations is None else system.solve(generations, direct)


def _geometric_sum(matrix: np.ndarray) -> np.ndarray | None:
    """I + B + B² + … for a non-negative B, or None if it diverges.

    Taken by halves, it only adds and multiplies non-negative numbers, so their scales do not matter.
    """
    if len(matrix) == 1:
        return 1 / (1 - matrix) if matrix[0, 0] < 1 else None
    half = len(matrix) // 2
    first = _geometric_sum(matrix[:half, :half])
    if first is None:
        return None
    there, back = first @ matrix[:half, half:], matrix[half:, :half] @ first
    second = _geometric_sum(matrix[half:, half:] + matrix[half:, :half] @ there)
    if second is None:
        return None
    total = np.empty_like(matrix)
    total[half:, half:], total[:half, half:], total[half:, :half] = second, there @ second, second @ back
    total[:half, :half] = first + total[:half, half:] @ back
    return total


def _perron_root(matrix: np.ndarray) -> float:
    """ρ of a non-negative matrix, by its strongly connected parts: in each, ρ is a simple root."""
    links = (matrix > 0) | np.eye(len(matrix), dtype=bool)
    if links.all():
        return _simple_root(matrix)
    from scipy.sparse.csgraph import connected_components

    count, part = connected_components(links, connection="strong")
    return max(_simple_root(matrix[np.ix_(part == k, part == k)]) for k in range(count))


def _simple_root(matrix: np.ndarray) -> float:
    """ρ of an irreducible non-negative matrix, by Arnoldi's method if it is large."""
    if len(matrix) > SMALL:
        from scipy.linalg import matrix_balance
        from scipy.sparse.linalg import ArpackError, eigs

        with suppress(ArpackError):  # a long ring has many roots as large, and may not converge
            balanced, ones = matrix_balance(matrix, permute=False, separate=True)[0], np.ones(len(matrix))
            return float(eigs(balanced, 1, which="LR", v0=ones, maxiter=100)[0][0].real)
    return float(np.abs(np.linalg.eigvals(matrix)).max())
