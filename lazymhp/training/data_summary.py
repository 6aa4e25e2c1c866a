"""All that a fit must know about the data before its first sweep."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ..columns.arrays import hash_names
from ..errors import LazyMHPError
from ..events import Events, shared_window
from ..kernels import packing, text
from ..scoring.pitfalls import Pitfalls, find_pitfalls
from ..spelling import command, either, flag
from ..system.overlap import WORTH_A_THREAD, at_once

MAX_EVENTS = 2**31 - 2**20  # every solver numbers the events of its process in 32 bits
GOLDEN_RATIO = 0.6180339887498949  # its multiples, modulo 1, are spread evenly and follow no period
_MOST_GAPS = 1 << 17  # plenty for the quantiles that the decays start from


@dataclass(frozen=True, eq=False, kw_only=True)
class DataSummary:
    """The counts, windows, sampled gaps and fingerprint of a data set. Those of a cluster's parts add up."""

    entity_names: pa.Array
    counts: np.ndarray  # int64 for each entity: its scored events
    n_sequences: int
    events_in_memory: int  # those that this process holds, history included
    observed_time: float  # T
    longest_reach: float  # the most time from an event to the end of its window
    gaps: np.ndarray  # an even sample of the positive gaps within sequences
    window: tuple[float, float] | None  # if every sequence has the same
    fingerprint: int  # of names, times and windows; those of disjoint sequences add up, modulo 2⁶⁴
    time_unit: str | None
    dates: bool
    source: str
    pitfalls: Pitfalls
    time_zone: str | None = None

    @property
    def events(self) -> int:
        return int(self.counts.sum())

    def check(self) -> None:
        """Refuse data for which no finite model exists."""
        if self.events == 0:
            raise LazyMHPError(
                f"{self.source}: there is no event inside any window, so nothing to fit. Check "
                f"{flag('start')}, {flag('end')} and {flag('given_first', True)} in {command('preprocess')}."
            )
        if self.observed_time == 0:
            raise LazyMHPError(
                f"{self.source}: every window has length zero (all events are at one instant), so there are "
                "no rates to fit. Give the time that was observed, with "
                + either("`preprocess --start T --end T`.", "`read_events(start=..., end=...)`.")
            )
        # The decays reach 1e20 times the rate of events either way, and must stay within a model's limits.
        if not 1e-40 < self.observed_time / self.events < 1e40:
            raise LazyMHPError(
                f"{self.source}: the windows are too long or short for float64. Rescale the times."
            )


def summarize_data(events: Events, threads: int = 1) -> DataSummary:
    if events.n_events > MAX_EVENTS:
        raise LazyMHPError(
            f"{events.source}: one process holds up to {MAX_EVENTS:,} events. "
            f"Divide them with {flag('workers')}, and {flag('solver', 'em')} or lbfgs."
        )
    scored, is_large = events.scored(), threads > 1 and events.n_events >= WORTH_A_THREAD

    def fingerprint_and_counts() -> tuple[int, np.ndarray]:
        hashes = hash_names(events.entity_names, 0), hash_names(events.sequence_names, 1)
        entity = events.entity if scored.all() else events.entity[scored]
        return text.hash_events(events, *hashes), count_entities(entity, events.n_entities)

    (gaps, pitfalls), (fingerprint, counts) = at_once(
        is_large,
        lambda: (sample_gaps(events), find_pitfalls(events.time, events.offsets, events.start, events.end)),
        fingerprint_and_counts,
    )
    filled = np.flatnonzero(events.lengths())
    return DataSummary(
        entity_names=events.entity_names,
        counts=counts,
        n_sequences=events.n_sequences,
        events_in_memory=events.n_events,
        observed_time=events.observed_time,
        longest_reach=float(np.max(events.end[filled] - events.time[events.offsets[filled]], initial=0)),
        gaps=gaps,
        window=shared_window(events),
        fingerprint=fingerprint,
        time_unit=events.time_unit,
        dates=events.dates,
        source=events.source,
        pitfalls=pitfalls,
        time_zone=events.time_zone,
    )


def count_entities(entity: np.ndarray, entities: int) -> np.ndarray:
    counts = np.zeros(entities, np.int64)
    packing.count_entities(entity, counts)
    return counts


def sample_gaps(events: Events, before: int = 0, total: int | None = None) -> np.ndarray:
    """Sample the positive gaps between successive events of a sequence, evenly and without randomness.

    If the events are one part of the data, there are `before` gaps in earlier parts and `total` in all, and
    the result is this part's share of the sample.
    """
    others = without_gaps(events)
    count = events.n_events - len(others)
    places = sampled_positions(count if total is None else total) - before
    places = np.sort(places[(places >= 0) & (places < count)])
    later = places + np.searchsorted(others - np.arange(len(others)), places, "right")
    return events.time[later] - events.time[later - 1]


def without_gaps(events: Events) -> np.ndarray:
    """Return the positions of the events that begin a sequence, or are tied with the one before."""
    is_other = np.ones(events.n_events + 1, bool)
    np.equal(events.time[1:], events.time[:-1], out=is_other[1 : events.n_events])
    is_other[events.offsets] = True
    return np.flatnonzero(is_other[:-1])


def sampled_positions(gaps: int) -> np.ndarray:
    """Return up to `_MOST_GAPS` positions, spread evenly over `range(gaps)`."""
    if gaps <= _MOST_GAPS:
        return np.arange(gaps)
    # A fixed step could fall in step with the data; multiples of the golden ratio cannot.
    turns = np.arange(_MOST_GAPS) * GOLDEN_RATIO
    return ((turns - np.floor(turns)) * gaps).astype(np.int64)
