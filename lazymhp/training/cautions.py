"""Warnings of a fit whose data cannot answer the question."""

import numpy as np

from ..errors import LazyMHPError, warn
from ..model import Model
from ..scoring.adjacency.operator import Adjacency
from ..scoring.stability import is_unstable
from ..spelling import flag
from ..system.units import describe_duration
from .data_summary import DataSummary

_MOST_FACTORS_FOR_STABILITY = 2048  # the test takes dim² of memory and dim³ of time
_LEAST_WEIGHT = 0.05  # children an event, below which it does not matter how they are counted


def observed_share(model: Model, summary: DataSummary) -> float | None:
    """Estimate the share of the triggered events that could fall inside the windows, or None if most can.

    For an event placed uniformly in a window of length L, timescale k shows 1 − (1 − exp(−β_k L)) / (β_k L)
    of its kernel. The shares are averaged with each timescale's children per event as the weights.
    """
    reach = model.decays * summary.longest_reach
    shown = 1 + np.expm1(-reach) / np.maximum(reach, 1e-300)  # for an event anywhere in the longest window
    if len(summary.gaps) == 0 or shown.min() >= 0.5 or model.event_counts is None:
        return None
    weights = model.event_counts @ Adjacency(model).offspring() / summary.events
    share = float(weights @ shown / max(weights.sum(), 1e-300))
    return share if share < 0.5 and weights.sum() > _LEAST_WEIGHT else None


def warn_about_fit(model: Model, summary: DataSummary) -> None:
    """Warn if nothing could trigger anything, the delays outlast the windows, or the model is unstable."""
    source, share = summary.source, model.metadata.get("observed_share")
    if len(summary.gaps) == 0:
        warn(
            f"{source}: no event has an earlier one in its sequence, so only the base rates mean "
            "anything. Check the sequence and time columns."
        )
        return
    summary.pitfalls.warn(source)
    if share is not None:
        delay = describe_duration(1 / model.decays.min(), model.time_unit)
        reach = describe_duration(summary.longest_reach, model.time_unit)
        warn(
            f"{source}: a mean delay of {delay} is too long for windows of at most {reach}, so the weights "
            f"are extrapolated: only {share:.1%} of them could show in the data. Such a delay often stands "
            f"for a trend or for unequal sequences. Use longer windows, {flag('terms', 'auto')}, or a "
            f"shorter delay with {flag('decay')}."
        )
    elif _is_known_unstable(model):
        warn(
            "the model is unstable (its spectral radius is 1 or more): its scores and links hold, but its "
            "cascades can grow without end, so `simulate` and `forecast` may stop at their cap."
        )


def _is_known_unstable(model: Model) -> bool:
    """Test for instability where that is cheap. Errors are ignored: a warning must not cost the model."""
    is_tested = not model.terms.risk_set and model.dim <= _MOST_FACTORS_FOR_STABILITY
    try:
        return is_tested and is_unstable(Adjacency(model))
    except (MemoryError, LazyMHPError):
        return False
