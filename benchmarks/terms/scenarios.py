"""Backgrounds that look like real data, without influence or with a planted network. Times are in hours."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from lazymhp import Events

from .truths import DAY, Link, events_of

WEEK = 7 * DAY
MONTH, HALF_YEAR = 4 * WEEK, 26 * WEEK
TOPICS, TOPIC_FACTOR = 6, 8
PLANTED_WEIGHT, PLANTED_DELAY = 0.15, 2.0  # two such links for each entity make 30% of the events triggered
SCENARIOS = ("topics", "life cycle", "both", "adopters", "time zones", "weekdays", "outage", "outage, 100")
Columns = tuple[np.ndarray, np.ndarray, np.ndarray]  # sequence, entity and time


def scenario(
    name: str,
    seed: int,
    is_planted: bool = False,
    events: int = 20_000,
    entities: int = 60,
    sequences: int = 500,
    topics: int = TOPICS,
) -> tuple[Events, set[Link]]:
    """`events` counts the background. The scenarios on the calendar have their own number of sequences."""
    random, duration, silence = np.random.default_rng([seed, SCENARIOS.index(name)]), MONTH, (0.0, 0.0)
    if name in ("time zones", "weekdays"):
        sequences, duration = 1, HALF_YEAR
        columns = _own_rhythms(random, name, events, entities)
    elif name.startswith("outage"):
        sequences, events, silence = 100 if name.endswith("100") else 1, events * 2 // 5, (250, 250 + WEEK)
        time = random.uniform(0, duration - WEEK, events)
        time += WEEK * (time > silence[0])
        columns = random.integers(sequences, size=events), random.integers(entities, size=events), time
    else:
        columns = _cascades(random, name, events, entities, sequences, topics)
    links: set[Link] = set()
    if is_planted:
        columns, links = _with_network(random, columns, entities)
    is_recorded = (columns[2] <= duration) & ((columns[2] <= silence[0]) | (columns[2] > silence[1]))
    return events_of(*(column[is_recorded] for column in columns), sequences, duration), links


def _cascades(
    random: np.random.Generator, name: str, events: int, entities: int, sequences: int, topics: int
) -> Columns:
    sizes = np.ones(sequences) if name == "topics" else random.lognormal(0, 0.7, sequences)
    sequence = random.choice(sequences, events, p=sizes / sizes.sum())
    entity = random.integers(entities, size=events)
    if name in ("topics", "both"):
        # With this probability an event is moved into its sequence's topic, which gives the wanted factor.
        is_moved = random.random(events) < (TOPIC_FACTOR - 1) / (TOPIC_FACTOR - 1 + topics)
        own = random.integers(topics, size=sequences)[sequence]
        entity = np.where(is_moved, own + topics * random.integers(entities // topics, size=events), entity)
    if name == "topics":
        return sequence, entity, random.uniform(0, MONTH, events)
    lags = DAY * (random.lognormal(0, 0.7, entities)[entity] if name == "adopters" else 1)
    return sequence, entity, random.uniform(0, MONTH, sequences)[sequence] + random.gamma(2, lags / 2, events)


def _own_rhythms(random: np.random.Generator, name: str, events: int, entities: int) -> Columns:
    favourites = random.dirichlet(np.full(7, 0.5), entities)
    favourites /= favourites.max()

    def rate(entity: np.ndarray, time: np.ndarray) -> np.ndarray:
        if name == "weekdays":
            return favourites[entity, (time // DAY % 7).astype(int)]
        return np.exp(2 * (np.cos(2 * np.pi * (time / DAY - entity % 3 / 3)) - 1))

    return _thinned(random, rate, events, entities, 0, HALF_YEAR)


def _thinned(
    random: np.random.Generator,
    rate: Callable[[np.ndarray, np.ndarray], np.ndarray],
    events: int,
    entities: int,
    start: float,
    end: float,
) -> Columns:
    """One sequence of so many events, at a `rate` of entity and time that is at most 1."""
    entity, time = random.integers(entities, size=20 * events), random.uniform(start, end, 20 * events)
    kept = np.flatnonzero(random.random(len(time)) < rate(entity, time))[:events]
    return np.zeros(len(kept), int), entity[kept], time[kept]


def office_hours(zone: str, seed: int, events: int = 20_000, entities: int = 40) -> Events:
    """Independent events from 9 to 17 on working days, local time, over a half year with a change of the
    clocks.
    """
    start, local = datetime(2024, 1, 1, tzinfo=UTC).timestamp() / 3600, ZoneInfo(zone)
    halves = [datetime.fromtimestamp(3600 * start + 1800 * n, local) for n in range(int(2 * HALF_YEAR))]
    is_open = np.array([moment.weekday() < 5 and 9 <= moment.hour < 17 for moment in halves])
    random, end = np.random.default_rng(seed), start + HALF_YEAR
    columns = _thinned(
        random, lambda _, time: is_open[(2 * (time - start)).astype(int)], events, entities, start, end
    )
    return replace(events_of(*columns, 1, end), start=np.array([start]), time_zone=zone)


def _with_network(
    random: np.random.Generator, born: Columns, entities: int, targets: np.ndarray | None = None
) -> tuple[Columns, set[Link]]:
    """Add the descendants of these events, where each entity has two `targets`, by default at random."""
    if targets is None:
        targets = np.array(
            [(x + 1 + random.choice(entities - 1, 2, False)) % entities for x in range(entities)]
        )
    generations = [born]
    while len(generations[-1][0]):
        children = random.poisson(2 * PLANTED_WEIGHT, len(generations[-1][0]))
        sequence, source, time = (np.repeat(column, children) for column in generations[-1])
        entity = targets[source, random.integers(2, size=len(source))]
        generations.append((sequence, entity, time + random.exponential(PLANTED_DELAY, len(time))))
    sequence, entity, time = map(np.concatenate, zip(*generations, strict=True))
    return (sequence, entity, time), {(f"e{y}", f"e{x}") for y in range(entities) for x in targets[y]}


def group_news(seed: int, is_planted: bool = False, events: int = 20_000) -> tuple[Events, set[Link]]:
    """30% of the events come in bursts of six, from one of six groups, in one sequence, fading in three
    hours.
    """
    random, bursts = np.random.default_rng([seed, len(SCENARIOS)]), events // 20
    sequence, entity = random.integers(500, size=events), random.integers(60, size=events)
    time, news = random.uniform(0, MONTH, events), np.repeat(np.arange(bursts), 6)
    sequence[: len(news)] = sequence[news * 6]
    entity[: len(news)] = entity[news * 6] % TOPICS + TOPICS * random.integers(60 // TOPICS, size=len(news))
    time[: len(news)] = time[news * 6] + random.exponential(3, len(news))
    columns, links = (
        _with_network(random, (sequence, entity, time), 60)
        if is_planted
        else ((sequence, entity, time), set())
    )
    return events_of(*(column[columns[2] <= MONTH] for column in columns), 500, MONTH), links


def mutual(seed: int, events: int = 20_000) -> tuple[Events, set[Link]]:
    """On a flat background, the entities stand in a ring, and each triggers both of its neighbours alike."""
    random, ring = np.random.default_rng([seed, len(SCENARIOS) + 1]), np.arange(60)
    born = (
        random.integers(500, size=events),
        random.integers(60, size=events),
        random.uniform(0, MONTH, events),
    )
    columns, links = _with_network(random, born, 60, np.column_stack([np.roll(ring, 1), np.roll(ring, -1)]))
    return events_of(*(column[columns[2] <= MONTH] for column in columns), 500, MONTH), links
