"""The model by its definition: a dense matrix and double loops. The slow twin of the lazy kernels."""

import math

import numpy as np


def adjacency(model):
    """A[k, x, y]: the events at x that one event at y triggers directly, on timescale k."""
    u, v = model.susceptibility.astype(float), model.influence.astype(float)
    blocks = []
    for k in range(model.timescales):
        factors = model.factor_timescale == k
        block = u[:, factors] @ v[:, factors].T
        np.fill_diagonal(block, model.self_excitation[:, k])
        blocks.append(block)
    return np.array(blocks)


def sequences(model, events):
    """For each sequence: its (model row, time) pairs, its start and its end."""
    names = events.entity_names.to_pylist()
    for h in range(events.n_sequences):
        rows = range(events.offsets[h], events.offsets[h + 1])
        pairs = [(model.entities.index(names[events.entity[i]]), events.time[i]) for i in rows]
        yield pairs, events.start[h], events.end[h]


def intensity(model, matrix, pairs, x, now):
    return model.base_rate[x] + math.fsum(
        matrix[k, x, y] * beta * math.exp(-beta * (now - time))
        for y, time in pairs
        if time < now
        for k, beta in enumerate(model.decays)
    )


def compensator(model, matrix, pairs, start, end):
    """The integral from `start` to `end` of the intensities of all entities."""
    return model.base_rate.sum() * (end - start) + math.fsum(
        matrix[k, :, y].sum() * (math.exp(-beta * max(start - time, 0)) - math.exp(-beta * (end - time)))
        for y, time in pairs
        if time < end
        for k, beta in enumerate(model.decays)
    )


def log_likelihood(model, events):
    matrix, terms = adjacency(model), []
    for pairs, start, end in sequences(model, events):
        terms += [math.log(intensity(model, matrix, pairs, x, time)) for x, time in pairs if time >= start]
        terms.append(-compensator(model, matrix, pairs, start, end))
    return math.fsum(terms)
