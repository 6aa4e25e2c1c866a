"""What is kept of the sorted rows. In turn: duplicates, windows, the entity and the sequence filter."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ...scoring.pitfalls import Pitfalls, find_pitfalls
from ..preprocess_options import PreprocessOptions
from ..text.strings import pick
from .collect import NO_EVENT
from .groups import Group, Part
from .odd_names import damaged_names
from .windows import Windows

# About this many times are kept for the warnings. More would find rarer strays, and take more memory.
_SAMPLE_SIZE = 20_000


@dataclass(frozen=True)
class Chunk:
    """Rows of the event table. Its first sequence may go on from the chunk before."""

    names: pa.Array
    start: np.ndarray
    end: np.ndarray
    n_rows: np.ndarray  # for each sequence; an empty one has one row, whose entity is NO_EVENT
    entity: np.ndarray
    time: np.ndarray
    continues: bool
    mark: np.ndarray | None = None


@dataclass
class Totals:
    """Counts for the summary and for the warnings."""

    is_used: np.ndarray  # for each entity
    rows: int = 0
    events: int = 0
    sequences: int = 0
    empty_sequences: int = 0
    duplicates: int = 0
    cropped: int = 0
    filtered: int = 0
    history: int = 0
    pitfalls: Pitfalls = field(default_factory=Pitfalls)
    rounded_to_ties: int = 0
    starting_at_zero: int = 0
    first_time: float = np.inf
    last_time: float = -np.inf
    sample: list[np.ndarray] = field(default_factory=list)  # of the times
    damaged_names: dict[str, str] = field(default_factory=dict)  # of sequences


class Selection:
    """Applies the windows and the filters to groups of whole sequences, and keeps the `totals`."""

    def __init__(self, options: PreprocessOptions, windows: Windows, n_entities: int, n_rows: int) -> None:
        self.options, self.windows, self.n_entities = options, windows, n_entities
        self.is_frequent: np.ndarray | None = None
        self.stride = max(1, n_rows // _SAMPLE_SIZE)
        self.totals = Totals(np.zeros(n_entities + 1, bool))

    def count_entities(self, groups: Iterable[Group]) -> None:
        """Find the entities with enough events. This takes a pass of its own, before `chunks`."""
        counts = np.zeros(self.n_entities + 1, np.int64)
        for group in groups:
            for part, kept in zip(
                group.parts(), self.kept_rows(group, *self.windows.bounds(group)), strict=True
            ):
                np.add.at(counts, part["entity"][kept], 1)
        self.is_frequent = counts >= self.options.min_entity_events
        self.totals = Totals(np.zeros(self.n_entities + 1, bool))

    def kept_rows(self, group: Group, start: np.ndarray, end: np.ndarray) -> list[np.ndarray]:
        """Return for each part a mask of the events that are neither dropped duplicates nor past the end."""
        totals, masks, before = self.totals, [], None
        for part in group.parts():
            is_event = part["entity"] != NO_EVENT
            is_tied = _repeats(part, "time", before) & is_event
            is_tied[group.heads[before is not None :]] = False
            is_duplicate = is_tied & _repeats(part, "entity", before)
            if "lost_digits" in part:
                totals.rounded_to_ties += _count(is_tied & ~_repeats(part, "lost_digits", before))
            kept = is_event & ~is_duplicate if self.options.drop_duplicates else is_event
            is_inside = part["time"] <= group.spread(np.where(start <= end, end, -np.inf), part)
            totals.rows += _count(is_event)
            totals.duplicates += _count(is_duplicate)
            totals.cropped += _count(kept & ~is_inside)
            masks.append(kept & is_inside)
            before = part
        return masks

    def chunks(self, groups: Iterable[Group]) -> Iterator[Chunk]:
        """Yield the rows that pass every filter. A sequence that the filters empty is dropped."""
        for group in groups:
            start, end = self.windows.bounds(group)
            masks = self.kept_rows(group, start, end)
            n_inside = n_left = group.reduce(np.add, masks, np.int64)
            if self.is_frequent is not None:
                for part, kept in zip(group.parts(), masks, strict=True):
                    kept &= self.is_frequent[part["entity"]]
                n_left = group.reduce(np.add, masks, np.int64)
            stays = (start <= end) & np.isfinite(start) & np.isfinite(end)
            stays &= (n_left >= self.options.min_sequence_events) & ((n_left > 0) | (n_inside == 0))
            is_empty = stays & (n_left == 0)
            self.totals.filtered += int(n_inside.sum() - n_left[stays].sum())
            self.totals.sequences += _count(stays)
            self.totals.empty_sequences += _count(is_empty)
            continues = False
            for part, kept in zip(group.parts(), masks, strict=True):
                if not stays.all():
                    kept &= group.spread(stays, part)
                entity = part["entity"]
                if is_empty.any() and not continues:
                    entity = entity.copy()
                    entity[group.heads[is_empty]], kept[group.heads[is_empty]] = NO_EVENT, True
                n_rows = group.reduce(np.add, [kept], np.int64)
                if (shows := n_rows > 0).any():
                    rows = slice(None) if kept.all() else kept
                    mark = (
                        np.where(entity == NO_EVENT, np.nan, part["mark"])[rows] if "mark" in part else None
                    )
                    sequences = pick(group.names, shows), start[shows], end[shows], n_rows[shows]
                    chunk = Chunk(*sequences, entity[rows], part["time"][rows], continues, mark)
                    self.count(chunk, is_whole=len(masks) == 1)
                    yield chunk
                    continues = True

    def count(self, chunk: Chunk, *, is_whole: bool) -> None:
        """Add a chunk to the totals. `is_whole` says that none of its sequences spans several chunks."""
        totals, is_event = self.totals, chunk.entity != NO_EVENT
        time = chunk.time if is_event.all() else chunk.time[is_event]
        if len(time) == 0:
            return
        totals.damaged_names = damaged_names(chunk.names) | totals.damaged_names
        totals.is_used.put(chunk.entity, True)
        totals.sample.append(time[-totals.events % self.stride :: self.stride].copy())
        totals.events += len(time)
        totals.first_time = min(totals.first_time, time.min())
        totals.last_time = max(totals.last_time, time.max())
        if time.min() < chunk.start.max():
            totals.history += _count((chunk.time < np.repeat(chunk.start, chunk.n_rows)) & is_event)
        heads = np.cumsum(chunk.n_rows) - chunk.n_rows
        found = find_pitfalls(chunk.time, np.append(heads, len(chunk.time)), chunk.start, chunk.end)
        found = found._replace(events=len(time))
        totals.pitfalls = totals.pitfalls.plus(found if is_whole else Pitfalls(found.events, found.tied))
        starts_at_zero = (chunk.time[heads] == 0) & is_event[heads] & (chunk.start <= 0)
        totals.starting_at_zero += _count(starts_at_zero[chunk.continues :])


def _count(flags: np.ndarray) -> int:
    return int(np.count_nonzero(flags))


def _repeats(part: Part, name: str, before: Part | None) -> np.ndarray:
    """Mark the values that equal the one in the row above, which may be in the part `before`."""
    values = part[name]
    return np.append(before is not None and before[name][-1] == values[0], values[1:] == values[:-1])
