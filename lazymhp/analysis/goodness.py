"""The time-rescaling test: on the clock of a true model's compensator, events are a unit Poisson process."""

from typing import NamedTuple

import numpy as np

from ..errors import warn
from ..events import Events, is_tied, scored_counts
from ..model import Model
from ..scoring.alignment import Aligned
from ..scoring.likelihood import score_model


class Fit(NamedTuple):
    ks_statistic: float
    ks_p_value: float
    tied_share: float


def rescaled_gaps(model: Model, aligned: Aligned, threads: int = 1) -> np.ndarray:
    """The growth of the compensator up to each scored event. These are Exponential(1) if the model is true.

    The sequences are joined end to end, since cutting the last gap of each would favour short gaps.
    """
    events, scored = aligned.events, aligned.events.scored()
    found = score_model(model, events, aligned.rows, threads, by_event=True)
    gaps = found.compensator_increments[scored]
    # What follows a window's last event belongs to the gap of the next scored event, if there is one.
    following = np.cumsum(scored_counts(events))
    return gaps + np.bincount(following, found.compensator_tails, len(gaps) + 1)[:-1]


def check_fit(gaps: np.ndarray, events: Events) -> Fit:
    """Test the rescaled gaps against Exponential(1): the statistic is max |their ECDF − (1 − exp(−gap))|."""
    from scipy.stats import kstwo

    excess = -np.expm1(-np.sort(gaps))
    excess -= np.arange(len(gaps)) / len(gaps)
    statistic = float(max(excess.max(), 1 / len(gaps) - excess.min()))
    tied = int(np.count_nonzero(is_tied(events) & events.scored())) / len(gaps)
    if tied:
        warn(
            f"{events.source}: {100 * tied:.3g}% of the events have the same time as the one before. "
            "The model expects no ties, so they alone keep the fit test's statistic at that share or above."
        )
    return Fit(statistic, float(kstwo.sf(statistic, len(gaps))), tied)
