"""Small events and models for tests."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from lazymhp import Events, Model
from lazymhp.model import even_blocks


def make_events(sequences, start=0.0, end=10.0, **details):
    """From a list of sequences, each a list of (entity name, time). A window's ends may be lists."""
    sequences = [sorted(sequence, key=lambda event: event[1]) for sequence in sequences]
    rows = [event for sequence in sequences for event in sequence]
    names = list(dict.fromkeys(name for name, _ in rows))
    position = {name: index for index, name in enumerate(names)}
    return Events(
        entity_names=pa.array(names, pa.string()),
        sequence_names=pa.array([f"s{index}" for index in range(len(sequences))], pa.string()),
        offsets=np.cumsum([0, *map(len, sequences)]),
        entity=np.array([position[name] for name, _ in rows], np.int32),
        time=np.array([time for _, time in rows], np.float64),
        start=np.full(len(sequences), start, np.float64),
        end=np.full(len(sequences), end, np.float64),
        **details,
    )


def random_events(seed, entities=6, sequences=8, longest=14, history=True):
    """With ties, repeats, duplicates, history, a window for each sequence, and empty and lone sequences."""
    rng = np.random.default_rng(seed)
    start = rng.uniform(0, 3, sequences) if history else rng.uniform(-1, 0, sequences)
    end = rng.uniform(6, 10, sequences)
    lengths = [longest, 0, 1, *rng.integers(0, longest, sequences)][:sequences]
    drawn = []
    for length, last in zip(lengths, end, strict=True):
        times = rng.uniform(0, last, length)
        times = np.where(rng.random(length) < 0.4, np.floor(times), times)
        drawn.append([(f"e{rng.integers(entities)}", time) for time in times])
    return make_events(drawn, start, end)


def marks_of(events):
    """Each event's number or name, and None where it has no mark."""
    names = None if events.mark_names is None else events.mark_names.to_pylist()
    return [None if np.isnan(mark) else mark if names is None else names[int(mark)] for mark in events.mark]


def with_random_marks(events, names=None):
    rng = np.random.default_rng(0)
    mark = (
        rng.normal(size=events.n_events) if names is None else rng.integers(len(names), size=events.n_events)
    )
    return replace(events, mark=np.where(rng.random(events.n_events) < 0.2, np.nan, mark), mark_names=names)


def random_model(seed, entities=6, dim=5, timescales=2, dtype=np.float64, **details):
    """A stable model over the names of `random_events`."""
    rng = np.random.default_rng(seed)
    parts = {
        "entity_names": pa.array([f"e{index}" for index in range(entities)]),
        "base_rate": rng.uniform(0.02, 0.2, entities),
        "self_excitation": rng.uniform(0, 0.3 / timescales, (entities, timescales)),
        "susceptibility": rng.uniform(0, 2 / entities, (entities, dim)).astype(dtype),
        "influence": rng.uniform(0, 1 / dim, (entities, dim)).astype(dtype),
        "decays": np.sort(rng.uniform(0.3, 3, timescales))[::-1].copy(),
        "factor_timescale": even_blocks(dim, timescales),
    }
    return Model(**parts | details)
