"""The events of some entities, laid out for the tests of their links."""

from typing import NamedTuple

import numpy as np

from ...columns.arrays import group_sums
from ...events import first_times
from ...kernels import exact
from ...scoring.adjacency.operator import Adjacency, KernelModel
from ...scoring.alignment import Aligned
from ...scoring.likelihood import score_sequences
from ...scoring.queries import Queries, posteriors_at, sequence_batches

_EVENTS_AT_ONCE = 1 << 20  # bounds the memory of temporary arrays
_ROWS_AT_ONCE = 1 << 14  # likewise, for arrays with a value for each combined mode


class LinkTestData(NamedTuple):
    """What kernels/evidence.pyx reads to test links. README.md has the symbols.

    It covers E entities, numbered by their position in `involved`, their N events, and among those the T
    events of targets. There are H sequences and K timescales.
    """

    decays: np.ndarray  # K
    has_risk_set: bool
    multipliers: np.ndarray  # combined classes × K
    start: np.ndarray  # H
    end: np.ndarray  # H
    frailty: np.ndarray  # H: the posterior mean of g, given the whole sequence
    firsts: np.ndarray  # E + 1: entity x has the events `firsts[x]:firsts[x + 1]`
    sequence: np.ndarray  # N
    time: np.ndarray  # N
    classes: np.ndarray  # N
    target_row: np.ndarray  # N: the event's row in the next three, or -1 if its entity is no target
    rates: np.ndarray  # T: λ at g = 1, or NaN for history
    backgrounds: np.ndarray  # T: the background's part of λ
    pooled_excitation: np.ndarray  # T × K: Σ_j e · β · exp(−β (t − t_j)) over all earlier events
    source_exposure: np.ndarray  # E × K: M = Σ g · e · W over the entity's events
    exposures: np.ndarray  # E × (2 + K): ∫ of the background, the rest of λ, and the pooled excitation
    sums: np.ndarray  # E × (3 + K): Σ part / λ over the entity's events for those parts, then their number
    total_exposure: np.ndarray  # K: M summed over all of the model's entities
    received: np.ndarray  # E × K: Σ_{y ≠ x} (A + S)[x,y] · M[y]


def link_test_data(
    adjacency: Adjacency, aligned: Aligned, involved: np.ndarray, is_target: np.ndarray, threads: int
) -> LinkTestData:
    """Score the events once, and gather what the tests of all links among some entities share.

    `involved` (E) has their rows of the model, and `is_target` (E) marks the targets among them.
    """
    model, kernel_model = adjacency.model, adjacency.kernel_model()
    events, rows, terms = aligned.events, aligned.rows, kernel_model.terms
    number = np.full(model.n_entities, -1, np.int32)
    number[involved] = np.arange(len(involved))
    entity = number[rows][events.entity]
    at_targets = np.flatnonzero(np.append(is_target, False)[entity])
    target_row = np.full(events.n_events, -1, np.int32)
    target_row[at_targets] = np.arange(len(at_targets))
    found = score_sequences(kernel_model, events, rows, threads, by_event=True)
    rates, backgrounds = found.rates[at_targets], found.backgrounds[at_targets]
    frailty = found.final_frailties
    del found
    sequence = events.for_each_event(np.arange(events.n_sequences, dtype=np.int32))
    background = _Backgrounds(adjacency, kernel_model, aligned, threads)
    own, targets, times = sequence[at_targets], rows[events.entity[at_targets]], events.time[at_targets]
    if terms.backgrounds.terms[2]:  # like the frailty, the topic is taken given the whole sequence
        rates, backgrounds = rates - backgrounds, background.at(targets, own, times)
        rates += backgrounds
    classes = model.terms.classes_of(events)
    pooled = np.zeros((len(at_targets), model.timescales))
    lost = np.zeros((len(at_targets) * terms.has_risk_set, model.timescales + 1))
    batches = sequence_batches(events.offsets)
    exact.pool_excitation(kernel_model, events, rows, classes, batches, target_row, pooled, lost, threads)

    def by_entity(columns: np.ndarray) -> np.ndarray:
        sums = [group_sums(entity[at_targets], column, len(involved)) for column in columns.T]
        return np.column_stack(sums)

    source_exposure = _source_exposures(kernel_model, aligned, sequence, classes, frailty)
    received, total_exposure = adjacency.received(source_exposure)[involved], source_exposure.sum(axis=0)
    source_exposure = source_exposure[involved]
    rest = received.sum(axis=1) + np.vecdot(model.self_excitation[involved], source_exposure)
    exposures = np.column_stack(
        [background.exposures(involved, frailty), rest, total_exposure - terms.has_risk_set * source_exposure]
    )
    if terms.has_risk_set:  # a target is exposed to nothing after its own event
        after = background.at(targets, own, np.maximum(times, events.start[own]), events.end[own])
        exposures -= by_entity(np.column_stack([after, np.roll(lost, 1, axis=1)]) * frailty[own, None])
    backgrounds[np.isnan(rates)] = np.nan
    parts = np.column_stack([backgrounds, rates - backgrounds, pooled, rates]) / rates[:, None]
    order, firsts = _by_entity(entity, len(involved))
    return LinkTestData(
        model.decays,
        kernel_model.terms.has_risk_set,
        kernel_model.terms.multipliers,
        events.start,
        events.end,
        frailty,
        firsts,
        sequence[order],
        events.time[order],
        classes[order],
        target_row[order],
        rates,
        backgrounds,
        pooled,
        source_exposure,
        np.maximum(exposures, 0),
        by_entity(np.nan_to_num(parts, copy=False)),
        total_exposure,
        received,
    )


