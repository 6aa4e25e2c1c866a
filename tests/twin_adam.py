"""An epoch of Adam by its definition: raw variables, and each sequence's gradient pair by pair."""

from dataclasses import replace

import numpy as np
import twin_em
from twin_em import NAMES

from lazymhp.training.solvers.adam import KEEP_FIRST, KEEP_SECOND


def epoch(model, events, order, strength, rate, unit):
    """The first epoch with fixed decays, over the sequences in `order`. `model` has an event for each row."""
    sequences = [events.select(sequences=np.arange(events.n_sequences) == h) for h in order]
    names = model.entity_names.to_pylist()
    acting = ([part.entity_names[x].as_py() for x in part.entity] for part in sequences)
    active = [[names.index(name) for name in dict.fromkeys(in_turn)] for in_turn in acting]
    visits = np.bincount(np.concatenate(active))
    priors = twin_em.priors(model, strength)
    stale = twin_em.exposures(model, events, twin_em.masses(model, events)[0])
    first, second = ({name: np.zeros(getattr(model, name).shape) for name in NAMES} for _ in range(2))
    steps = np.zeros(model.n_entities)
    for part, rows in zip(sequences, active, strict=True):
        gains = twin_em.gains(model, part)
        mass = twin_em.masses(model, part)[0]
        own = twin_em.exposures(model, part, mass)
        steps[rows] += 1
        changed = {}
        for name in NAMES:
            scale = unit if name == "base_rate" else 1
            value, (count, centre) = getattr(model, name), priors[name]
            column = (slice(None), None)[: value.ndim]
            whole = count / value - count / centre
            if name in ("base_rate", "susceptibility"):
                slope = gains[name] + (whole - stale[name]) / visits[column]
            else:
                slope = gains[name] - own[name] + whole / visits[column]
            sigma = -np.expm1(-value * scale)
            gradient = (sigma * slope / scale)[rows]
            first[name][rows] = KEEP_FIRST * first[name][rows] + (1 - KEEP_FIRST) * gradient
            second[name][rows] = KEEP_SECOND * second[name][rows] + (1 - KEEP_SECOND) * gradient**2
            mean = first[name][rows] / (1 - KEEP_FIRST ** steps[rows][column])
            square = second[name][rows] / (1 - KEEP_SECOND ** steps[rows][column])
            raw = np.log(np.expm1(value * scale))
            raw[rows] += rate / np.sqrt(visits[rows][column]) * mean / np.sqrt(square + 1e-16)
            changed[name] = np.log1p(np.exp(raw)) / scale
            if name == "susceptibility":  # û follows each entity's step, so the next entity sees it
                moved = (changed[name] - value)[rows]
                own["influence"][rows] += mass[rows][:, model.factor_timescale] * (moved.cumsum(0) - moved)
        model = replace(model, **changed)
    return model
