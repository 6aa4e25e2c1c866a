"""The events of some entities, laid out for the tests of their links."""

from typing import NamedTuple

import numpy as np

from ...columns.arrays import group_sums
from ...kernels import exact
from ...scoring.adjacency.operator import Adjacency, KernelModel
from ...scoring.alignment import Aligned
from ...scoring.likelihood import score_sequences
from ...scoring.queries import sequence_batches

_EVENTS_AT_ONCE = 1 << 20


class LinkTestData(NamedTuple):
    """`Weighing` in kernels/evidence.pyx.

    Its entities are numbered as the `involved` that it was made for.
    """

    decays: np.ndarray
    has_risk_set: bool
    multipliers: np.ndarray
    start: np.ndarray
    end: np.ndarray
    frailty: np.ndarray
    firsts: np.ndarray
    sequence: np.ndarray
    time: np.ndarray
    classes: np.ndarray
    target_row: np.ndarray
    rates: np.ndarray
    backgrounds: np.ndarray
    pooled_excitation: np.ndarray
    source_exposure: np.ndarray
    exposures: np.ndarray
    sums: np.ndarray
    # Only for the usual weights:
    total_exposure: np.ndarray  # K
    received: np.ndarray  # the children that the others' events trigger


def link_test_data(
    adjacency: Adjacency, aligned: Aligned, involved: np.ndarray, is_target: np.ndarray, threads: int
) -> LinkTestData:
    """`involved` are rows of the model. Exposures are weighted by the sizes that the whole sequences show."""
    model, (events, rows, _), kernel_model = adjacency.model, aligned, adjacency.kernel_model()
    number = np.full(model.n_entities, -1, np.int32)
    number[involved] = np.arange(len(involved))
    entity = number[rows][events.entity]
    at_targets = np.flatnonzero(np.append(is_target, False)[entity])
    target_row = np.full(events.n_events, -1, np.int32)
    target_row[at_targets] = np.arange(len(at_targets))
    found = score_sequences(kernel_model, events, rows, threads, by_event=True)
    rates, backgrounds, frailty = (
        found.rates[at_targets],
        found.backgrounds[at_targets],
        found.final_frailties,
    )
    del found
    classes = model.terms.classes_of(events)
    sequence = events.for_each_event(np.arange(events.n_sequences, dtype=np.int32))
    pooled_excitation = np.zeros((len(at_targets), model.timescales))
    lost = np.zeros((len(at_targets) * kernel_model.terms.has_risk_set, model.timescales + 1))
    exact.pool_excitation(
        kernel_model,
        events,
        rows,
        classes,
        sequence_batches(events.offsets),
        target_row,
        pooled_excitation,
        lost,
        threads,
    )

    def by_entity(columns: np.ndarray) -> np.ndarray:
        return np.column_stack(
            [group_sums(entity[at_targets], column, len(involved)) for column in columns.T]
        )

    source_exposure, background_term, modes = (
        _source_exposures(kernel_model, aligned, sequence, classes, frailty),
        kernel_model.terms.background,
        adjacency.mode_rates,
    )
    received, total_exposure = adjacency.received(source_exposure)[involved], source_exposure.sum(axis=0)
    source_exposure = source_exposure[involved]
    rest = received.sum(axis=1) + np.vecdot(model.self_excitation[involved], source_exposure)
    background = modes[involved] @ (frailty @ background_term.over(events.start, events.end))
    exposures = np.column_stack(
        [background, rest, total_exposure - kernel_model.terms.has_risk_set * source_exposure]
    )
    if kernel_model.terms.has_risk_set:
        own = sequence[at_targets]
        after = background_term.over(np.maximum(events.time[at_targets], events.start[own]), events.end[own])
        after = np.vecdot(after, modes[involved[entity[at_targets]]])
        exposures -= by_entity(np.column_stack([after, np.roll(lost, 1, axis=1)]) * frailty[own, None])
    parts = np.column_stack([backgrounds, rates - backgrounds, pooled_excitation, rates]) / rates[:, None]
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
        pooled_excitation,
        source_exposure,
        np.maximum(exposures, 0),
        by_entity(np.nan_to_num(parts, copy=False)),
        total_exposure,
        received,
    )


def _source_exposures(
    kernel_model: KernelModel,
    aligned: Aligned,
    sequence: np.ndarray,
    classes: np.ndarray,
    frailty: np.ndarray,
) -> np.ndarray:
    """Σ g · e · W, for each of the model's rows and each timescale."""
    events, source_exposure = aligned.events, np.zeros((len(kernel_model.scalars), len(kernel_model.decays)))
    for first in range(0, events.n_events, _EVENTS_AT_ONCE):
        part = slice(first, first + _EVENTS_AT_ONCE)
        own, time, row = sequence[part], events.time[part], aligned.rows[events.entity[part]]
        begins = np.maximum(time, events.start[own])
        for k, decay in enumerate(kernel_model.decays):
            inside = -np.exp(decay * (time - begins)) * np.expm1(decay * (begins - events.end[own]))
            source_exposure[:, k] += np.bincount(
                row,
                frailty[own] * kernel_model.terms.multipliers[classes[part], k] * inside,
                len(source_exposure),
            )
    return source_exposure


def _by_entity(entity: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The events of the entities that have a number, in the order of those; and where each one's begin."""
    chosen = np.flatnonzero(entity >= 0)
    keys = np.sort(entity[chosen].astype(np.int64) << 32 | chosen)
    return keys & 0xFFFFFFFF, np.searchsorted(keys, np.arange(count + 1) << 32)
