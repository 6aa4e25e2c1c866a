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


def random_start(problem: Problem) -> Parameters:
    """Draw the starting parameters from the seed and the entities' names.

    Each factor is led by one of the most active entities, and has small random weights for the others.
    """
    shape, rows = problem.shape, slice(problem.entities)
    start, share = new_parameters(shape, problem.entities), problem.share[rows]
    keys = problem.name_keys(problem.settings.seed)
    kernel.draw_rows(shape, start.susceptibility, keys, share, 0, 1, problem.threads)
    v_scale = np.full(problem.entities, 0.5 / shape.dim / 4, np.float32)
    kernel.draw_rows(shape, start.influence, keys, v_scale, 1, 4, problem.threads)
    # Two busy sources that come to share a factor seldom part again, so each of the busiest is given its own.
    leaders = np.arange(min(shape.dim, problem.entities))
    start.influence[leaders, leaders] += _WARM_UP_INFLUENCE if problem.has_warm_up else LEADER_INFLUENCE
    start.self_excitation[rows] = START_REPEATS / shape.timescales
    start.base_rate[rows] = START_BACKGROUND * share
    start.decays = first_decays(problem)
    return with_terms(start, problem.terms)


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
