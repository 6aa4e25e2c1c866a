"""The second test of a link: whether the timing of the events supports it, and which of its ends leads."""

from typing import NamedTuple

import numpy as np

from ...columns.arrays import stable_order
from ...events import scored_counts
from ...kernels import timing as kernel
from ...scoring.adjacency.operator import Adjacency
from ...scoring.adjacency.strongest import Links
from ...scoring.alignment import Aligned
from ..links.shares import delay_shares, describe_delay, has_sought_terms

# Entities are permuted within blocks. Short ones keep an entity that tends to come early from seeming to lead.
# But a link shows only among other events, and within a few delays.
_LEAST_EVENTS = 24
_LEAST_DELAYS = 3
# A score cannot exceed the root of the number of blocks. So small data has so many, down to these events in each.
_WANTED_BLOCKS = 100
_LEAST_EVENTS_IF_FEW = 8
# A model without a background takes trends for slow triggering. Closeness then fades so many times as fast as
# its kernels, since a trend is smooth at short lags and influence is not. That costs weak links some power.
_SHARPENING = 3


class TimingData(NamedTuple):
    """What kernels/timing.pyx reads. The N events are sorted by entity, and lie in B blocks."""

    decays: np.ndarray  # K
    firsts: np.ndarray  # entity x has the events `firsts[x]:firsts[x + 1]`
    block: np.ndarray  # N
    time: np.ndarray  # N
    is_scored: np.ndarray  # N
    mean_closeness: np.ndarray  # B × K: over the block's ordered pairs of events


class TimingScores(NamedTuple):
    """For each link, Σ_b d_b / √(Σ_b d_b²) over the blocks, where d_b has a mean of 0 in a placebo.

    F_b is the sum of exp(−β · lag) over the pairs of the link's events in which the source is first.
    """

    timing: np.ndarray  # d_b is F_b less its mean over the permutations of the block's entities
    direction: np.ndarray  # d_b is F_b less the same sum with the target first
    timing_with_repeats: np.ndarray | None  # as `timing`, but that mean counts an entity's own pairs too


def timing_scores(
    adjacency: Adjacency, aligned: Aligned, links: Links, threads: int, with_repeats: bool
) -> TimingScores:
    """Score links whose two entities both act in the events. README.md derives the scores."""
    model, events = adjacency.model, aligned.events
    decays = model.decays * (1 if model.terms.backgrounds or has_sought_terms(model) else _SHARPENING)
    shares = delay_shares(model) or [1 / len(decays)] * len(decays)
    least_time = _LEAST_DELAYS * (describe_delay(decays, shares)["median_delay"] or 0)
    least_events = min(_LEAST_EVENTS, max(events.n_events // _WANTED_BLOCKS, _LEAST_EVENTS_IF_FEW))
    block = kernel.cut_blocks(events.time, events.offsets, least_events, least_time)
    blocks, columns = int(block[-1]) + 1, (block, events.time, events.scored())
    of_all = kernel.sum_over_pairs(*columns, events.offsets, decays, blocks)
    order = stable_order(events.entity)
    block, time, is_scored = (column[order] for column in columns)
    del order, columns
    firsts = np.append(0, np.cumsum(np.bincount(events.entity, None, len(aligned.rows))))
    of_repeats = kernel.sum_over_pairs(block, time, is_scored, firsts, decays, blocks)

    number = np.zeros(adjacency.size, np.int32)
    number[aligned.rows] = np.arange(len(aligned.rows))
    mixes = adjacency.weights_by_timescale(links.target, links.source) / links.weight[:, None]

    def scores(pair_sums: np.ndarray) -> np.ndarray:
        means = np.maximum(pair_sums[:, :-1], 0) / np.maximum(pair_sums[:, -1:], 1)
        data = TimingData(decays, firsts, block, time, is_scored, means)
        sums = kernel.timing_sums(data, number[links.target], number[links.source], mixes, threads)
        return (sums[:, ::2] / np.sqrt(sums[:, 1::2] + 1e-18)).T

    timing, direction = scores(of_all - of_repeats)
    return TimingScores(timing, direction, scores(of_all)[0] if with_repeats else None)
