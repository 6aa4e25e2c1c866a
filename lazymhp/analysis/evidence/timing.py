"""The second test of a link: whether the timing of the events supports it, and which of its ends leads."""

from typing import NamedTuple

import numpy as np

from ...columns.arrays import stable_order
from ...kernels import timing as kernel
from ...scoring.adjacency.operator import Adjacency
from ...scoring.adjacency.strongest import Links
from ...scoring.alignment import Aligned
from ..shares import allows_for_trends, delay_shares, describe_delay
from .weight_test import has_few_entities

# Entities are permuted within blocks. Short ones keep an entity that tends to come early from seeming to
# lead. But a link shows only among other events, and within a few delays.
_LEAST_EVENTS = 24
_LEAST_DELAYS = 3
# A test needs many blocks. So small data gets shorter ones, to make this many, but none under these events.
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


def timing_p_values(
    adjacency: Adjacency, aligned: Aligned, links: Links, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the one-sided p-values of each link's timing and of its direction. README.md derives them.

    Both entities of a link must act in the events.
    """
    model, events = adjacency.model, aligned.events
    decays = model.decays * (1 if allows_for_trends(model) else _SHARPENING)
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
    mixes = adjacency.weights_by_timescale(links.target, links.source)
    mixes /= mixes.sum(axis=1, keepdims=True)

    def p_values(pair_sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means = np.maximum(pair_sums[:, :-1], 0) / np.maximum(pair_sums[:, -1:], 1)
        data = TimingData(decays, firsts, block, time, is_scored, means)
        return _p_values(
            *kernel.timing_sums(data, number[links.target], number[links.source], mixes, threads).T
        )

    timing, direction = p_values(of_all - of_repeats)
    # Among few entities, mutual links show only beside an entity's own pairs. So two tests share the level.
    if has_few_entities(aligned):
        timing = np.minimum(2 * np.minimum(timing, p_values(of_all)[0]), 1)
    return timing, direction


def _p_values(
    forward: np.ndarray,
    expected: np.ndarray,
    backward: np.ndarray,
    excess_squares: np.ndarray,
    lead_squares: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """From the sums over blocks of F, E, B, (F − E)² and (F − B)²:

    timing    = P(Poisson(ΣE / φ) ≥ ΣF / φ),    with the dispersion φ = Σ (F − E)² / ΣF
    direction = P(Normal(0, 1) ≥ Σ (F − B) / √Σ (F − B)²)
    """
    from scipy.special import gammainc, ndtr

    dispersion = (excess_squares + 1e-18) / np.maximum(forward, 1e-9)
    timing = np.where(forward > expected + 1e-9, gammainc(forward / dispersion, expected / dispersion), 1.0)
    return timing, ndtr((backward - forward) / np.sqrt(lead_squares + 1e-18))
