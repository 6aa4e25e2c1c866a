"""Slow twins of simulation and prediction, on the dense matrix."""

from dataclasses import replace

import dense
import numpy as np
from builders import random_events, random_model
from scipy.linalg import expm
from scipy.stats import rankdata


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


def expected_direct_events(model, pairs, now, horizon):
    within = -np.expm1(-model.decays * horizon) / model.decays
    return model.base_rate * horizon + within @ excitation(model, pairs, now)


def parent_terms(model, pairs, x, now):
    """The part of λ_x(now) from each earlier (row, time) pair."""
    weights = dense.adjacency(model)[:, x] * model.decays[:, None]
    return {
        (y, time): weights[:, y] @ np.exp(-model.decays * (now - time)) for y, time in pairs if time < now
    }


def ranks(model, events, new_only):
    """The mean rank of each rankable event by intensity, and by popularity."""
    matrix, found = dense.adjacency(model), []
    for pairs, start, _ in dense.sequences(model, events):
        for x, now in pairs:
            acted = {y for y, time in pairs if time < now}
            if now >= start and acted and not (new_only and x in acted):
                field = [y for y in range(model.n_entities) if not (new_only and y in acted)]
                rates = np.array([dense.intensity(model, matrix, pairs, y, now) for y in field])
                found.append(
                    [rankdata(-scores)[field.index(x)] for scores in (rates, model.event_counts[field])]
                )
    return np.array(found).T


def rescaled_gaps(model, events):
    matrix, clock, times = dense.adjacency(model), 0.0, [0.0]
    for pairs, start, end in dense.sequences(model, events):
        times += [clock + dense.compensator(model, matrix, pairs, start, t) for _, t in pairs if t >= start]
        clock += dense.compensator(model, matrix, pairs, start, end)
    return np.diff(times)


def lopsided_model(seed, entities=6):
    """One entity owns each factor, and rates are tiny, so that the textbook differences lose every digit."""
    rng, model = np.random.default_rng(seed), random_model(seed, entities, dim=4)
    u, v = 10.0 ** rng.uniform(-25, -15, (entities, 4)), 10.0 ** rng.uniform(-25, 0, (entities, 4))
    owners = rng.integers(0, entities, 4), np.arange(4)
    u[owners], v[owners] = 1.0, 1e14
    tiny = {"base_rate": model.base_rate * 1e-20, "self_excitation": model.self_excitation * 1e-20}
    return replace(model, susceptibility=u, influence=v, **tiny)


def varied_case(seed):
    """A model and events, of another kind for each of six seeds in a row."""
    entities = [6, 70][seed % 2]
    if seed % 6 >= 4:
        model = lopsided_model(seed, entities)
    else:
        model = random_model(
            seed, entities, dim=11, timescales=1 + seed % 3, dtype=["f4", "f8"][seed % 6 // 2]
        )
    counts = np.random.default_rng(seed).integers(0, 5, entities)
    return replace(model, event_counts=counts), random_events(seed, entities, longest=25)
