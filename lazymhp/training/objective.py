"""The log-likelihood and the objective F of training/README.md, from a sweep and one pass over the tables."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import sweep as kernel
from .parameters import Parameters, zeros
from .problem import BASE_RATE_PRIOR, Problem
from .sweeping.sweeper import SweepSums


class Score(NamedTuple):
    """The log-likelihood and the objective, in nats per event, with time in the data's own unit."""

    log_likelihood: float
    objective: float


class Totals(NamedTuple):
    """Sums over all entities, in float64."""

    susceptibility: np.ndarray  # û, for each factor
    influence: np.ndarray  # Σ v
    drive: np.ndarray  # ẑ = Σ W·v
    own_drive: np.ndarray  # Σ W·v·u
    self_excitation: np.ndarray  # Σ s, for each timescale
    self_drive: float  # Σ W·s
    base_rate: float  # Σ μ
    log_susceptibility: float  # Σ p·log u
    log_influence: float  # Σ log v
    log_self_excitation: float  # Σ log s
    log_base_rate: float  # Σ p·log μ
    log_background: float  # Σ log λ of the events that nothing could trigger


class PriorCounts(NamedTuple):
    """The pseudo-counts c. Those of μ and u are still to be multiplied by the entity's share p."""

    base_rate: float
    self_excitation: float
    susceptibility: float
    influence: float


class PriorRates(NamedTuple):
    """c / θ₀ at the best centres θ₀, which is the same for every entity."""

    base_rate: float
    self_excitation: np.ndarray  # for each timescale
    susceptibility: np.ndarray  # for each factor
    influence: np.ndarray


def total_up(
    problem: Problem, parameters: Parameters, mass: np.ndarray, background_events: np.ndarray
) -> Totals:
    """Sum the parameters over the entities. `mass` is W (rows × K); `background_events` is by row."""
    shape = problem.shape
    sums = kernel.summarise(
        shape, parameters, mass, problem.share, background_events, problem.row_ranges, problem.threads
    )
    by_factor, by_timescale = sums[:, : shape.dim], sums[6, : shape.timescales]
    log_u, log_v = np.add.reduce(by_factor[4:6], axis=1).tolist()
    self_drive, base_rate, log_s, log_base_rate, log_background = np.add.reduce(sums[7:], axis=1).tolist()
    totals = by_factor[0], by_factor[1], by_factor[2], by_factor[3], by_timescale, self_drive, base_rate
    return Totals(*totals, log_u, log_v, log_s, log_base_rate, log_background)


def prior_counts(problem: Problem) -> PriorCounts:
    """Return the priors' pseudo-counts: 0.3 · a · D for μ, a / K for s, a · D / d for u, a / d for v.

    Here a is the prior strength, and there are D entities, K timescales and d factors.
    """
    strength, shape, entities = problem.settings.prior_strength, problem.shape, problem.entities
    return PriorCounts(
        base_rate=BASE_RATE_PRIOR * strength * entities,
        self_excitation=strength / shape.timescales,
        susceptibility=strength * entities / shape.dim,
        influence=strength / shape.dim,
    )


def prior_rates(problem: Problem, totals: Totals) -> PriorRates:
    """Return c / θ₀ for each kind of parameter, at the centres θ₀ that maximise the objective."""
    counts = prior_counts(problem)
    return PriorRates(
        base_rate=counts.base_rate / totals.base_rate,
        self_excitation=counts.self_excitation * problem.entities / totals.self_excitation,
        susceptibility=counts.susceptibility / totals.susceptibility,
        influence=counts.influence * problem.entities / totals.influence,
    )


def log_prior(problem: Problem, totals: Totals) -> float:
    """Return the log prior Σ c · log(θ / θ₀). Its other terms cancel at the best centres."""
    counts, entities, entropy = prior_counts(problem), problem.entities, problem.share_entropy
    base_rate = totals.log_base_rate + entropy - math.log(totals.base_rate)
    u = totals.log_susceptibility + problem.shape.dim * entropy - _log_product(totals.susceptibility)
    s = totals.log_self_excitation - entities * _log_product(totals.self_excitation / entities)
    v = totals.log_influence - entities * _log_product(totals.influence / entities)
    return float(
        counts.base_rate * base_rate
        + counts.self_excitation * s
        + counts.susceptibility * u
        + counts.influence * v
    )


def _log_product(values: np.ndarray) -> float:
    return float(np.add.reduce(np.log(values)))


def model_log_prior(problem: Problem, parameters: Parameters) -> float:
    """Return the log prior of parameters that have not been swept."""
    no_mass, no_events = zeros(parameters.self_excitation.shape), zeros(parameters.base_rate.shape)
    return log_prior(problem, total_up(problem, parameters, no_mass, no_events))


def score(problem: Problem, sweep: SweepSums, totals: Totals) -> Score:
    """Score a sweep of a model without terms. The objective adds the log prior to

    LL = Σ log λ − T · Σ μ − Σ_f (û_f · ẑ_f − Σ W·v·u) − Σ W·s
    """
    through_factors = float(np.add.reduce(totals.susceptibility * totals.drive - totals.own_drive))
    compensator = problem.scaled_time * totals.base_rate + (through_factors + totals.self_drive)
    log_rate = sweep.log_rate + totals.log_background
    log_likelihood = (log_rate - compensator) / problem.events - math.log(problem.unit)
    return Score(float(log_likelihood), float(log_likelihood + log_prior(problem, totals) / problem.events))
