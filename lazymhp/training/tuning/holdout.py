"""The division of the events into a part that a search fits and a part that it scores."""

import math
from collections.abc import Sequence

import numpy as np

from ...columns.arrays import find_names, hash_names, take_names
from ...columns.checks import altered
from ...data.split import held_out, split_events
from ...errors import LazyMHPError
from ...events import Events, is_tied, scored_counts
from ...model import Model
from ...scoring.alignment import align
from ...scoring.likelihood import score_model
from ...scoring.paired import Gain, gain_over_blocks
from ...spelling import command
from ..inspection.sampling import Sample
from ..local_data import Data

HELD_OUT = 0.2  # the customary fifth: more gives surer scores, of fits that are less like the final one
# With the seed of `split`, the training side of a split would have no sequence left to hold out.
_OWN_HASH = 0x5851F42D4C957F2D
_LEAST_SEQUENCES = 25  # with fewer, a few would decide the score
_LEAST_SAMPLED = 50  # sequences; a sample that would have fewer takes the beginning of every sequence
_TRIES = 4  # of seeds, since a split of few sequences can be uneven by chance
_GROUPS = 100  # held-out sequences are pooled in so many groups, which fix a standard error to about 7%
# A few long sequences are cut into stretches of equal numbers of events, and every fifth block of stretches
# is held out. More blocks would follow a trend more closely, but each adds a copy of its history to the fits.
_STRETCHES = 100
_STRETCHES_IN_A_BLOCK = 4
_SILENT_EVENTS = 30  # a silence outlasts an average stretch and so many mean gaps, which chance never does


class TooFewEvents(LazyMHPError):
    def __init__(self, source: str) -> None:
        super().__init__(
            f"{source}: there are too few events to hold some out and score them. "
            f"Use {command('lazymhp train')}, whose defaults need no search."
        )


def sample_of(data: Data, most_events: int, seed: int) -> Events:
    """About `most_events` of the events: whole sequences, or the beginning of each if they are few."""
    summary = data.summary()
    share = min(1.0, most_events / summary.events)
    if share < 1 and share * summary.n_sequences < _LEAST_SAMPLED:
        return data.sample(Sample(seed, 1.0, float(np.quantile(data.term_inputs().times, share))))
    return data.sample(Sample(seed, share, math.inf))


def split_off(events: Events, seed: int, least: int) -> tuple[Events, Events]:
    """Split off a fifth of the sequences or, if a few sequences hold most events, the last fifth in time.

    Raises `TooFewEvents` if under `least` held-out events are of an entity that the training part has.
    """
    even_seed = _even_seed(events, seed)
    try:
        by = "time" if even_seed is None else "sequence"
        train, test = split_events(events, by=by, test_fraction=HELD_OUT, seed=even_seed or 0)
    except LazyMHPError:
        raise TooFewEvents(events.source) from None
    if train.observed_time == 0 or np.count_nonzero(_is_known(test, train) & test.scored()) < least:
        raise TooFewEvents(events.source)
    return train, test


class Holdout:
    """Four fifths of the events in `train`, and the means to score a model on the rest.

    `by` is "sequence" if whole sequences are held out. If a few sequences hold most events, it is "time", and
    blocks from all along them are held out. Their end alone would not do, since a background term cannot
    know a trend there, while a slow influence can follow it.

    The held-out events fall into nearly independent groups, with `counts` events each and `count` in all.
    Those of entities that `train` lacks are left out. Under `least` events, `TooFewEvents` is raised.
    """

    def __init__(self, events: Events, seed: int, least: int = 1) -> None:
        self.by = "time" if _even_seed(events, seed) is None else "sequence"
        if self.by == "sequence":
            self.train, test = split_off(events, seed, least)
            self._scored = test.select(events=_is_known(test, self.train))
            self._group_of_sequence = (hash_names(test.sequence_names, 0) % _GROUPS).astype(np.intp)
            self.counts = np.bincount(self._group_of_sequence, scored_counts(self._scored), _GROUPS)
        else:
            of_event, self._stretch_of_tail = _stretches(events)
            self.train = _windows(events, ~_is_held(of_event), ~_is_held(self._stretch_of_tail))
            is_known = _is_known(events, self.train)
            self._scored = events.select(events=is_known)
            self._stretch_of_event = of_event[is_known & events.scored()]
            self.counts = _held_sums(self._stretch_of_event)
        self.count = int(self.counts.sum())
        if self.train.observed_time == 0 or not self.train.scored().any() or self.count < least:
            raise TooFewEvents(events.source)

    def scores(self, model: Model, threads: int) -> list[float]:
        """The log-likelihood of each group of held-out events, given all that came before each event."""
        events, rows, _ = align(model, self._scored, warnings=False)
        found = score_model(model, events, rows, threads, by_event=self.by == "time")
        if self.by == "sequence":
            return np.bincount(self._group_of_sequence, found.by_sequence, _GROUPS).tolist()
        by_event = (np.log(found.rates * found.frailties) - found.compensator_increments)[events.scored()]
        tails = _held_sums(self._stretch_of_tail, found.compensator_tails)
        return (_held_sums(self._stretch_of_event, by_event) - tails).tolist()

    def gain(self, scores: Sequence[float], over: Sequence[float]) -> Gain:
        """What one model's `scores` gain over another's, for each held-out event."""
        return gain_over_blocks(np.subtract(scores, over), self.counts)


