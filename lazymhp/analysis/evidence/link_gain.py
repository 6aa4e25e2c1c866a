"""What the links are worth: the gain over the same model with every source made alike, and how much of that
gain needs the order of the events.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ...columns.arrays import group_sums, hash_names
from ...columns.checks import altered
from ...errors import LazyMHPError
from ...events import Events, scored_counts
from ...model import Model
from ...scoring.adjacency.operator import Adjacency, KernelModel
from ...scoring.likelihood import score_sequences
from ...scoring.paired import gain_over_blocks
from ...terms.roles.links import SparseLinks
from .blocks import LEAST_IN_A_STRETCH, block_of_each_event, block_offsets, permuted

LINKS_TELL = "the links tell more than that events cluster: the order of events carries information"
ORDER_TELLS_NOTHING = "entities share sequences, but their order tells nothing"
LINKS_TELL_NOTHING = "the links tell nothing beyond that events cluster"
_FLATTERS = (
    "these are the training events, so the figure flatters: only held-out events can show what the links tell"
)
# Fewer sequences are cut into stretches. More give a surer error, and longer ones are more independent.
STRETCHES = 20
# A gain must be as clear as so many errors of a normal mean. Chance passes the first once in 40 times, and
# the second, on which the claim of influence rests, once in 1,000.
_LINK_ERRORS = 1.96
_TIMING_ERRORS = 3.09
# The permuted copies have about so many events in all. More would cost time and hardly change the error.
_PERMUTED_EVENTS = 500_000
_PERMUTED_SEQUENCES = 2000  # at least, since the error comes from the differences between them
_MOST_COPIES = 4


class BlockScores(NamedTuple):
    """A log-likelihood, divided among independent blocks of events: sequences, or stretches of one."""

    log_likelihood: float
    scores: np.ndarray  # its independent parts
    counts: np.ndarray  # their scored events

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        totals, scores, counts = zip(*parts, strict=True)
        return cls(sum(totals), np.concatenate(scores), np.concatenate(counts))


class Placebos(NamedTuple):
    """How some events are divided and permuted. A part of them, on a worker, is treated as it is in the
    whole.
    """

    stretches: int  # of each sequence that is long enough
    share: float  # of the sequences, chosen by their names, are permuted
    copies: int
    seed: int

    @classmethod
    def of(cls, events: int, sequences: int, seed: int) -> Self:
        share = min(1.0, max(_PERMUTED_EVENTS / max(events, 1), _PERMUTED_SEQUENCES / max(sequences, 1)))
        copies = min(max(_PERMUTED_EVENTS // max(events, 1), 1), _MOST_COPIES)
        return cls(math.ceil(STRETCHES / max(sequences, 1)), share, copies, seed)


def null_model(model: Model) -> Model:
    """The model with every source made alike: A⁰_k[x,y] = Σ_{z ≠ x} (A + S)_k[x,z] · n_z / Σ_{z ≠ x} n_z.

    n is the training events, so each entity gets as many events from the others as before. Self-excitation
    and the terms other than the sparse links stay.
    """
    counts = np.ones(model.n_entities) if model.event_counts is None else model.event_counts + 1e-3
    activity = np.repeat(counts[:, None], model.timescales, axis=1)
    usual = Adjacency(model).received(activity) / np.maximum(counts.sum() - activity, 1e-300)
    return altered(
        model,
        susceptibility=usual,
        influence=np.ones_like(usual),
        factor_timescale=np.arange(model.timescales, dtype=np.int32),
        terms=model.terms.without(SparseLinks),
    )


def _stretches(events: Events, stretches: int) -> np.ndarray:
    return np.where(scored_counts(events) >= stretches * LEAST_IN_A_STRETCH, stretches, 1)


def score_blocks(
    kernel_model: KernelModel, events: Events, rows: np.ndarray, threads: int, stretches: int
) -> BlockScores:
    """Score each sequence, or each of so many `stretches` of a sequence that is long enough."""
    parts = _stretches(events, stretches)
    is_cut = bool(parts.max(initial=1) > 1)
    found = score_sequences(kernel_model, events, rows, threads, by_event=is_cut)
    if not is_cut:
        return BlockScores(found.log_likelihood, found.by_sequence, scored_counts(events))
    scored = events.scored()
    block = block_of_each_event(block_offsets(events, parts))[scored]
    by_event = (np.log(found.rates * found.frailties) - found.compensator_increments)[scored]
    scores = group_sums(block, by_event, parts.sum())
    scores[np.cumsum(parts) - 1] -= found.compensator_tails
    return BlockScores(found.log_likelihood, scores, np.bincount(block, None, len(scores)))


def score_with_placebos(
    kernel_model: KernelModel, events: Events, rows: np.ndarray, threads: int, placebos: Placebos
) -> tuple[BlockScores, BlockScores]:
    """Return the scores of all blocks, and what some blocks score above their permuted copies.

    The second are NaN if the model holds a permuted event impossible.
    """
    found = score_blocks(kernel_model, events, rows, threads, placebos.stretches)
    is_chosen = hash_names(events.sequence_names, placebos.seed) / 2.0**64 <= placebos.share
    in_chosen = np.repeat(is_chosen, _stretches(events, placebos.stretches))
    above = found.scores[in_chosen]
    if not is_chosen.all():
        rows = rows[np.bincount(events.entity[events.for_each_event(is_chosen)], None, len(rows)) > 0]
        events = events.select(sequences=is_chosen)
    offsets = block_offsets(events, _stretches(events, placebos.stretches))
    try:
        for copy in range(placebos.copies if events.n_events else 0):
            placebo = permuted(events, offsets, placebos.seed + copy + 1)
            above -= (
                score_blocks(kernel_model, placebo, rows, threads, placebos.stretches).scores
                / placebos.copies
            )
    except LazyMHPError:
        above[:] = np.nan
    above *= events.n_events > 0
    return found, BlockScores(float(above.sum()), above, found.counts[in_chosen])


def paired_gain(first: BlockScores, second: BlockScores) -> tuple[float, float | None, int]:
    """The first model's gain in nats an event, its standard error, and the number of blocks with events."""
    gain = gain_over_blocks(first.scores - second.scores, first.counts)
    return gain.mean, gain.error, int(np.count_nonzero(first.counts))


