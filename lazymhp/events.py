"""Sequences of timestamped events, in memory."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from .columns.arrays import take_names
from .columns.checks import Invalid, altered, check_time_unit, distinct_names, numbers, require
from .kernels import packing
from .system.units import unit_ratio
from .system.zones import standard_name


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Events:
    """Sequences (realizations) of timestamped events, each with its observation window.

    Get them from `read_events`, `split_events` or `simulate`. Below, there are N events, H sequences and D
    entities. No event is after the end of its window. One before the start is *history*: it excites later
    events, but is not scored. `len(events)` is N.

    Parameters
    ----------
    entity_names : pyarrow.Array or sequence of str
        The D distinct names of the entities (nodes), each of which has at least one event.
    sequence_names : pyarrow.Array or sequence of str
        The H distinct names of the sequences.
    offsets : int64 ndarray of shape (H + 1,)
        Sequence h holds the events `offsets[h]:offsets[h + 1]`, possibly none.
    entity : int32 ndarray of shape (N,)
        Each event's entity, as a position in `entity_names`.
    time : float64 ndarray of shape (N,)
        Each event's time, in ascending order within its sequence.
    start, end : float64 ndarray of shape (H,)
        Each sequence's observation window.
    time_unit : str, optional
        The unit of the times, such as "seconds", if it is known.
    dates : bool, default False
        Whether the times are Unix seconds that should be shown as dates.
    window_inferred : bool, default False
        Whether no window was given, so that it runs from the first time to the last.
    source : str, default "the events"
        What messages call these events.
    mark : float64 ndarray of shape (N,), optional
        Each event's mark, or NaN where it has none.
    mark_names : pyarrow.Array or sequence of str, optional
        The distinct names of categorical marks. `mark` then holds positions in this array.
    origins : tuple of (str, int), optional
        The files that sequences such as `log.csv:1` are named after, each with a digest of its times.
    time_zone : str, optional
        The zone of the events' local time: an IANA name, or an offset such as "+05:30". The times still count
        from 1970 in UTC.
    """

    entity_names: pa.Array
    sequence_names: pa.Array
    offsets: np.ndarray
    entity: np.ndarray
    time: np.ndarray
    start: np.ndarray
    end: np.ndarray
    time_unit: str | None = None
    dates: bool = False
    window_inferred: bool = False
    source: str = "the events"
    mark: np.ndarray | None = None
    mark_names: pa.Array | None = None
    origins: tuple[tuple[str, int], ...] = ()
    time_zone: str | None = None

    def __post_init__(self) -> None:
        try:
            vars(self).update(_checked_fields(self))
        except Invalid as cause:
            raise Invalid(f"not valid events: {cause}. `read_events` makes them from a table.") from None

    @property
    def n_events(self) -> int:
        """The number of events, history included."""
        return len(self.time)

    @property
    def n_sequences(self) -> int:
        """The number of sequences, empty ones included."""
        return len(self.start)

    @property
    def n_entities(self) -> int:
        """The number of distinct entities."""
        return len(self.entity_names)

    @property
    def observed_time(self) -> float:
        """The total length of the observation windows, T."""
        return float(np.sum(self.end - self.start))

    def lengths(self) -> np.ndarray:
        """Count the events of each sequence.

        Returns
        -------
        int64 ndarray of shape (n_sequences,)
            The counts, history included.
        """
        return np.diff(self.offsets)

    def for_each_event(self, by_sequence: np.ndarray) -> np.ndarray:
        """Repeat each sequence's value for every event of that sequence.

        Parameters
        ----------
        by_sequence : ndarray of shape (n_sequences,)
            A value for each sequence.

        Returns
        -------
        ndarray of shape (n_events,)
            The value of each event's sequence.
        """
        return np.repeat(by_sequence, self.lengths())

    def scored(self) -> np.ndarray:
        """Mark the events that count in the likelihood.

        Returns
        -------
        bool ndarray of shape (n_events,)
            True for an event inside its window, and False for history.
        """
        if self.n_events == 0 or self.time.min() >= self.start.max():
            return np.ones(self.n_events, bool)
        return self.time >= self.for_each_event(self.start)

    def select(self, *, events: np.ndarray | None = None, sequences: np.ndarray | None = None) -> Events:
        """Keep some of the events or sequences.

        Parameters
        ----------
        events : bool ndarray of shape (n_events,), optional
            Which events to keep, by default all. A sequence that loses all its events stays, with its window.
        sequences : bool ndarray of shape (n_sequences,), optional
            Which sequences to keep, by default all.

        Returns
        -------
        Events
            The events that pass both masks. Entities left with no event are dropped, and the rest are
            numbered anew. `mark_names` is unchanged.

        Examples
        --------
        >>> long = events.select(sequences=events.lengths() >= 10)
        """
        kept = np.ones(self.n_events, bool) if events is None else events
        chosen = np.arange(self.n_sequences)
        if sequences is not None:
            kept = kept & self.for_each_event(sequences)
            chosen = np.flatnonzero(sequences)
        kept_before = np.concatenate([[0], np.cumsum(kept)])
        entity = self.entity[kept]
        present = np.zeros(self.n_entities, bool)
        present[entity] = True
        return altered(
            self,
            entity_names=take_names(self.entity_names, np.flatnonzero(present)),
            sequence_names=take_names(self.sequence_names, chosen),
            offsets=np.append(kept_before[self.offsets[chosen]], len(entity)),
            entity=(np.cumsum(present, dtype=np.int32) - 1)[entity],
            time=self.time[kept],
            start=self.start[chosen],
            end=self.end[chosen],
            mark=None if self.mark is None else self.mark[kept],
        )

    def in_unit(self, unit: str | None) -> Events:
        """Convert the times and windows to another unit.

        Parameters
        ----------
        unit : str or None
            The new unit, such as "hours" or "days".

        Returns
        -------
        Events
            The converted events, whose times are no longer shown as dates. If either unit is None, or the two
            are equal, these same events.
        """
        if unit is None or self.time_unit in (None, unit):
            return self
        scale = unit_ratio(self.time_unit, unit)
        time, start = self.time * scale, self.start * scale
        # A start can be one float after its history, and rounding must not close that gap.
        history = ~self.scored()
        sequence = self.for_each_event(np.arange(self.n_sequences))[history]
        np.maximum.at(start, sequence, np.nextafter(time[history], np.inf))
        time = np.where(history, time, np.maximum(time, self.for_each_event(start)))
        end = np.maximum(self.end * scale, start)
        return altered(self, time=time, start=start, end=end, time_unit=unit, dates=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the events as a Parquet event table. An existing file is replaced only once the new one is
        whole.

        Parameters
        ----------
        path : str or path
            Where to write. `-` is standard output. `read_events` reads the file back.
        """
        from .files.event_table import write_events

        write_events(self, path)

    def __len__(self) -> int:
        return self.n_events

    def __bool__(self) -> bool:
        """Windows without an event are data too."""
        return True

    def _repr_html_(self) -> str:
        from .analysis.notebook import events_html

        return events_html(self)

    def __repr__(self) -> str:
        return f"Events(events={self.n_events}, sequences={self.n_sequences}, entities={self.n_entities})"


