"""Whether cascades die out, and how large they grow. Nothing here builds the D × D matrix A.

A = U Vᵀ + diag(c), with c = s − u·v for each entity. Eliminating the entities from `A x = λ x` leaves a
non-negative matrix B(λ) over the factors, and ρ(A) < λ exactly when ρ(B(λ)) < λ. So one pass over the
tables decides stability, and a few find ρ(A), whatever the shape of the graph.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..model import Model
from ..system.machine import require_memory
from ..system.progress import stage

_VALUES_AT_ONCE = 1 << 17
_TOLERANCE = 1e-11
_MATRICES_AT_ONCE = 6
_SMALL = 500  # rows of a matrix that is quick whatever is done with it
_SINGLE_PRECISION_MARGIN = 1e-3


@stage("checking stability")
def is_unstable(model: Model) -> bool:
    """Whether the spectral radius is 1 or more, so that cascades can grow without end."""
    system = _Reduced(model)
    if system.repeats.max() >= 1:
        return True
    if model.influence.dtype == np.float32:
        with np.errstate(over="ignore", invalid="ignore"):
            rough = system.matrix(1.0, np.float32)
        if np.isfinite(rough).all():
            if _geometric_sum(rough * (1 + _SINGLE_PRECISION_MARGIN)) is not None:
                return False
            if _geometric_sum(rough * (1 - _SINGLE_PRECISION_MARGIN)) is None:
                return True
    return _geometric_sum(system.matrix(1.0)) is None


@stage("finding the spectral radius")
def spectral_radius(model: Model) -> float:
    """ρ(A): in the long run, each generation of a cascade is this many times as large as the one before."""
    system = _Reduced(model)
    low, high = float(system.repeats.max()), float(direct_events(model).max())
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
        step = (
            excess if last is None or last[1] == excess else excess * (guess - last[0]) / (last[1] - excess)
        )
        last, guess = (guess, excess), guess + step
        if not low < guess < high or (attempt > 8 and attempt % 2):
            guess = float(np.sqrt(low * high)) if low else high / 16
    return low


def direct_events(model: Model, *, repeats: bool = True) -> np.ndarray:
    """The column sums of A: what one event of each entity triggers directly, with or without its repeats."""
    direct = model.self_excitation.sum(axis=1) if repeats else np.zeros(model.n_entities)
    for rows, triggered in triggered_by_factor(model):
        direct[rows] += triggered.sum(axis=1)
    return direct


def triggered_by_factor(model: Model) -> Iterator[tuple[slice, np.ndarray]]:
    """v[y,f] · (û_f − u[y,f]), the events at others through each factor, for some rows at a time."""
    u = model.susceptibility
    totals = u.sum(axis=0, dtype=np.float64)
    for rows in row_chunks(model):
        others = totals - u[rows]
        # Where an entity owns a factor the difference cancels, so add up the rest instead.
        is_owner = others < 1e-4 * totals
        if is_owner.any():
            for row, factor in np.argwhere(is_owner):
                before, after = u[: rows.start + row, factor], u[rows.start + row + 1 :, factor]
                others[row, factor] = before.sum(dtype=np.float64) + after.sum(dtype=np.float64)
        others *= model.influence[rows]
        yield rows, others


@stage("summing cascades")
def cascade_events(model: Model, direct: np.ndarray) -> np.ndarray | None:
    """What one event of each entity triggers over all generations, or None if the model is unstable.

    This solves t = direct + Aᵀ t, where `direct` holds the column sums of A.
    """
    system = _Reduced(model)
    if system.repeats.max() >= 1:
        return None
    generations = _geometric_sum(system.matrix(1.0))
    if generations is None:
        return None
    u, v, hubs, weights = model.susceptibility, model.influence, system.hubs, system.weights(1.0)
    if not system.factors:
        return generations @ direct
    by_factor = sum((weights[rows] * direct[rows]) @ u[rows] for rows in row_chunks(model))
    solution = generations @ np.append(by_factor, direct[hubs])
    at_hubs = solution[model.dim :]
    drive = solution[: model.dim] + at_hubs @ u[hubs]
    total = weights * (direct + np.concatenate([v[rows] @ drive for rows in row_chunks(model)]))
    total[hubs] = at_hubs
    return total


def row_chunks(model: Model) -> Iterator[slice]:
    """Runs of entities whose rows fit in the cache."""
    step = max(256, _VALUES_AT_ONCE // model.dim)
    return (slice(first, first + step) for first in range(0, model.n_entities, step))


class _Reduced:
    """Aᵀ as a matrix over the factors and a few hubs.

    Hubs stay as they are because eliminating them loses digits: u·v cancels for an entity that owns a
    factor, and λ − s for one that repeats itself a lot. At most d entities have u·v above d · ρ(A).
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        u, v = model.susceptibility, model.influence
        self.repeats = model.self_excitation.sum(axis=1)
        self.own = np.einsum("ij,ij->i", u, v, dtype=np.float64)
        count = min(model.dim, model.n_entities)
        is_hub = np.zeros(model.n_entities, bool)
        for size in (self.own, self.repeats):
            is_hub[np.argpartition(size, -count)[-count:]] = True
        # With more factors than other entities, eliminating those would only make the matrix larger.
        self.factors = model.dim if model.dim < max(_SMALL, int(np.count_nonzero(~is_hub))) else 0
        self.hubs = np.flatnonzero(is_hub | (not self.factors))
        require_memory(
            8 * (_MATRICES_AT_ONCE * (self.factors + len(self.hubs)) ** 2 + 2 * len(self.hubs) * model.dim),
            f"following the cascades of a model with {model.dim:,} factors",
            "Train with a lower --dim.",
        )
        self.hub_u, self.hub_v = u[self.hubs].astype(np.float64), v[self.hubs].astype(np.float64)
        self.among_hubs = self.hub_v @ self.hub_u.T
        np.fill_diagonal(self.among_hubs, self.repeats[self.hubs])

    def weights(self, level: float) -> np.ndarray:
        """λ / (λ − c) for the entities that are eliminated, and 0 for the hubs. λ is above every s."""
        weights = level / (level - self.repeats + self.own)
        weights[self.hubs] = 0
        return weights

    def matrix(self, level: float, dtype: type = np.float64) -> np.ndarray:
        if not self.factors:
            return self.among_hubs
        u, v = self.model.susceptibility, self.model.influence
        weights: np.ndarray = self.weights(level).astype(dtype)
        among_factors = np.zeros((self.model.dim, self.model.dim))
        for rows in row_chunks(self.model):
            among_factors += (u[rows] * weights[rows, None]).T @ v[rows].astype(dtype, copy=False)
        return np.block([[among_factors, among_factors @ self.hub_u.T], [self.hub_v, self.among_hubs]])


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
    if len(matrix) > _SMALL:
        from scipy.linalg import matrix_balance
        from scipy.sparse.linalg import ArpackError, eigs

        with suppress(ArpackError):  # a long ring has many roots as large, and may not converge
            balanced, ones = matrix_balance(matrix, permute=False, separate=True)[0], np.ones(len(matrix))
            return float(eigs(balanced, 1, which="LR", v0=ones, maxiter=100)[0][0].real)
    return float(np.abs(np.linalg.eigvals(matrix)).max())
