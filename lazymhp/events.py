"""Sequences of timestamped events, in memory."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from .arrays import take_names
from .units import SECONDS_IN


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Events:
    """Events grouped by sequence and, within one, in time order. Get one from `read_events`.

    Sequence h holds the events `offsets[h]:offsets[h + 1]`, possibly none, and was observed from `start[h]`
    to `end[h]`. No event is after its end. One before its start is history: it excites, and is not scored.
    """

    entity_names: pa.Array  # strings, distinct, each with at least one event
    sequence_names: pa.Array  # strings, distinct
    offsets: np.ndarray  # int64, sequences + 1
    entity: np.ndarray  # int32 for each event, a position in entity_names
    time: np.ndarray  # float64 for each event
    start: np.ndarray  # float64 for each sequence
    end: np.ndarray  # float64 for each sequence
    time_unit: str | None = None
    dates: bool = False  # the times are Unix seconds that people wrote as dates
    window_inferred: bool = False  # nobody gave a window, so it runs from the first time to the last
    source: str = "the events"  # what messages call them

    @property
    def n_events(self) -> int:
        """History included."""
        return len(self.time)

    @property
    def n_sequences(self) -> int:
        return len(self.start)

    @property
    def n_entities(self) -> int:
        return len(self.entity_names)

    @property
    def observed_time(self) -> float:
        """T, the total length of the windows."""
        return float(np.sum(self.end - self.start))

    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    def for_each_event(self, by_sequence: np.ndarray) -> np.ndarray:
        """Spread a value for each sequence over that sequence's events."""
        return np.repeat(by_sequence, self.lengths())

    def scored(self) -> np.ndarray:
        """True for each event that is not history."""
        if self.n_events == 0 or self.time.min() >= self.start.max():
            return np.ones(self.n_events, bool)
        return self.time >= self.for_each_event(self.start)

    def select(self, *, events: np.ndarray | None = None, sequences: np.ndarray | None = None) -> Events:
        """Keep what the boolean masks mark. Windows stay, and entities left with no event go."""
        kept = np.ones(self.n_events, bool) if events is None else events
        chosen = np.arange(self.n_sequences)
        if sequences is not None:
            kept = kept & self.for_each_event(sequences)
            chosen = np.flatnonzero(sequences)
        kept_before = np.concatenate([[0], np.cumsum(kept)])
        entity = self.entity[kept]
        present = np.zeros(self.n_entities, bool)
        present[entity] = True
        return replace(
            self,
            entity_names=take_names(self.entity_names, np.flatnonzero(present)),
            sequence_names=take_names(self.sequence_names, chosen),
            offsets=np.append(kept_before[self.offsets[chosen]], len(entity)),
            entity=(np.cumsum(present, dtype=np.int32) - 1)[entity],
            time=self.time[kept],
            start=self.start[chosen],
            end=self.end[chosen],
        )

    def in_unit(self, unit: str | None) -> Events:
        """The same events on another clock; unchanged unless both units are known."""
        if unit is None or self.time_unit in (None, unit):
            return self
        scale = SECONDS_IN[str(self.time_unit)] / SECONDS_IN[unit]
        time, start = self.time * scale, self.start * scale
        # A start can be one float after its history, and rounding must not close that gap.
        history = ~self.scored()
        sequence = self.for_each_event(np.arange(self.n_sequences))[history]
        np.maximum.at(start, sequence, np.nextafter(time[history], np.inf))
        time = np.where(history, time, np.maximum(time, self.for_each_event(start)))
        end = np.maximum(self.end * scale, start)
        return replace(self, time=time, start=start, end=end, time_unit=unit, dates=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an event table, whole or not at all."""
        from .data.event_table import write_events

        write_events(self, path)

    def __repr__(self) -> str:
        return f"Events(events={self.n_events}, sequences={self.n_sequences}, entities={self.n_entities})"


def shared_window(events: Events) -> tuple[float, float] | None:
    """The window, if all sequences have the same one."""
    if events.n_sequences == 0 or np.ptp(events.start) or np.ptp(events.end):
        return None
    return float(events.start[0]), float(events.end[0])