def _checked_fields(events: Events) -> dict[str, Any]:
    """Validate the fields, and return them in the types that the kernels need."""
    entity_names = distinct_names(events.entity_names, "entity_names", "entity")
    sequence_names = distinct_names(events.sequence_names, "sequence_names", "sequence")
    check_time_unit(events.time_unit)
    if events.time_zone is not None and standard_name(events.time_zone) is None:
        raise Invalid(f"`time_zone` is {events.time_zone!r}; it must be None, an IANA name or an offset")
    if events.time_zone is not None and events.time_unit is None:
        raise Invalid("`time_zone` is given without `time_unit`")
    time = numbers(events.time, "time", np.float64, None, signed=True)
    entity = numbers(events.entity, "entity", np.int32, len(time))
    require(entity < len(entity_names), entity, "entity", "a position in `entity_names`")
    offsets = numbers(events.offsets, "offsets", np.int64, len(sequence_names) + 1)
    if offsets[0] != 0 or offsets[-1] != len(time) or (np.diff(offsets) < 0).any():
        raise Invalid(f"`offsets` must rise from 0 to the number of events, {len(time)}")
    start = numbers(events.start, "start", np.float64, len(sequence_names), signed=True)
    end = numbers(events.end, "end", np.float64, len(sequence_names), signed=True)
    require(start <= end, end, "end", "at or after `start`")
    require(in_time_order(time, offsets), time, "time", "in order within its sequence")
    require(time <= np.repeat(end, np.diff(offsets)), time, "time", "at or before the `end` of its sequence")
    names = {"entity_names": entity_names, "sequence_names": sequence_names}
    arrays = {"offsets": offsets, "entity": entity, "time": time, "start": start, "end": end}
    return names | arrays | _checked_marks(events, len(time))


