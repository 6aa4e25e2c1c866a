"""A model with terms by its definition, an entity and an event at a time. The slow twin of their kernels."""

import math
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
from builders import random_events, random_model
from dense import adjacency
from scipy.special import logsumexp, softmax

from lazymhp.events import is_repeat
from lazymhp.terms.age import Age
from lazymhp.terms.clock import Clock
from lazymhp.terms.combination import TERM_CLASSES, Terms
from lazymhp.terms.marks import Marks
from lazymhp.terms.once import Once
from lazymhp.terms.pairs import Pairs
from lazymhp.terms.place import Place
from lazymhp.terms.sizes import Sizes
from lazymhp.terms.topics import Topics

EACH_AND_ALL = [
    *([name] for name in TERM_CLASSES),
    ["clock", "sizes", "place", "marks", "once", "pairs"],
    ["age", "topics"],
    [name for name in TERM_CLASSES if name != "once"],
    list(TERM_CLASSES),
]
AGE_EDGES = [0, 0.37, 1.13, 2.91]


def model_with(names, seed, entities=6, timescales=2, modes=3, topics=3, **details):
    rng, model = (
        np.random.default_rng([seed, 7]),
        random_model(seed, entities, timescales=timescales, **details),
    )
    targets, sources = np.nonzero((rng.random((entities, entities)) < 0.4) & ~np.eye(entities, dtype=bool))
    terms = {
        "clock": Clock(
            edges=np.array([1.5, 4.25, 7.5]),
            origin=-0.3,
            step=0.7,
            levels=rng.uniform(0.2, 2, (4, modes)),
            cycle=rng.uniform(0.3, 2, 3),
            mix=rng.dirichlet(np.ones(modes), entities).astype(np.float32),
        ),
        "sizes": Sizes(rng.uniform(1, 4)),
        "place": Place(rng.uniform(0.3, 2, (4, timescales))),
        "marks": Marks(
            rng.uniform(0.2, 2, (4, timescales)),
            None,
            np.array([0.3, 0.7]),
            np.array([0.3, 0.3, 0.3, 0.1]),
            np.array([[0.1, 0.2], [0.4, 0.6], [0.8, 0.9]]),
        ),
        "once": Once(),
        "pairs": Pairs.of(targets, sources, rng.uniform(0, 0.6 / entities, (len(targets), timescales))),
    }
    mixes = [rng.dirichlet(np.ones(count), entities).astype(np.float32) for count in (3, topics)]
    terms["age"] = Age(np.array(AGE_EDGES), rng.uniform(0.1, 3, (len(AGE_EDGES) + 1, 3)), mixes[0])
    terms["topics"] = Topics(rng.dirichlet(np.full(topics, 5)), topics * mixes[1])
    if "age" in names:  # the clock comes both as format 2 has it, and with a cycle for each mode
        terms["clock"] = replace(terms["clock"], mode_cycles=rng.uniform(0.5, 1.5, (3, modes)))
    return replace(
        model,
        self_excitation=model.self_excitation * ("once" not in names),
        terms=Terms(**{name: terms[name] for name in names}),
    )


def events_for(names, seed, **details):
    """With ties, history, empty sequences, and marks of which some are missing."""
    events, rng = random_events(seed, **details), np.random.default_rng([seed, 8])
    events = replace(
        events, mark=np.where(rng.random(events.n_events) < 0.1, np.nan, rng.random(events.n_events))
    )
    return events.select(events=~is_repeat(events)) if "once" in names else events


def full_adjacency(model):
    """A_k + S_k."""
    matrix, pairs = adjacency(model), model.terms.pairs
    if pairs:
        matrix[:, pairs.targets, pairs.sources] += pairs.weights.T
    return matrix


