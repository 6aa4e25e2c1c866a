"""The units that the bootstrap draws with replacement: whole sequences, or blocks of time."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...columns.arrays import take_names
from ...columns.checks import altered
from ...events import Events, scored_counts
from ...model import Model

_LEAST_SEQUENCES = 25  # in effect; with fewer, the long ones are cut into blocks
_BLOCK_COUNTS = (100, 50, 25)  # more give a steadier interval, but each brings a copy of its history
_MOST_COPIES = 3  # of the events, in all blocks with their histories, unless the fewest blocks need more
_LEAST_IN_BLOCK = 5  # events
_FADED = 12.0  # mean delays, after which 6e-6 of a kernel is left


class Units(NamedTuple):
    """Windows on some events' sequences. Unit i has the events `firsts[i]:stops[i]`, history included."""

    sequences: np.ndarray
    firsts: np.ndarray
    stops: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    counts: np.ndarray  # of scored events

    @property
    def effective_count(self) -> float:
        """(Σ n)² / Σ n²: the number of equally large units that would vary as much as these."""
        return float(self.counts.sum() ** 2 / max(np.sum(self.counts.astype(float) ** 2), 1))

    def gathered(self, events: Events, chosen: np.ndarray) -> Events:
        """A sequence for each of the `chosen` units, which may repeat, with the same times and entities."""
        lengths = (self.stops - self.firsts)[chosen]
        offsets = np.append(0, np.cumsum(lengths))
        rows = np.arange(offsets[-1]) + np.repeat(self.firsts[chosen] - offsets[:-1], lengths)
        return altered(
            events,
            sequence_names=take_names(events.sequence_names, self.sequences[chosen]),
            offsets=offsets,
            entity=events.entity[rows],
            time=events.time[rows],
            start=self.starts[chosen],
            end=self.ends[chosen],
            mark=None if events.mark is None else events.mark[rows],
        )

    def choices(self, draws: int, splits: int, random: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield the numbers of all units, then those of each draw, and of both halves of each split.

        Over the draws, as over the halves, all units come equally often. So chance cancels from the mean of
        their fits, to first order, and leaves the bias.
        """
        yield np.arange(len(self.counts))
        yield from _balanced_draws(len(self.counts), draws, random)
        for _ in range(splits):
            yield from _halves(self.counts, random)


def _balanced_draws(count: int, draws: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Deal out `draws` copies of each of `count` units at random, about `count` to a draw."""
    left = np.full(count, draws)
    for remaining in range(draws, 0, -1):
        copies = random.binomial(left, 1 / remaining)
        left -= copies
        yield np.repeat(np.arange(count), copies)


def _halves(sizes: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Part each two units of about the same size at random, so the halves have about equally many events."""
    count = len(sizes)
    by_size = np.lexsort((random.random(count), -sizes))
    is_first = (np.arange(count) + random.integers(2, size=count).repeat(2)[:count]) % 2 == 0
    return np.sort(by_size[is_first]), np.sort(by_size[~is_first])


def units_of(model: Model, events: Events) -> Units:
    """The sequences or, if a few hold most events, blocks of them with about equal numbers of events.

    A block keeps its history, so the blocks' log-likelihoods add up to that of the sequence. If the model is
    true their gradients are martingale increments, and so uncorrelated however short the blocks are.
    """
    sequences = np.arange(events.n_sequences)
    whole = Units(
        sequences, events.offsets[:-1], events.offsets[1:], events.start, events.end, scored_counts(events)
    )
    if whole.effective_count >= _LEAST_SEQUENCES:
        return whole
    memory = math.inf if model.terms.reads_whole_past else _FADED / float(model.decays.min())
    for count in _BLOCK_COUNTS:
        size = max(math.ceil(whole.counts.sum() / count), _LEAST_IN_BLOCK)
        parts = [Units(*(column[whole.counts <= size] for column in whole))]
        parts += [_blocks(events, h, size, memory) for h in sequences[whole.counts > size]]
        units = Units(*map(np.concatenate, zip(*parts, strict=True)))
        if np.sum(units.stops - units.firsts) <= _MOST_COPIES * events.n_events:
            break
    return units


def _blocks(events: Events, sequence: int, size: int, memory: float) -> Units:
    """Cut one sequence just after about every `size` scored events, so that ties stay together.

    Each block has the events of the time `memory` before it as its history.
    """
    first, stop = events.offsets[sequence : sequence + 2]
    times, start, end = events.time[first:stop], events.start[sequence], events.end[sequence]
    scored = times[times >= start]
    count = math.ceil(len(scored) / size)
    cuts = np.unique(scored[np.arange(1, count) * len(scored) // count - 1])
    cuts = cuts[(cuts > start) & (cuts < end)]
    starts, ends = np.append(start, np.nextafter(cuts, np.inf)), np.append(cuts, end)
    stops = np.searchsorted(times, ends, "right")
    firsts, counts = np.searchsorted(times, starts - memory), stops - np.searchsorted(times, starts)
    return Units(np.full(len(starts), sequence), first + firsts, first + stops, starts, ends, counts)
