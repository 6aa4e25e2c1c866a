"""The exact log-likelihood, and the rate of each event."""

import math
from typing import NamedTuple

import numpy as np

from ..columns.arrays import group_sums
from ..errors import LazyMHPError
from ..events import Events, is_tied
from ..kernels import exact
from ..model import Model
from ..spelling import flag
from ..system.units import describe_time
from .adjacency.operator import Adjacency, Process
from .course import follow, sequence_batches


class Likelihood(NamedTuple):
    log_likelihood: float
    by_sequence: np.ndarray
    # These are only good if they were asked for.
    rates: np.ndarray  # λ at size 1 for each event, and NaN for history
    backgrounds: np.ndarray  # the background's part of it
    shares: np.ndarray  # d + 2K: the events due to each factor, then by timescale to repeats and to pairs
    sizes: np.ndarray | None = None  # under `sizes`, what multiplies each rate

    @property
    def background_events(self) -> float:
        """Of a model with terms, which always has the rates."""
        return float(np.nansum(self.backgrounds / self.rates))


def log_likelihood(model: Model, events: Events, rows: np.ndarray, threads: int) -> float:
    """The same for any number of threads. `rows` gives the model's row for each of the events' entities."""
    return walk(model, events, rows, threads).log_likelihood


def walk(model: Model, events: Events, rows: np.ndarray, threads: int, **parts: bool) -> Likelihood:
    """One pass over the events, which also yields `rates` or `shares` if they are asked for."""
    return walk_process(Adjacency(model).process(), events, rows, threads, **parts)


def walk_process(
    process: Process,
    events: Events,
    rows: np.ndarray,
    threads: int,
    *,
    rates: bool = False,
    shares: bool = False,
) -> Likelihood:
    """`process` needs the rows of only those entities that act."""
    terms = process.terms
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        found = (_with_terms if terms.given else _plain)(process, events, rows, threads, rates, shares)
        value = found.log_likelihood
        if not terms.given:
            assert terms.mode_totals is not None
            value -= events.observed_time * terms.mode_totals[0]
            found.by_sequence[:] -= (events.end - events.start) * terms.mode_totals[0]
    if not math.isfinite(value):
        if not rates and events.n_events:  # they tell which event is impossible
            walk_process(process, events, rows, threads, rates=True)
        raise _not_finite(events, found.rates)
    return found._replace(log_likelihood=float(value))


def _plain(
    process: Process, events: Events, rows: np.ndarray, threads: int, rates: bool, shares: bool
) -> Likelihood:
    """Less the term in Σ μ."""
    batches = sequence_batches(events.offsets)
    by_event = np.full(events.n_events * rates, np.nan)
    by_batch = np.zeros((len(batches) - 1, process.share_count * shares))
    by_sequence = exact.score_sequences(process, events, rows, batches, threads, by_event, by_batch)
    backgrounds = process.own[rows, 0][events.entity] if rates else by_event
    return Likelihood(by_sequence.sum(), by_sequence, by_event, backgrounds, by_batch.sum(axis=0))


def _with_terms(
    process: Process, events: Events, rows: np.ndarray, threads: int, rates: bool, shares: bool
) -> Likelihood:
    course, scored = follow(process, events, rows, threads, shares=shares), events.scored()
    sequence = events.for_each_event(np.arange(events.n_sequences, dtype=np.int32))[scored]
    by_sequence, compensators = (
        group_sums(sequence, np.log(course.rates[scored]), events.n_sequences),
        course.totals,
    )
    size = None
    if sizes := process.terms.given.sizes:
        counts = np.bincount(sequence, None, events.n_sequences)
        compensators = sizes.compensators(counts, course.totals)
        if rates:
            ranks = np.arange(len(sequence)) - (np.cumsum(counts) - counts)[sequence]
            instants = np.cumsum(~is_tied(events)[scored]) - 1
            size = np.ones(events.n_events)
            size[scored] = sizes.at_events(ranks, instants, course.spent[scored])
    by_sequence = by_sequence - compensators
    return Likelihood(
        by_sequence.sum(), by_sequence, course.rates, course.backgrounds, course.shares.sum(axis=0), size
    )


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