def link_gain(
    found: tuple[BlockScores, BlockScores], null: tuple[BlockScores, BlockScores], on_training_events: bool
) -> dict[str, Any]:
    """The gains and the verdict of an `Evaluation`, from `score_with_placebos` of both models."""
    links = paired_gain(found[0], null[0])
    has_placebos = found[1].counts.any() and math.isfinite(found[1].log_likelihood - null[1].log_likelihood)
    timing = paired_gain(found[1], null[1]) if has_placebos else (None, None, 0)
    if on_training_events:
        verdict = _FLATTERS
    elif links[1] is not None and not _is_clear(*links, _LINK_ERRORS):
        verdict = LINKS_TELL_NOTHING
    elif timing[0] is None or timing[1] is None:
        verdict = "these events are too few to show whether the links tell anything"
    else:
        # In a placebo any weights give a mean of 0. These keep one huge cascade from deciding the error.
        roots = np.sqrt(found[1].counts)
        weighted = gain_over_blocks((found[1].scores - null[1].scores) / np.maximum(roots, 1), roots)
        is_clear = timing[0] > 0 and _is_clear(*weighted, timing[2], _TIMING_ERRORS)
        verdict = LINKS_TELL if is_clear else ORDER_TELLS_NOTHING
    return {
        "link_gain_per_event": links[0],
        "link_gain_error": links[1],
        "link_verdict": verdict,
        "timing_gain_per_event": timing[0],
        "timing_gain_error": timing[1],
    }


def _is_clear(gain: float | None, error: float | None, blocks: int, errors: float) -> bool:
    """Whether gain > t · error, where t is Student's point for the tail beyond z normal `errors`.

    With ν = blocks − 1, Wallace's approximation is t² = ν · (exp((z · (8ν + 3) / (8ν + 1))² / ν) − 1).
    """
    if gain is None or error is None:
        return False
    freedom = blocks - 1
    point = math.sqrt(freedom * math.expm1((errors * (8 * freedom + 3) / (8 * freedom + 1)) ** 2 / freedom))
    return gain > max(point * error, 1e-6)
