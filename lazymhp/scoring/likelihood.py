"""The exact log-likelihood, and the rate of each event."""

import math
from typing import NamedTuple

import numpy as np

from ..errors import LazyMHPError
from ..events import Events
from ..kernels import exact
from ..model import Model
from ..spelling import flag
from ..system.units import describe_time
from .adjacency.operator import Adjacency, KernelModel
from .queries import sequence_batches


class Likelihood(NamedTuple):
    """The results of one exact pass: log L = Σ_i log λ_i − Σ_h ∫ Σ_x λ_x dt, with λ given the past alone."""

    # For each sequence:
    by_sequence: np.ndarray  # its log-likelihood
    background_counts: np.ndarray  # its expected background events, Σ_i background_i / λ_i
    final_frailties: np.ndarray  # E[g], given all of it
    compensator_tails: np.ndarray  # ∫ λ after its last scored event
    # For each event, and NaN for history. These are empty unless they were asked for.
    rates: np.ndarray  # λ at g = 1
    backgrounds: np.ndarray  # the background's part of that
    frailties: np.ndarray  # E[g] given the past, which multiplies both
    compensator_increments: np.ndarray  # ∫ Σ_x λ_x since the scored event before, or the window's start
    # For each batch of sequences, if asked for: the events due to each factor, then by timescale those due to
    # repeats and to sparse links.
    batch_shares: np.ndarray

    @property
    def log_likelihood(self) -> float:
        return float(self.by_sequence.sum())

    @property
    def background_events(self) -> float:
        return float(self.background_counts.sum())

    @property
    def shares(self) -> np.ndarray:
        return self.batch_shares.sum(axis=0)


def log_likelihood(model: Model, events: Events, rows: np.ndarray, threads: int) -> float:
    """The same for any number of threads. `rows` has the model's row for each of the events' entities."""
    return score_model(model, events, rows, threads).log_likelihood


def score_model(model: Model, events: Events, rows: np.ndarray, threads: int, **wanted: bool) -> Likelihood:
    """`score_sequences`, for a `Model`."""
    return score_sequences(Adjacency(model).kernel_model(), events, rows, threads, **wanted)


def score_sequences(
    model: KernelModel,
    events: Events,
    rows: np.ndarray,
    threads: int,
    *,
    by_event: bool = False,
    shares: bool = False,
) -> Likelihood:
    """One pass over the events. The model needs the rows of only those entities that act.

    Raises an error that names the cause if the likelihood is not finite.
    """
    batches, share_count = sequence_batches(events.offsets), model.influence.shape[1] + 2 * len(model.decays)
    found = Likelihood._make(
        [
            *np.zeros((4, events.n_sequences)),
            *(np.empty(events.n_events * by_event) for _ in range(4)),
            np.zeros((len(batches) - 1, share_count * shares)),
        ]
    )
    exact.score_sequences(model, events, rows, model.terms.classes_of(events), batches, threads, found)
    with np.errstate(over="ignore", invalid="ignore"):
        if math.isfinite(found.log_likelihood):
            return found
    if not by_event:  # the rates tell which event is impossible
        score_sequences(model, events, rows, threads, by_event=True)
    raise _not_finite(events, found.rates)


def _not_finite(events: Events, rates: np.ndarray) -> LazyMHPError:
    if not (rates <= 0).any():
        return LazyMHPError(
            f"{events.source}: the likelihood overflows. "
            "Check the model's rates and weights, and that the times are in its unit."
        )
    event = int(np.argmax(rates <= 0))
    entity = events.entity_names[events.entity[event]].as_py()
    sequence = events.sequence_names[int(np.searchsorted(events.offsets, event, "right")) - 1].as_py()
    return LazyMHPError(
        f"{events.source}: the model gives a rate of zero to {entity!r} in sequence {sequence!r} at "
        f"{describe_time(events.time[event], events.dates)}, so it holds that event impossible. "
        f"Give the entity a positive `base_rate`, or train with a positive {flag('prior_strength')}."
    )
