"""Which of a model's timescales do work of their own."""

from collections.abc import Sequence

import numpy as np

# These only propose a simpler model, which held-out events can refuse.
_IDLE_SHARE = 0.01  # of the triggered events
_LEAST_RATIO = 2.0  # of two mean delays: a mix of closer exponentials is hard to tell from a single one


def distinct_decays(decays: Sequence[float], triggered: Sequence[float]) -> list[float]:
    """Drop the idle timescales, and merge those that are nearly equal. Returns their decays, fastest first.

    `triggered` has the events due to each timescale. A merged one keeps the mean delay of those events.
    """
    order = np.argsort(decays)[::-1]
    delays, events = 1 / np.array(decays)[order], np.array(triggered)[order] + 1e-9
    is_used = events >= min(_IDLE_SHARE * events.sum(), events.max())
    groups: list[list[int]] = []
    for k in np.flatnonzero(is_used).tolist():
        if groups and delays[k] < _LEAST_RATIO * delays[groups[-1][0]]:
            groups[-1].append(k)
        else:
            groups.append([k])
    return [1 / float(np.average(delays[group], weights=events[group])) for group in groups]
