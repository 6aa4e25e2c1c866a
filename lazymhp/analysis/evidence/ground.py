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


class Ground(NamedTuple):
    """`Weighing` in kernels/evidence.pyx.

    Its entities are numbered as the `involved` that it was made for.
    """

    decays: np.ndarray
    once: bool
    multipliers: np.ndarray
    start: np.ndarray
    end: np.ndarray
    size: np.ndarray
    firsts: np.ndarray
    sequence: np.ndarray
    time: np.ndarray
    classes: np.ndarray
    place: np.ndarray
    rates: np.ndarray
    backgrounds: np.ndarray
    crowd: np.ndarray
    mass: np.ndarray
    exposures: np.ndarray
    sums: np.ndarray
    # Only for the usual weights:
    all_mass: np.ndarray  # K
    received: np.ndarray  # the children that the others' events trigger


def lay_ground(
    adjacency: Adjacency, aligned: Aligned, involved: np.ndarray, is_target: np.ndarray, threads: int
) -> Ground:
    """`involved` are rows of the model. Exposures are weighted by the sizes that the whole sequences show."""
    model, (events, rows, _), process = adjacency.model, aligned, adjacency.kernel_model()
    number = np.full(model.n_entities, -1, np.int32)
    number[involved] = np.arange(len(involved))
    entity = number[rows][events.entity]
    at_targets = np.flatnonzero(np.append(is_target, False)[entity])
    place = np.full(events.n_events, -1, np.int32)
    place[at_targets] = np.arange(len(at_targets))
    found = score_sequences(process, events, rows, threads, by_event=True)
    rates, backgrounds, size = found.rates[at_targets], found.backgrounds[at_targets], found.final_frailties
    del found
    classes = model.terms.classes_of(events)
    sequence = events.for_each_event(np.arange(events.n_sequences, dtype=np.int32))
    crowd = np.zeros((len(at_targets), model.timescales))
    lost = np.zeros((len(at_targets) * process.terms.has_risk_set, model.timescales + 1))
    exact.sum_crowds(
        process, events, rows, classes, sequence_batches(events.offsets), place, crowd, lost, threads
    )

    def by_entity(columns: np.ndarray) -> np.ndarray:
        return np.column_stack(
            [group_sums(entity[at_targets], column, len(involved)) for column in columns.T]
        )

    mass, clock, modes = (
        _masses(process, aligned, sequence, classes, size),
        process.terms.background,
        adjacency.mode_rates,
    )
    received, all_mass = adjacency.received(mass)[involved], mass.sum(axis=0)
    mass = mass[involved]
    rest = received.sum(axis=1) + np.vecdot(model.self_excitation[involved], mass)
    background = modes[involved] @ (size @ clock.over(events.start, events.end))
    exposures = np.column_stack([background, rest, all_mass - process.terms.has_risk_set * mass])
    if process.terms.has_risk_set:
        own = sequence[at_targets]
        after = clock.over(np.maximum(events.time[at_targets], events.start[own]), events.end[own])
        after = np.vecdot(after, modes[involved[entity[at_targets]]])
        exposures -= by_entity(np.column_stack([after, np.roll(lost, 1, axis=1)]) * size[own, None])
    parts = np.column_stack([backgrounds, rates - backgrounds, crowd, rates]) / rates[:, None]
    order, firsts = _by_entity(entity, len(involved))
    return Ground(
        model.decays,
        process.terms.has_risk_set,
        process.terms.multipliers,
        events.start,
        events.end,
        size,
        firsts,
        sequence[order],
        events.time[order],
        classes[order],
        place[order],
        rates,
        backgrounds,
        crowd,
        mass,
        np.maximum(exposures, 0),
        by_entity(np.nan_to_num(parts, copy=False)),
        all_mass,
        received,
    )


def _masses(
    process: KernelModel, aligned: Aligned, sequence: np.ndarray, classes: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """Σ g · e · W, for each of the model's rows and each timescale."""
    events, mass = aligned.events, np.zeros((len(process.scalars), len(process.decays)))
    for first in range(0, events.n_events, _EVENTS_AT_ONCE):
        part = slice(first, first + _EVENTS_AT_ONCE)
        own, time, row = sequence[part], events.time[part], aligned.rows[events.entity[part]]
        begins = np.maximum(time, events.start[own])
        for k, decay in enumerate(process.decays):
            inside = -np.exp(decay * (time - begins)) * np.expm1(decay * (begins - events.end[own]))
            mass[:, k] += np.bincount(
                row, size[own] * process.terms.multipliers[classes[part], k] * inside, len(mass)
            )
    return mass


def _by_entity(entity: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The events of the entities that have a number, in the order of those; and where each one's begin."""
    chosen = np.flatnonzero(entity >= 0)
    keys = np.sort(entity[chosen].astype(np.int64) << 32 | chosen)
    return keys & 0xFFFFFFFF, np.searchsorted(keys, np.arange(count + 1) << 32)
