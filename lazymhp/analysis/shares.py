"""Where a model says that its events come from, without the events at hand."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..model import Model, recorded
from ..scoring.adjacency.operator import Adjacency
from ..scoring.stability import cascade_events

_BISECTIONS = 64  # of the logarithm, which reach the precision of float64 for any decays


class Shares(NamedTuple):
    """Fractions of all events, which add up to one."""

    background: float
    factors: np.ndarray  # d: triggered by another entity, through each factor
    repeats: np.ndarray  # K: triggered by the same entity, on each timescale
    links: np.ndarray  # K: triggered through the sparse links

    def by_timescale(self, model: Model) -> np.ndarray:
        return np.bincount(model.factor_timescale, self.factors, model.timescales) + self.repeats + self.links


def triggered_share(model: Model) -> float | None:
    """The share of the training events that were triggered, or None if the model does not tell.

    Without terms it is 1 − Σ μ · observed time / events, as a fit expects as many background events as it
    finds.
    """
    if (share := recorded(model.metadata, "triggered_share")) is not None and 0 <= share <= 1:
        return share
    if model.terms or model.event_counts is None or not (model.observed_time and model.event_counts.any()):
        return None
    return max(0.0, 1 - float(model.base_rate.sum()) * model.observed_time / int(model.event_counts.sum()))


def describe_triggered(share: float) -> str:
    return f"{share:.1%} of the training events; this measures clustering, not influence"


def has_sought_terms(model: Model) -> bool:
    """Whether `--terms auto` tried the terms that the model lacks, and found no need for them."""
    is_auto = recorded(model.metadata, "choice", "asked", "terms", kind=str) == "auto"
    return is_auto and "gains" in model.metadata["choice"]


def allows_for_trends(model: Model) -> bool:
    """Whether the model has a background term, or was found to need none."""
    return bool(model.terms.backgrounds) or has_sought_terms(model)


def describe_terms(model: Model) -> dict[str, Any]:
    links = model.terms.links
    return {
        "terms": list(model.terms),
        "triggered_share": triggered_share(model),
        "pairs": len(links) if links else 0,
    }


def delay_shares(model: Model) -> list[float] | None:
    """Each timescale's part of the triggered events, if there are several."""
    if model.timescales == 1 or (shares := event_shares(model)) is None:
        return None
    parts = shares.by_timescale(model)
    return (parts / parts.sum()).tolist() if parts.any() else None


def describe_delay(decays: np.ndarray, shares: list[float] | None) -> dict[str, float | None]:
    """The `mean_delay` and the `median_delay` from an event to one that it triggers, over all timescales.

    `shares` are those of `delay_shares`. The median t solves Σ_k share_k · exp(−β_k t) = 1/2. Unlike the
    mean, it hardly moves for a slow timescale with a small share. Both are None if the shares are unknown.
    """
    if shares is None and len(decays) > 1:
        return {"mean_delay": None, "median_delay": None}
    weights = np.array(shares or [1.0])
    low, high = math.log(2) / float(decays.max()), math.log(2) / float(decays.min())
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if weights @ np.exp(-decays * middle) > 0.5 else (low, middle)
    return {"mean_delay": float(weights @ (1 / decays)), "median_delay": high}


def event_shares(model: Model) -> Shares | None:
    """Divide events among their causes: the training events if they are recorded, else those of the long run.

    Returns None if neither is defined: the model records nothing, and is unstable or has no base rate.
    """
    adjacency, background = Adjacency(model), float(model.base_rate.sum())
    activity: np.ndarray | None = model.event_counts
    share = triggered_share(model) if model.terms else None
    if activity is not None and activity.any() and share is not None:
        background = (1 - share) * float(activity.sum())
    elif activity is not None and model.observed_time and background * model.observed_time < activity.sum():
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
    links = activity[adjacency.sparse.sources] @ adjacency.sparse.weights
    triggered = factors.sum() + repeats.sum() + links.sum()
    if triggered == 0:
        return Shares(1.0, factors, repeats, links)
    return Shares(background, *(part * (1 - background) / triggered for part in (factors, repeats, links)))
