"""The time-rescaling test: on the clock of a true model's compensator, events are a unit Poisson process."""

from typing import NamedTuple

import numpy as np

from ..errors import warn
from ..events import Events, is_tied
from ..kernels import exact
from ..model import Model
from ..scoring.adjacency.operator import Adjacency
from ..scoring.alignment import Aligned
from ..scoring.course import follow


class Fit(NamedTuple):
    ks_statistic: float
    ks_p_value: float
    tied_share: float


def rescaled_gaps(model: Model, aligned: Aligned) -> np.ndarray:
    """One for each scored event, in order. They are Exponential(1) if the model is true.

    The sequences are joined end to end, since cutting the last gap of each would favour short gaps.
    """
    process = Adjacency(model).process()
    if not model.terms:
        return exact.compensator_gaps(process, aligned.events, aligned.rows, model.base_rate.sum())
    events, course = aligned.events, follow(process, aligned.events, aligned.rows, 1)
    scored = events.scored()
    # Each window is cut into stretches: one up to each scored event, and one after the last.
    ends = np.append(0, np.cumsum(scored))[events.offsets]
    spent = np.insert(course.spent[scored], ends[1:], course.totals)
    seen = np.arange(len(spent)) - np.repeat(ends[:-1] + np.arange(events.n_sequences), np.diff(ends) + 1)
    before = np.where(seen > 0, np.roll(spent, 1), 0)
    stretches = np.maximum(spent - before, 0)
    if model.terms.sizes:
        stretches = model.terms.sizes.integral(seen, before, stretches)
    is_event = np.insert(np.ones(ends[-1], bool), ends[1:], False)
    return np.bincount(np.cumsum(is_event) - is_event, stretches)[: ends[-1]]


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
