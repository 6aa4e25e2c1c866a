"""The events as the sweep reads them, and who sweeps which.

The sequences in which one event could trigger another are laid end to end in a stream: first the short ones,
in tiles of whole sequences, then those too long to leave to one thread, in pieces. The stream is swept in
rounds of one part for each thread. Within a round no two parts add to the same gain row: the first to meet an
entity has its row, and the others get thread rows that are merged when the round ends. So no update is lost,
no thread waits for a lock, and the result never depends on timing. Rounds bound the number of thread rows.
"""

from dataclasses import dataclass

import numpy as np

from ...columns.arrays import distinct, hash_names
from ...events import Events
from ...kernels import packing
from ...terms.combination import Terms
from ..data_summary import count_entities
from ..parameters import LINE, round_up, zeros

TILE_EVENTS = 256  # their rows stay in the second-level cache from the forward walk to the backward one
LEAST_PART = 1 << 15  # events for each thread between two barriers, when there are several rounds
LEAST_CUT = 2048  # a shorter sequence is not worth cutting
LONG_SHARE = 8  # a sequence is long if it is more than 1 / this of a part, and would unbalance threads
MOST_ADDS = 1 << 14  # terms in one float32 sum, which loses small terms as it grows
FIRST_GAP = np.float32(1e30)  # before a sequence or a chain, as in kernels/packing.pyx


@dataclass(frozen=True, eq=False)
class Stream:
    """The arrays by event and by chain place. `Walk` in kernels/sweep/stream.pxi mirrors them."""

    row: np.ndarray
    slot: np.ndarray
    gap: np.ndarray
    holdout_bucket: np.ndarray
    repeat: np.ndarray
    inverse_rate: np.ndarray
    chain_gap: np.ndarray
    chain_inverse_rate: np.ndarray
    r: np.ndarray
    r_lag: np.ndarray


@dataclass(frozen=True, eq=False)
class Spans:
    """Each event's time inside its window, by row. `ExposureJob` in kernels/sweep/exposure.pxi mirrors it."""

    offsets: np.ndarray
    span: np.ndarray
    lead: np.ndarray
    nearest: np.ndarray
    bounds: np.ndarray


@dataclass(frozen=True, eq=False)
class Round:
    """The parts that the threads sweep at the same time, and the thread rows to merge after them."""

    parts: slice  # of the bounds in `SweepPlan.part_tiles`, or in `SweepPlan.piece_events`
    merge_bounds: np.ndarray
    merge_rows: np.ndarray
    merge_slots: np.ndarray


