"""Slow twins of simulation and prediction, on the dense matrix."""

import dense
import numpy as np
from scipy.linalg import expm


def excitation(model, pairs, now):
    """K × D: what the (row, time) pairs up to `now`, that instant included, add to each entity's rate."""
    matrix, rates = dense.adjacency(model), np.zeros((model.timescales, model.n_entities))
    for y, time in pairs:
        if time <= now:
            rates += matrix[:, :, y] * (model.decays * np.exp(-model.decays * (now - time)))[:, None]
    return rates


def expected_counts(model, duration, pairs=(), now=0.0):
    """Each entity's mean number of events in (now, now + duration], from the linear equation of the rates."""
    size, states = model.n_entities, model.n_entities * model.timescales
    rate = np.hstack([*[np.eye(size)] * model.timescales, np.zeros((size, size)), model.base_rate[:, None]])
    jumps = np.vstack(dense.adjacency(model) * model.decays[:, None, None])
    change = np.vstack([jumps @ rate, rate, np.zeros(states + size + 1)])
    change[:states, :states] -= np.diag(np.repeat(model.decays, size))
    first = np.concatenate([excitation(model, pairs, now).ravel(), np.zeros(size), [1]])
    return (expm(change * duration) @ first)[states:-1]


def thinning(model, duration, rng, pairs=(), now=0.0, new_only=False):
    """Ogata's method: the (row, time) pairs that follow the given ones."""
    jumps = dense.adjacency(model) * model.decays[:, None, None]
    state, drawn, end = excitation(model, pairs, now), [], now + duration
    may_act = np.ones(model.n_entities)
    may_act[[y for y, _ in pairs]] = not new_only
    while True:
        bound = (model.base_rate + state.sum(axis=0)).sum()
        gap = rng.exponential(1 / bound)
        now += gap
        if now > end:
            return drawn
        state *= np.exp(-model.decays * gap)[:, None]
        x = np.searchsorted(np.cumsum(may_act * (model.base_rate + state.sum(axis=0))), rng.uniform(0, bound))
        if x < model.n_entities:
            drawn.append((x, now))
            state += jumps[:, :, x]
            may_act[x] = not new_only