def _is_known(events: Events, train: Events) -> np.ndarray:
    return (find_names(events.entity_names, train.entity_names) >= 0)[events.entity]


def _stretches(events: Events) -> tuple[np.ndarray, np.ndarray]:
    """Number the stretch of each event, and of each sequence's tail, which is the time after its last event.

    The sequences are laid end to end. An event stands for the time since the instant before it, and its
    stretch follows from the number of scored events up to that instant. So tied events stay together.
    A long silence counts to stretch 0, which is fitted, since the rest of the data could not foretell it.
    """
    before = np.append(0, np.cumsum(events.scored()))
    stretch = np.minimum(before * _STRETCHES // max(before[-1], 1), _STRETCHES - 1)
    instant = np.maximum.accumulate(np.where(is_tied(events), 0, np.arange(events.n_events)))
    previous = np.maximum(np.roll(events.time, 1), events.for_each_event(events.start))
    previous[events.offsets[:-1][events.lengths() > 0]] = events.start[events.lengths() > 0]
    longest = events.observed_time * max(1 / _STRETCHES, _SILENT_EVENTS / max(before[-1], 1))
    of_event = np.where(events.time - previous > longest, 0, stretch[:-1])
    return of_event[instant], stretch[events.offsets[1:]]


def _is_held(stretch: np.ndarray) -> np.ndarray:
    """The middle block of every five is held out, so that each has training events on both sides."""
    period = round(1 / HELD_OUT)
    return stretch // _STRETCHES_IN_A_BLOCK % period == period // 2


def _held_sums(stretch: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
    return np.bincount(stretch, values, _STRETCHES)[_is_held(np.arange(_STRETCHES))]


def _windows(events: Events, is_kept: np.ndarray, is_tail_kept: np.ndarray) -> Events:
    """Make a sequence of each run of kept events, with all earlier events of its own sequence as history."""
    # Each sequence is a row of intervals: one that ends at each scored event, and then its tail.
    scored = np.flatnonzero(events.scored())
    counts = scored_counts(events)
    tails = np.cumsum(counts)
    kept = np.insert(is_kept[scored], tails, is_tail_kept)
    ends = np.insert(events.time[scored], tails, events.end)
    stops = np.insert(scored + 1, tails, events.offsets[1:])
    sequence = np.repeat(np.arange(events.n_sequences), counts + 1)
    opens_sequence = np.diff(sequence, prepend=-1) > 0
    starts = np.where(opens_sequence, events.start[sequence], np.nextafter(np.roll(ends, 1), np.inf))

    firsts = np.flatnonzero(kept & (opens_sequence | ~np.roll(kept, 1)))
    lasts = np.flatnonzero(kept & (np.roll(opens_sequence, -1) | ~np.roll(kept, -1)))
    has_length = starts[firsts] <= ends[lasts]
    firsts, lasts = firsts[has_length], lasts[has_length]
    begins = events.offsets[sequence[firsts]]
    lengths = stops[lasts] - begins
    offsets = np.append(0, np.cumsum(lengths))
    rows = np.arange(offsets[-1]) + np.repeat(begins - offsets[:-1], lengths)
    return altered(
        events,
        sequence_names=take_names(events.sequence_names, sequence[firsts]),
        offsets=offsets,
        entity=events.entity[rows],
        time=events.time[rows],
        start=starts[firsts],
        end=ends[lasts],
        mark=None if events.mark is None else events.mark[rows],
        window_inferred=False,
    ).select()


def _even_seed(events: Events, seed: int) -> int | None:
    """The seed of a split by sequence that holds out its share of the events. None if a few hold most."""
    if np.count_nonzero(events.lengths()) < _LEAST_SEQUENCES:
        return None
    seeds = (other ^ _OWN_HASH for other in range(seed, seed + _TRIES))
    return next((other for other in seeds if _is_even(events, other)), None)


def _is_even(events: Events, seed: int) -> bool:
    """Whether this split by sequence holds out its share of the events, within a factor of two."""
    is_held = events.for_each_event(held_out(events.sequence_names, HELD_OUT, seed))[events.scored()]
    return len(is_held) > 0 and bool(HELD_OUT / 2 < is_held.mean() < HELD_OUT * 2)
