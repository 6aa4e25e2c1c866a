"""Where a fit starts."""

import numpy as np

from ..kernels import sweep as kernel
from ..terms.combination import Terms
from .parameters import Parameters, new_parameters
from .problem import Problem

# Rough guesses for a start, of which the first epochs leave little.
START_BACKGROUND = 0.4  # share of the events
START_REPEATS = 0.1  # children of an event by self-excitation, on all timescales together
LEADER_INFLUENCE = 30.0  # enough that the first sweep hands a leader all the events that follow it
_WARM_UP_INFLUENCE = 350.0

# A search has a seed of its own, for its split and its trials' starts, so that the data alone decide it.
SEARCH_SEED = 0
# The final fit starts as the trials did, with this share of the noise drawn from its own seed. EM amplifies
# that share: on `twitter`, two wholly different starts disagree on about a third of the passing links.
_OWN_NOISE = 1e-4


def random_start(problem: Problem) -> Parameters:
    """Draw the starting parameters from the seed and the entities' names.

    Each factor is led by one of the most active entities, and has small random weights for the others.
    """
    shape, rows = problem.shape, slice(problem.entities)
    seed, share = problem.settings.seed, problem.share[rows]
    follows_search = problem.choice is not None and "decays" in problem.choice
    start = _random_factors(problem, SEARCH_SEED if follows_search else seed)
    if follows_search and seed != SEARCH_SEED:
        own = _random_factors(problem, seed)
        for table, other in ((start.susceptibility, own.susceptibility), (start.influence, own.influence)):
            other -= table
            other *= np.float32(_OWN_NOISE)
            table += other
    # Two busy sources that come to share a factor seldom part again, so each of the busiest is given its own.
    leaders = np.arange(min(shape.dim, problem.entities))
    start.influence[leaders, leaders] += _WARM_UP_INFLUENCE if problem.has_warm_up else LEADER_INFLUENCE
    start.self_excitation[rows] = START_REPEATS / shape.timescales
    start.base_rate[rows] = START_BACKGROUND * share
    start.decays = first_decays(problem)
    return with_terms(start, problem.terms)


def _random_factors(problem: Problem, seed: int) -> Parameters:
    shape, keys = problem.shape, problem.name_keys(seed)
    drawn, share = new_parameters(shape, problem.entities), problem.share[: problem.entities]
    kernel.draw_rows(shape, drawn.susceptibility, keys, share, 0, 1, problem.threads)
    v_scale = np.full(problem.entities, 0.5 / shape.dim / 4, np.float32)
    kernel.draw_rows(shape, drawn.influence, keys, v_scale, 1, 4, problem.threads)
    return drawn


def with_terms(start: Parameters, terms: Terms) -> Parameters:
    """Attach the terms to a start. Under a risk set, this also turns the self-excitation off."""
    start.terms = terms
    if terms.risk_set:  # at the floor, the prior holds s there
        start.self_excitation[start.self_excitation > 0] = kernel.PARAMETER_RANGE[0]
    return start


def first_decays(problem: Problem) -> np.ndarray:
    """Return the starting decays, of shape (timescales,), in the fit's own time unit.

    Unless they are fixed or were chosen already, each is 1 / (a quantile of the gaps between successive
    events).
    """
    if problem.fixed_decays is not None:
        return problem.fixed_decays.copy()
    if problem.choice and "decays" in problem.choice:  # the local optimum that was judged
        return np.clip(np.array(problem.choice["decays"]) * problem.unit, *problem.decay_range)
    timescales, gaps = problem.shape.timescales, np.sort(problem.summary.gaps)
    if len(gaps) == 0:
        gaps = np.array([problem.summary.observed_time / problem.summary.n_sequences])
    levels = np.linspace(0.25, 0.95, timescales) if timescales > 1 else np.array([0.75])
    delays = np.interp(levels * (len(gaps) - 1), np.arange(len(gaps)), gaps)
    # Rounded times can give the same quantile twice, and equal timescales would be slow to part.
    spacing = min(1.5, 1e6 ** (1 / timescales))
    for k in range(1, timescales):
        delays[k] = max(delays[k], spacing * delays[k - 1])
    return np.clip(problem.unit / delays, *problem.decay_range)