class SweepPlan:
    """The stream of events, and its division into tiles, pieces and rounds."""

    def __init__(
        self,
        events: Events,
        row_of: np.ndarray,
        rows: int,
        unit: float,
        timescales: int,
        threads: int,
        terms: Terms | None = None,
    ) -> None:
        """`row_of` gives the row, out of `rows`, of each of the events' entities. Terms need every event."""
        self.rows, self.threads = rows, threads
        self.gain_rows = round_up(rows, LINE)  # grows as rounds ask for thread rows
        lengths = events.lengths()
        can_trigger = _can_trigger(events) if terms is None else lengths > 0
        self.background_events = zeros(self.gain_rows)  # for each row, its scored events outside the stream
        left_out = _scored_entities(events, ~can_trigger)
        self.background_events[row_of] = count_entities(left_out, events.n_entities)

        # With few threads and entities, a copy of every row for every thread is cheap: one round will do.
        most_thread_rows, swept_events = max(rows, threads * LEAST_PART), int(lengths[can_trigger].sum())
        round_events = max(1, swept_events) if (threads - 1) * rows <= most_thread_rows else most_thread_rows
        longest = max(LEAST_CUT, min(swept_events, round_events) // (threads * LONG_SHARE))
        is_long = can_trigger & (lengths > longest) & (threads > 1 and not (terms and terms.risk_set))
        short = np.flatnonzero(can_trigger & ~is_long)
        chosen = np.concatenate([short, np.flatnonzero(is_long)])
        first_event = np.append(0, np.cumsum(lengths[chosen]))
        if terms is not None:
            self.chosen, self.first_event = chosen, first_event
        self.order: np.ndarray | None = None  # the stream's events, for the terms, unless they are in order
        if terms is not None and is_long.any():
            self.order = np.repeat(events.offsets[chosen] - first_event[:-1], lengths[chosen])
            self.order += np.arange(events.n_events)
        self.stream, first_repeat = _pack(events, row_of, unit, timescales, chosen, first_event, threads)
        self.has_repeats = bool(first_repeat[-1])
        self._claims, self._parts_planned = zeros((rows, 3), np.int32), 0

        self._plan_short(first_event[: len(short) + 1], first_repeat, round_events)
        self._plan_long(first_event[len(short)], first_event[-1], first_repeat[len(short)], round_events)
        del self._claims

    def _plan_short(self, first_event: np.ndarray, first_repeat: np.ndarray, round_events: int) -> None:
        count = first_event[-1]
        tiles = distinct(np.searchsorted(first_event, np.append(np.arange(0, count, TILE_EVENTS), count)))
        self.tile_sequences = tiles
        self.tile_events, self.tile_repeats = first_event[tiles], first_repeat[tiles]
        self.part_tiles = np.searchsorted(self.tile_events, self._even_cuts(0, count, round_events))
        self.short_rounds = self._plan_rounds(self.tile_events[self.part_tiles])

    def _plan_long(self, first: int, last: int, first_repeat: int, round_events: int) -> None:
        # A cut may not part tied events, nor the repeats of one chain.
        gap, chain_gap = self.stream.gap[first:last], self.stream.chain_gap[first_repeat:]
        places = first + np.flatnonzero(np.append(gap > 0, True))
        self.piece_events = places[np.searchsorted(places, self._even_cuts(first, last, round_events))]
        heads = np.flatnonzero(np.append(chain_gap >= FIRST_GAP, True))
        even = np.arange(self.threads + 1) * len(chain_gap) // self.threads
        self.piece_repeats = first_repeat + heads[np.searchsorted(heads, even)]
        self.long_rounds = self._plan_rounds(self.piece_events)

    def _even_cuts(self, first: int, last: int, round_events: int) -> np.ndarray:
        parts = -(-(last - first) // round_events) * self.threads
        return first + np.arange(parts + 1) * (last - first) // max(parts, 1)

    def _plan_rounds(self, part_events: np.ndarray) -> list[Round]:
        firsts = range(0, len(part_events) - 1, self.threads)
        return [self._plan_round(part_events, slice(first, first + self.threads + 1)) for first in firsts]

    def _plan_round(self, part_events: np.ndarray, parts: slice) -> Round:
        bounds, first_thread_row = part_events[parts], round_up(self.rows, LINE)
        row_of_thread_row = np.empty(bounds[-1] - bounds[0] + LINE * self.threads, np.int32)
        row, slot, first_part = self.stream.row, self.stream.slot, self._parts_planned + 1
        thread_rows = packing.assign_slots(
            row, bounds, first_part, first_thread_row, MOST_ADDS, self._claims, slot, row_of_thread_row
        )
        self._parts_planned += self.threads
        self.gain_rows = max(self.gain_rows, first_thread_row + thread_rows)
        used = np.flatnonzero(row_of_thread_row[:thread_rows] >= 0)
        moves = np.sort((row_of_thread_row[used].astype(np.int64) << 32) | (first_thread_row + used))
        rows, slots = (moves >> 32).astype(np.int32), (moves & 0xFFFFFFFF).astype(np.int32)
        step = max(64, -(-len(rows) // (4 * self.threads)))
        merge_bounds = distinct(np.append(np.searchsorted(rows, rows[::step]), len(rows)))
        return Round(parts, merge_bounds, rows, slots)


def _can_trigger(events: Events) -> np.ndarray:
    """For each sequence, whether a scored event has an earlier one. Many have a single event."""
    filled = np.flatnonzero(events.lengths())
    first, last = events.time[events.offsets[filled]], events.time[events.offsets[filled + 1] - 1]
    can_trigger = np.zeros(events.n_sequences, bool)
    can_trigger[filled] = (first < last) & (last >= events.start[filled])
    return can_trigger


def _scored_entities(events: Events, sequences: np.ndarray) -> np.ndarray:
    lengths, firsts = events.lengths()[sequences], events.offsets[:-1][sequences]
    own = np.arange(lengths.sum()) + np.repeat(firsts - np.cumsum(lengths) + lengths, lengths)
    return events.entity[own[events.time[own] >= np.repeat(events.start[sequences], lengths)]]


def _pack(
    events: Events,
    row_of: np.ndarray,
    unit: float,
    timescales: int,
    chosen: np.ndarray,
    first_event: np.ndarray,
    threads: int,
) -> tuple[Stream, np.ndarray]:
    """The stream of the chosen sequences, and the first repeat of each."""
    count = int(first_event[-1]) + 1  # the kernels take its address, so it is never empty
    row, slot, repeat = (zeros(count, np.int32) for _ in range(3))
    gap, bucket = zeros(count), zeros(count, np.uint8)
    first_repeat = np.zeros(len(chosen) + 1, np.int64)
    keys = hash_names(events.sequence_names, 2)
    packer = packing.Packer(events, keys, row_of, unit, chosen, first_event, threads)
    packer.pack_events(row, gap, bucket, repeat, first_repeat)
    repeats = int(first_repeat[-1])
    chain_gap, chain_inverse_rate = zeros(repeats), zeros(repeats)
    packer.pack_chains(chain_inverse_rate.view(np.int32), chain_gap)
    r, r_lag = zeros(repeats * timescales), zeros(repeats * timescales)
    stream = Stream(row, slot, gap, bucket, repeat, zeros(count), chain_gap, chain_inverse_rate, r, r_lag)
    return stream, first_repeat


def entity_spans(events: Events, row_of: np.ndarray, rows: int, unit: float, threads: int) -> Spans:
    """Sort the events' spans by row, for computing W and W′ whenever the decays change."""
    offsets = np.zeros(rows + 1, np.int64)
    offsets[row_of + 1] = count_entities(events.entity, events.n_entities)
    np.cumsum(offsets, out=offsets)
    span, lead = zeros(events.n_events), zeros(0 if events.scored().all() else events.n_events)
    nearest = zeros(rows)
    packing.pack_spans(events, unit, offsets, offsets[row_of].astype(np.int32), span, lead, nearest)
    work = offsets + LINE * np.arange(rows + 1)  # a row costs about as much as a vector of events
    bounds = distinct(np.searchsorted(work, np.arange(4 * threads + 1) * work[-1] // (4 * threads)))
    return Spans(offsets, span, lead, nearest, bounds)
