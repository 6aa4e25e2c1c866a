"""Where a model says that its events come from, without the events at hand."""

from typing import NamedTuple

import numpy as np

from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ...scoring.stability import cascade_events


class Shares(NamedTuple):
    """Fractions of all events, which add up to one."""

    background: float
    factors: np.ndarray  # d: triggered by another entity, through each factor
    repeats: np.ndarray  # K: triggered by the same entity, on each timescale


def event_shares(model: Model) -> Shares | None:
    """Of the training events if the model records them, else of a process that has run for ever.

    None if neither is defined: the model records nothing, and is unstable or has no base rate.
    """
    adjacency, background = Adjacency(model), float(model.base_rate.sum())
    activity: np.ndarray | None = model.event_counts
    if activity is not None and model.observed_time and background * model.observed_time < activity.sum():
        background *= model.observed_time
    else:
        # Long-run rates solve r = μ + A r, which is the cascade's equation with the two sides exchanged.
        activity = cascade_events(adjacency.transposed(), model.base_rate)
        if activity is None or background == 0:
            return None
    background /= float(activity.sum())
    factors = np.sum([activity[rows] @ triggered for rows, triggered in adjacency.by_factor()], axis=0)
    repeats = activity @ model.self_excitation
    # Windows end before some children come, so the counts overstate them. The background is not affected.
    triggered = factors.sum() + repeats.sum()
    if triggered == 0:
        return Shares(1.0, factors, repeats)
    return Shares(background, factors * (1 - background) / triggered, repeats * (1 - background) / triggered)