class Sequence:
    """Rates are at size 1 unless they say otherwise. With topics, `topic` has the weight of each."""

    def __init__(self, model, events, h, topic=None):
        self.topic, self.source = topic, (model, events, h)
        self.alter()
        self.model, self.terms, self.matrix = model, model.terms, full_adjacency(model)
        span, names = slice(*events.offsets[h : h + 2]), events.entity_names.to_pylist()
        self.rows = [model.entities.index(names[x]) for x in events.entity[span]]
        self.times, self.start, self.end = events.time[span].tolist(), events.start[h], events.end[h]
        self.marks = None if events.mark is None else events.mark[span]
        self.scored = [time for time in self.times if time >= self.start]
        self.entities = range(model.n_entities)

    def alter(self, **fields):
        """Change some fields, and forget what was computed from them."""
        vars(self).update(fields)
        for name in ("spent", "rate", "background_between", "multiplier", "joint", "weights"):
            if hasattr(type(self), name):
                setattr(self, name, cache(getattr(type(self), name).__get__(self)))
        for one in getattr(self, "under", []):
            one.alter(**fields)

    def known_after(self, count, now):
        """The sequence with its topic as the first so many events tell it at `now`."""
        return Sequence(*self.source)

    def multiplier(self, j):
        e, place, marks = np.ones(self.model.timescales), self.terms.place, self.terms.marks
        if place:
            earlier = sum(time < self.times[j] for time in self.times)
            e = e * place.multipliers[min(math.ceil(math.log2(1 + earlier)), len(place.multipliers) - 1)]
        if marks:
            e = e * marks.multipliers[-1 if np.isnan(self.marks[j]) else sum(marks.edges < self.marks[j])]
        return e

    def calendar(self, x, now):
        if not (clock := self.terms.clock):
            return 1
        step = math.floor((now - clock.origin) / clock.step) % len(clock.cycle)
        own = 1 if clock.mode_cycles is None else clock.mode_cycles[step]
        return clock.cycle[step] * (clock.mix[x] @ (own * clock.levels[sum(clock.edges < now)]))

    def background(self, x, now):
        rate = self.model.base_rate[x] * self.calendar(x, now)
        if age := self.terms.age:
            rate *= age.mix[x] @ age.curves[sum(age.edges < now - self.times[0]) if self.times else 0]
        return rate if self.topic is None else rate * (self.terms.topics.mix[x] @ self.topic)

    def background_between(self, x, first, last):
        cuts = {first, last}
        if self.terms.age and self.times:
            cuts |= {cut for cut in self.times[0] + self.terms.age.edges if first < cut < last}
        if clock := self.terms.clock:
            steps = np.arange((first - clock.origin) // clock.step, (last - clock.origin) // clock.step + 1)
            cuts |= {
                cut for cut in [*clock.edges, *(clock.origin + clock.step * steps)] if first < cut < last
            }
        return math.fsum(self.background(x, (a + b) / 2) * (b - a) for a, b in pairwise(sorted(cuts)))

    def leaves_at(self, x):
        return self.times[self.rows.index(x)] if self.terms.once and x in self.rows else math.inf

    def effect(self, x, j, now):
        """Of event j on x, by timescale, before β."""
        return (
            self.multiplier(j)
            * self.matrix[:, x, self.rows[j]]
            * np.exp(-self.model.decays * (now - self.times[j]))
        )

    def parts(self, x, now):
        """What each earlier event adds to the rate."""
        return [self.model.decays @ self.effect(x, j, now) for j, time in enumerate(self.times) if time < now]

    def rate(self, x, now):
        return 0.0 if self.leaves_at(x) < now else self.background(x, now) + math.fsum(self.parts(x, now))

    def spent(self, now):
        """Λ, from the start of the window."""
        parts = []
        for x in self.entities:
            if (last := min(now, self.leaves_at(x))) > self.start:
                parts.append(self.background_between(x, self.start, last))
                for j, time in enumerate(self.times):
                    if time < last:
                        parts += [*self.effect(x, j, max(time, self.start)), *-self.effect(x, j, last)]
        return math.fsum(parts)

    def size(self, now, *, inclusive=False):
        if not self.terms.sizes:
            return 1.0
        seen, shape = (
            sum(time < now or (inclusive and time == now) for time in self.scored),
            self.terms.sizes.shape,
        )
        return (shape + seen) / (shape + self.spent(now))

    def unexposed(self, shares):
        """What each event would send through the factors to the others that are no later, times its share."""
        factors, decays, found = adjacency(self.model), self.model.decays, 0.0
        for j, (y, time) in enumerate(zip(self.rows, self.times, strict=True)):
            mass = np.exp(-decays * max(self.start - time, 0)) - np.exp(-decays * (self.end - time))
            out = [x for x, other in zip(self.rows, self.times, strict=True) if other <= time and x != y]
            found += shares[y] * (self.multiplier(j) * mass) @ factors[:, out, y].sum(axis=1)
        return found

    def by_topic(self, now):
        """Each topic's probability, given the events up to and at `now`, and the sequence under it."""
        return [(1.0, self)]

    def log_likelihood(self, now=None, *, inclusive=True):
        """Of the events before `now`, and if `inclusive` of those at it. By default, of all."""
        now = self.end if now is None else now
        pairs = zip(self.rows, self.times, strict=True)
        seen = [(x, t) for x, t in pairs if self.start <= t and (t < now or (inclusive and t == now))]
        logs = math.fsum(math.log(self.rate(x, time)) for x, time in seen)
        spent, count = self.spent(now), len(seen)
        if not self.terms.sizes:
            return logs - spent
        a = self.terms.sizes.shape
        return (
            logs
            + math.lgamma(a + count)
            - math.lgamma(a)
            + a * math.log(a)
            - (a + count) * math.log(a + spent)
        )


class TopicMixture(Sequence):
    """A sequence whose topic is hidden."""

    def __init__(self, model, events, h):
        super().__init__(model, events, h)
        self.under = [Sequence(model, events, h, z) for z in np.eye(len(model.terms.topics.shares))]

    def known_after(self, count, now):
        past = TopicMixture(*self.source)
        past.alter(
            rows=self.rows[:count],
            times=self.times[:count],
            scored=[t for t in self.times[:count] if t >= self.start],
        )
        weights = past.weights(now, True)
        return Sequence(*self.source, weights / weights.sum())

    def joint(self, now, inclusive):
        return np.log(self.terms.topics.shares) + [
            one.log_likelihood(now, inclusive=inclusive) for one in self.under
        ]

    def log_likelihood(self, now=None, *, inclusive=True):
        return logsumexp(self.joint(now, inclusive))

    def by_topic(self, now):
        return list(zip(softmax(self.joint(now, True)), self.under, strict=True))

    def weights(self, now, inclusive):
        return softmax(self.joint(now, inclusive)) * [
            one.size(now, inclusive=inclusive) for one in self.under
        ]

    def size(self, now, *, inclusive=False):
        return self.weights(now, inclusive).sum()

    def background(self, x, now):
        return np.average([one.background(x, now) for one in self.under], weights=self.weights(now, False))


def sequences(model, events):
    kind = TopicMixture if model.terms.topics else Sequence
    return [kind(model, events, h) for h in range(events.n_sequences)]


def log_likelihood(model, events):
    return math.fsum(sequence.log_likelihood() for sequence in sequences(model, events))