def _checked_marks(events: Events, n_events: int) -> dict[str, Any]:
    if events.mark is None:
        if events.mark_names is not None:
            raise Invalid("`mark_names` is given without `mark`")
        return {}
    mark = numbers(events.mark, "mark", np.float64, n_events, signed=True, gaps=True)
    if events.mark_names is None:
        return {"mark": mark}
    names = distinct_names(events.mark_names, "mark_names", "mark")
    is_position = (mark >= 0) & (mark < len(names)) & (mark == np.floor(mark))
    require(is_position | np.isnan(mark), mark, "mark", "a position in `mark_names`, or NaN")
    return {"mark": mark, "mark_names": names}


def in_time_order(time: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """False for an event that is earlier than the one before it in its sequence."""
    in_order = np.ones(len(time) + 1, bool)
    np.greater_equal(time[1:], time[:-1], out=in_order[1 : len(time)])
    in_order[offsets] = True
    return in_order[:-1]


def is_tied(events: Events) -> np.ndarray:
    """True for each event at the same instant as the one before it in its sequence."""
    return tied_with_previous(events.time, events.offsets)


def first_times(events: Events) -> np.ndarray:
    """The time of each sequence's first event, history included, and infinity for one without events."""
    found, has_events = np.full(events.n_sequences, np.inf), events.lengths() > 0
    found[has_events] = events.time[events.offsets[:-1][has_events]]
    return found


def is_repeat(events: Events) -> np.ndarray:
    """True for each event whose entity has acted before in its sequence."""
    return packing.find_repeats(events)


def tied_with_previous(time: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Mark each time that equals the one before it in its sequence. `offsets` is that of `Events`."""
    tied = np.zeros(len(time) + 1, bool)
    np.equal(time[1:], time[:-1], out=tied[1 : len(time)])
    tied[offsets] = False
    return tied[:-1]


def active_entities(events: Events) -> np.ndarray:
    """How many distinct entities act in each sequence."""
    pairs = events.for_each_event(np.arange(events.n_sequences) * events.n_entities)
    pairs += events.entity
    pairs.sort()
    new_before = np.zeros(events.n_events + 1, np.int64)
    new_before[1:] = True
    new_before[2:] = pairs[1:] != pairs[:-1]
    return np.diff(np.cumsum(new_before, out=new_before)[events.offsets])


def scored_counts(events: Events) -> np.ndarray:
    """Count the scored events of each sequence."""
    scored = events.scored()
    return events.lengths() if scored.all() else np.diff(np.append(0, np.cumsum(scored))[events.offsets])


def shared_window(events: Events) -> tuple[float, float] | None:
    """Return (start, end) if all sequences have the same window, and otherwise None."""
    if events.n_sequences == 0 or np.ptp(events.start) or np.ptp(events.end):
        return None
    return float(events.start[0]), float(events.end[0])


def run_of(events: Events, first: int, last: int) -> Events:
    """Views of the sequences `first:last`. Unlike `select`, it keeps the numbers of the entities."""
    offsets = events.offsets[first : last + 1]
    rows = slice(offsets[0], offsets[-1])
    return altered(
        events,
        sequence_names=events.sequence_names[first:last],
        offsets=offsets - offsets[0],
        entity=events.entity[rows],
        time=events.time[rows],
        start=events.start[first:last],
        end=events.end[first:last],
        mark=None if events.mark is None else events.mark[rows],
    )
