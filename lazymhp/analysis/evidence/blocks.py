"""Blocks of events that count as independent: whole sequences, or stretches of long ones."""

import numpy as np

from ...columns.arrays import hash_names
from ...columns.checks import altered
from ...events import Events, is_tied, scored_counts

LEAST_IN_A_STRETCH = 10  # scored events
_MIXING_FACTORS = (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)  # those of SplitMix64


def block_offsets(events: Events, stretches: np.ndarray) -> np.ndarray:
    """Where each block begins among the events, and where the last one ends.

    Sequence h is cut into `stretches[h]` blocks with equal numbers of scored events. The first has its
    history.
    """
    if stretches.max(initial=1) == 1:
        return events.offsets
    counts, sequence = scored_counts(events), np.repeat(np.arange(events.n_sequences), stretches)
    place = np.arange(len(sequence)) - (np.cumsum(stretches) - stretches)[sequence]
    cuts = (events.offsets[1:] - counts)[sequence] + place * counts[sequence] // stretches[sequence]
    return np.append(np.where(place == 0, events.offsets[sequence], cuts), events.n_events)


def block_of_each_event(offsets: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def permuted(events: Events, offsets: np.ndarray, seed: int) -> Events:
    """A placebo: the same times, with the entities of each block's scored events in a random order.

    A sequence's order depends only on the seed and its name, so that a cluster's workers draw the same.
    """
    events = _with_ties_by_name(events)
    places = np.arange(events.n_events) - events.for_each_event(events.offsets[:-1])
    keys = events.for_each_event(hash_names(events.sequence_names, seed)) + places.astype(np.uint64)
    for factor in _MIXING_FACTORS:
        keys = (keys ^ keys >> np.uint64(32)) * np.uint64(factor)
    keys = block_of_each_event(offsets).astype(np.uint64) << np.uint64(32) | keys >> np.uint64(32)
    scored, entity = np.flatnonzero(events.scored()), events.entity.copy()
    entity[scored] = entity[scored[np.argsort(keys[scored], kind="stable")]]
    return altered(events, entity=entity)


def _with_ties_by_name(events: Events) -> Events:
    """Put tied events in an order that does not depend on how they were read."""
    if not (tied := is_tied(events)).any():
        return events
    instants = np.cumsum(~tied, dtype=np.uint64) << np.uint64(32)
    names = hash_names(events.entity_names, 0) >> np.uint64(32)
    order = np.argsort(instants | names[events.entity], kind="stable")
    return altered(
        events, entity=events.entity[order], mark=None if events.mark is None else events.mark[order]
    )
