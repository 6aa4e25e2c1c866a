"""The time-rescaling test: on the clock of a true model's compensator, events are a unit Poisson process."""

from typing import NamedTuple

import numpy as np

from ..errors import warn
from ..events import Events
from ..kernels import exact
from ..model import Model
from ..scoring.adjacency.operator import Adjacency
from ..scoring.alignment import Aligned


class Fit(NamedTuple):
    ks_statistic: float
    ks_p_value: float
    tied_share: float


def rescaled_gaps(model: Model, aligned: Aligned) -> np.ndarray:
    """One for each scored event, in order. They are Exponential(1) if the model is true.

    The sequences are joined end to end, since cutting the last gap of each would favour short gaps.
    """
    process = Adjacency(model).process()
    return exact.compensator_gaps(process, aligned.events, aligned.rows, model.base_rate.sum())


def check_fit(gaps: np.ndarray, events: Events) -> Fit:
    """The Kolmogorov–Smirnov test of at least one rescaled gap of these events."""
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


def is_tied(events: Events) -> np.ndarray:
    """True for each event at the same instant as the one before it in its sequence."""
    tied = np.zeros(events.n_events + 1, bool)
    np.equal(events.time[1:], events.time[:-1], out=tied[1 : events.n_events])
    tied[events.offsets] = False
    return tied[:-1]
