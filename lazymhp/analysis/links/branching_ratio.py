"""The branching ratio to report: how many events one event triggers directly."""

import numpy as np

from ...events import Events
from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ...scoring.alignment import Aligned
from ...scoring.likelihood import score_model
from ...scoring.stability import spectral_radius
from ...terms.roles.target_multiplier import Frailty


def is_spectral_radius(model: Model) -> bool:
    """Whether the model's branching ratio is its spectral radius, and so needs no events.

    It is not with a risk set, where A overstates the children because targets drop out, nor with a frailty,
    where A holds for a sequence with g = 1 and most events are in busier ones.
    """
    return not (model.terms.risk_set or model.terms.all_of(Frailty))


def branching_ratio(model: Model, aligned: Aligned, threads: int) -> float:
    """The spectral radius, or else the mean number of direct children of an observed event:

        Σ_k (expected events triggered on timescale k) / Σ_j W[j,k]

    W[j,k] is the part of event j's kernel k inside its window, so children that come after a window's end
    are allowed for. The second form describes the `aligned` events, as things stood in their sequences.
    """
    if is_spectral_radius(model):
        return spectral_radius(Adjacency(model))
    triggered = triggered_by_timescale(model, aligned, threads)
    masses = np.array([kernel_masses(aligned.events, decay).sum() for decay in model.decays])
    return float(np.sum(triggered[masses > 0] / masses[masses > 0]))


def triggered_by_timescale(model: Model, aligned: Aligned, threads: int) -> np.ndarray:
    """The expected number of the scored events that were triggered on each timescale."""
    shares = score_model(model, aligned.events, aligned.rows, threads, shares=True).shares
    by_factor, repeats, links = np.split(shares, [model.dim, model.dim + model.timescales])
    return np.bincount(model.factor_timescale, by_factor, model.timescales) + repeats + links


def kernel_masses(events: Events, decay: float) -> np.ndarray:
    """For each event j, W[j] = exp(−β · max(start − t_j, 0)) − exp(−β (end − t_j))."""
    entry = np.maximum(events.for_each_event(events.start), events.time)
    inside = -np.expm1(-decay * (events.for_each_event(events.end) - entry))
    return np.exp(-decay * (entry - events.time)) * inside
