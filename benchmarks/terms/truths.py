"""Events whose links are known: none at all, or a sparse network. They owe nothing to the code under test."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from lazymhp import Events

DAY = 24.0  # times are in hours
DURATION = 30 * DAY
PLANTED_WEIGHT = 0.25  # of each of the two links from an entity of `planted`
NOISES = ("flat", "rhythm", "trend", "sizes")
Link = tuple[str, str]


def _times(
    random: np.random.Generator, count: int, density: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    grid = np.linspace(0, DURATION, 100_001)
    totals = np.append(0, np.cumsum(density((grid[1:] + grid[:-1]) / 2)))
    return np.interp(random.uniform(0, totals[-1], count), totals, grid)


def _rhythm(time: np.ndarray) -> np.ndarray:
    return 1 + 0.9 * np.sin(2 * np.pi * time / DAY)


def events_of(
    sequence: np.ndarray, entity: np.ndarray, time: np.ndarray, sequences: int, duration: float = DURATION
) -> Events:
    order, (names, entity) = np.lexsort((time, sequence)), np.unique(entity, return_inverse=True)
    return Events(
        entity_names=pa.array([f"e{x}" for x in names]),
        sequence_names=pa.array([f"s{h}" for h in range(sequences)]),
        offsets=np.searchsorted(sequence[order], np.arange(sequences + 1)),
        entity=entity[order],
        time=time[order],
        start=np.zeros(sequences),
        end=np.full(sequences, duration),
        time_unit="hours",
    )


def noise(kind: str, seed: int, events: int = 40_000, entities: int = 40, sequences: int = 200) -> Events:
    """Independent events of unequally active entities."""
    random = np.random.default_rng([seed, NOISES.index(kind)])
    density = {"rhythm": _rhythm, "trend": lambda time: np.exp(3 * time / DURATION)}.get(kind, np.ones_like)
    sizes = random.gamma(1, 1, sequences) if kind == "sizes" else np.ones(sequences)
    activity = random.lognormal(0, 0.5, entities)
    sequence = random.choice(sequences, events, p=sizes / sizes.sum())
    entity = random.choice(entities, events, p=activity / activity.sum())
    return events_of(sequence, entity, _times(random, events, density), sequences)


def bursts(seed: int, events: int = 40_000, entities: int = 40, sequences: int = 200) -> Events:
    """Independent entities, each of which repeats in bursts of four events on average."""
    random = np.random.default_rng([seed, len(NOISES)])
    lengths = random.geometric(0.25, events // 4)
    sequence, entity = (
        np.repeat(random.integers(count, size=len(lengths)), lengths) for count in (sequences, entities)
    )
    time = np.repeat(random.uniform(0, DURATION, len(lengths)), lengths) + random.exponential(1, len(entity))
    return events_of(*(column[time <= DURATION] for column in (sequence, entity, time)), sequences)


def shuffled(events: Events, seed: int = 0) -> Events:
    """The entity column, over all rows."""
    return replace(events, entity=np.random.default_rng(seed).permutation(events.entity))


def planted(
    seed: int, events: int = 60_000, entities: int = 600, sequences: int = 200, delay: float = 2.0
) -> tuple[Events, set[Link]]:
    """Each entity has two targets and half a child an event, over a background with a daily rhythm."""
    random = np.random.default_rng([seed, entities])
    targets = np.array(
        [(x + 1 + random.choice(entities - 1, 2, replace=False)) % entities for x in range(entities)]
    )
    count = events // 2
    born = (
        random.integers(sequences, size=count),
        random.integers(entities, size=count),
        _times(random, count, _rhythm),
    )
    generations = []
    while len(born[0]):
        generations.append(born)
        sequence, source, time = (
            np.repeat(column, children)
            for children in [random.poisson(2 * PLANTED_WEIGHT, len(born[0]))]
            for column in born
        )
        entity, time = (
            targets[source, random.integers(2, size=len(source))],
            time + random.exponential(delay, len(time)),
        )
        born = tuple(column[time <= DURATION] for column in (sequence, entity, time))
    links = {(f"e{source}", f"e{target}") for source in range(entities) for target in targets[source]}
    return events_of(*map(np.concatenate, zip(*generations, strict=True)), sequences), links


def with_opener(seed: int, latest_start: float, entities: int = 40, sequences: int = 1500) -> Events:
    """The entity `opener` begins every sequence. About seven others follow an hour apart, once each."""
    random, popularity = np.random.default_rng(seed), 1 / (np.arange(entities) + 5)
    lengths = 2 + random.poisson(6, sequences).clip(max=entities - 1)
    starts = random.uniform(0, latest_start, sequences)
    followers = (random.choice(entities, n - 1, False, popularity / popularity.sum()) for n in lengths)
    delays = (np.append(0, np.cumsum(random.exponential(1, n - 1))) for n in lengths)
    entity = np.concatenate([np.append(-1, others) for others in followers])
    time = np.concatenate([start + own for start, own in zip(starts, delays, strict=True)])
    events = events_of(np.repeat(np.arange(sequences), lengths), entity, time, sequences)
    names = pa.array(["opener", *events.entity_names.to_pylist()[1:]])
    return replace(events, entity_names=names, end=np.full(sequences, time.max()))


def as_table(links: set[Link]) -> pa.Table:
    sources, targets = zip(*links, strict=True)
    return pa.table({"source": sources, "target": targets})


def placebo(events: Events, seed: int = 0) -> Events:
    """Each sequence keeps its entities and its times, but who came when is permuted."""
    sequence = events.for_each_event(np.arange(events.n_sequences))
    order = np.lexsort((np.random.default_rng(seed).random(events.n_events), sequence))
    return replace(events, entity=events.entity[order])
