"""What the links are worth: the gain over the same model with every source made alike."""

from typing import Any, NamedTuple

import numpy as np

from ...columns.checks import altered
from ...events import Events, scored_counts
from ...model import Model
from ...scoring.adjacency.operator import Adjacency, KernelModel
from ...scoring.likelihood import score_sequences
from ...scoring.paired import gain_over_blocks
from ...terms.roles.links import SparseLinks

LINKS_TELL = "the links tell more than that events cluster"
LINKS_TELL_NOTHING = "the links tell nothing beyond that events cluster"
_FLATTERS = (
    "these are the training events, so the figure flatters: only held-out events can show what the links tell"
)
# A single sequence is cut into stretches. More give a surer error, and longer ones are more independent.
_STRETCHES = 20
_LEAST_IN_A_STRETCH = 10  # events


class BlockScores(NamedTuple):
    """A log-likelihood, divided among independent blocks of events: sequences, or stretches of one."""

    log_likelihood: float
    scores: np.ndarray  # its independent parts
    counts: np.ndarray  # their scored events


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


def score_blocks(
    kernel_model: KernelModel, events: Events, rows: np.ndarray, threads: int, is_alone: bool
) -> BlockScores:
    """Score each sequence, or each stretch of a sequence that `is_alone` in its data."""
    is_cut = is_alone and events.n_events >= _STRETCHES * _LEAST_IN_A_STRETCH
    found = score_sequences(kernel_model, events, rows, threads, by_event=is_cut)
    if not is_cut:
        return BlockScores(found.log_likelihood, found.by_sequence, scored_counts(events))
    scores = (np.log(found.rates * found.frailties) - found.compensator_increments)[events.scored()]
    ends = np.unique(np.arange(_STRETCHES) * len(scores) // _STRETCHES)[1:]
    so_far = np.cumsum(scores)[ends - 1]
    return BlockScores(
        found.log_likelihood, np.diff([0, *so_far, found.log_likelihood]), np.diff([0, *ends, len(scores)])
    )


def paired_gain(first: BlockScores, second: BlockScores) -> tuple[float, float | None, int]:
    """The first model's gain in nats an event, its standard error, and the number of blocks with events."""
    gain = gain_over_blocks(first.scores - second.scores, first.counts)
    return gain.mean, gain.error, int(np.count_nonzero(first.counts))


def link_gain(found: BlockScores, null: BlockScores, on_training_events: bool) -> dict[str, Any]:
    """The link gain's keys of an `Evaluation`."""
    gain, error, blocks = paired_gain(found, null)
    words = _FLATTERS if on_training_events else _verdict(gain, error, blocks)
    return {"link_gain_per_event": gain, "link_gain_error": error, "link_verdict": words}


def _verdict(gain: float, error: float | None, blocks: int) -> str:
    if error is None:
        return "these events are too few to show whether the links tell anything"
    return LINKS_TELL if gain > _needed_gain(error, blocks) else LINKS_TELL_NOTHING


def _needed_gain(error: float, blocks: int) -> float:
    """The gain that counts as real: the error times about Student's 97.5% point for blocks − 1 degrees."""
    return max(error * (12.7 if blocks <= 2 else 2 + 2.3 / (blocks - 2)), 1e-6)