class _Backgrounds:
    """The entities' backgrounds at g = 1, with each sequence's topic as it is known at its end."""

    def __init__(
        self, adjacency: Adjacency, kernel_model: KernelModel, aligned: Aligned, threads: int
    ) -> None:
        self.product, self.base_rate, self.events = (
            adjacency.backgrounds,
            adjacency.model.base_rate,
            aligned.events,
        )
        events = aligned.events
        self.first_times, self.topic_weights = first_times(events), np.ones((events.n_sequences, 1))
        if self.product.terms[2]:
            ends = Queries(np.arange(events.n_sequences), events.offsets[1:], events.end)
            self.topic_weights = posteriors_at(
                kernel_model, events, aligned.rows, ends, threads
            ).topic_weights

    def _weights(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        by_mode, mix = self.product.mode_and_topic_weights(self.product.entity_factors(self.base_rate, rows))
        return by_mode, mix if mix.shape[1] else np.ones((len(rows), 1))

    def at(
        self, rows: np.ndarray, sequences: np.ndarray, starts: np.ndarray, ends: np.ndarray | None = None
    ) -> np.ndarray:
        """For each row in its sequence: ∫ background from `starts` to `ends`, or its value at `starts`."""
        found = np.empty(len(rows))
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            (by_mode, mix), own = self._weights(rows[part]), sequences[part]
            modes = self.product.combined_modes(
                self.first_times[own], starts[part], None if ends is None else ends[part]
            )
            found[part] = np.vecdot(by_mode, modes) * np.vecdot(mix, self.topic_weights[own])
        return found

    def exposures(self, rows: np.ndarray, frailty: np.ndarray) -> np.ndarray:
        """For each row: Σ_h g_h · ∫ background over the window of sequence h."""
        modes = self.product.combined_modes(self.first_times, self.events.start, self.events.end)
        by_mode, mix = self._weights(rows)
        return np.vecdot(by_mode, mix @ ((frailty[:, None] * self.topic_weights).T @ modes))


def _source_exposures(
    kernel_model: KernelModel,
    aligned: Aligned,
    sequence: np.ndarray,
    classes: np.ndarray,
    frailty: np.ndarray,
) -> np.ndarray:
    """M[y,k] = Σ g · e · W over the events of y, for all of the model's entities (D × K)."""
    events = aligned.events
    source_exposure = np.zeros((len(kernel_model.scalars), len(kernel_model.decays)))
    for first in range(0, events.n_events, _EVENTS_AT_ONCE):
        part = slice(first, first + _EVENTS_AT_ONCE)
        own, time, row = sequence[part], events.time[part], aligned.rows[events.entity[part]]
        begins = np.maximum(time, events.start[own])
        for k, decay in enumerate(kernel_model.decays):
            inside = -np.exp(decay * (time - begins)) * np.expm1(decay * (begins - events.end[own]))
            weights = frailty[own] * kernel_model.terms.multipliers[classes[part], k] * inside
            source_exposure[:, k] += np.bincount(row, weights, len(source_exposure))
    return source_exposure


def _by_entity(entity: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the events with `entity` ≥ 0, sorted by entity, and each entity's offset."""
    chosen = np.flatnonzero(entity >= 0)
    keys = np.sort(entity[chosen].astype(np.int64) << 32 | chosen)
    return keys & 0xFFFFFFFF, np.searchsorted(keys, np.arange(count + 1) << 32)
