"""Gains, exposures, priors and the EM step by their definitions: pair by pair, in float64."""

from dataclasses import replace

import dense
import numpy as np

from lazymhp.training.data_summary import summarize_data
from lazymhp.training.problem import Problem
from lazymhp.training.settings import make_settings
from lazymhp.training.start import random_start

NAMES = ("base_rate", "self_excitation", "susceptibility", "influence")


def problem_and_start(events, threads=1, **settings):
    problem = Problem(summarize_data(events), make_settings(**settings), threads)
    return problem, random_start(problem)


def as_model(problem, parameters):
    """In float64 and the data's unit, with the factors scaled as they are in the solver's tables."""
    rows, factors = slice(problem.entities), slice(problem.shape.dim)
    return replace(
        problem.to_model(parameters),
        susceptibility=parameters.susceptibility[rows, factors].astype(float),
        influence=parameters.influence[rows, factors].astype(float),
    )


def gains(model, events):
    """The derivatives of Σ log λ; for the decays, its two parts R and L."""
    found = {name: np.zeros(getattr(model, name).shape) for name in NAMES}
    found |= {"triggered": np.zeros(model.timescales), "lag": np.zeros(model.timescales)}
    matrix, block = dense.adjacency(model), model.factor_timescale
    for pairs, start, _ in dense.sequences(model, events):
        rows, times = np.array([y for y, _ in pairs], int), np.array([then for _, then in pairs])
        for x, now in (pair for pair in pairs if pair[1] >= start):
            sources, ages = rows[times < now], now - times[times < now, None]
            kernels, links = model.decays * np.exp(-model.decays * ages), matrix[:, x, sources].T
            weight = 1 / (model.base_rate[x] + (kernels * links).sum())
            kernels, is_other = weight * kernels, sources != x
            found["base_rate"][x] += weight
            found["triggered"] += (kernels * links).sum(axis=0)
            found["lag"] += (kernels * links * ages).sum(axis=0)
            found["self_excitation"][x] += kernels[~is_other].sum(axis=0)
            by_factor, others = kernels[is_other][:, block], sources[is_other]
            found["susceptibility"][x] += (by_factor * model.influence[others]).sum(axis=0)
            np.add.at(found["influence"], others, by_factor * model.susceptibility[x])
    return found


def masses(model, events):
    """W, and the positive and negative parts of W′."""
    mass, slope, history = np.zeros((3, model.n_entities, model.timescales))
    for pairs, start, end in dense.sequences(model, events):
        for y, time in pairs:
            lead, reach = max(start - time, 0), end - time
            mass[y] += np.exp(-model.decays * lead) - np.exp(-model.decays * reach)
            slope[y] += reach * np.exp(-model.decays * reach)
            history[y] += lead * np.exp(-model.decays * lead)
    return mass, slope, history


def exposures(model, events, mass):
    others, by_factor = 1 - np.eye(model.n_entities), mass[:, model.factor_timescale]
    return {
        "base_rate": np.full(model.n_entities, events.observed_time),
        "self_excitation": mass,
        "susceptibility": others @ (by_factor * model.influence),
        "influence": by_factor * (others @ model.susceptibility),
    }


def priors(model, strength):
    """The pseudo-count and the centre of each parameter."""
    entities, share = model.n_entities, (model.event_counts + 1) / (model.event_counts + 1).sum()
    column = share[:, None]
    return {
        "base_rate": (0.3 * strength * entities * share, share * model.base_rate.sum()),
        "self_excitation": (strength / model.timescales, model.self_excitation.mean(axis=0)),
        "susceptibility": (
            strength * entities * column / model.dim,
            column * model.susceptibility.sum(axis=0),
        ),
        "influence": (strength / model.dim, model.influence.mean(axis=0)),
    }


def objective(model, events, strength):
    total = dense.log_likelihood(model, events)
    for name, (count, centre) in priors(model, strength).items():
        ratio = getattr(model, name) / centre
        total += np.sum(count * (np.log(ratio) - ratio + 1))
    return total


def em_step(model, events, strength):
    gain, prior, (mass, slope, history) = gains(model, events), priors(model, strength), masses(model, events)
    for name in NAMES:
        count, centre = prior[name]
        divisor = exposures(model, events, mass)[name] + count / centre
        model = replace(model, **{name: (getattr(model, name) * gain[name] + count) / divisor})
    out = dense.adjacency(model).sum(axis=1).T
    triggered = gain["triggered"] + model.decays * (history * out).sum(axis=0)
    decays = triggered / (gain["lag"] + (slope * out).sum(axis=0))
    reach = (events.for_each_event(events.end) - events.time).max()
    return replace(model, decays=np.maximum(decays, 1 / reach) if model.timescales > 1 else decays)
