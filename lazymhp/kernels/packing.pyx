"""Arranges events before the first epoch, as `training/sweeping/stream.py` and `solvers/visits.py` describe."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from lazymhp.kernels.parallel cimport Work, parallel_for

import numpy as np

# Gaps are clipped to these, which keeps them in float32 and apart from both a tie and FIRST_GAP.
cdef double LEAST_GAP = 1e-30
cdef double GREATEST_GAP = 1e25
cdef float FIRST_GAP = 1e30  # before a sequence or a chain: every state fades to exactly 0 over it
cdef Py_ssize_t SEQUENCES_AT_ONCE = 256  # in one task: more cost less to hand out, and fewer balance better


cdef inline float scaled_gap(double gap, double unit) noexcept nogil:
    """Return gap / unit, clipped so that float32 makes it neither a tie nor the start of a sequence."""
    return 0 if gap <= 0 else min(max(gap / unit, LEAST_GAP), GREATEST_GAP)


@cython.final
cdef class Packer:
    """Lays sequence `chosen[h]` out at the places `packed[h]:packed[h + 1]` of the stream."""

    cdef const int64_t[::1] offsets, chosen, packed
    cdef const int32_t[::1] entity, row_of
    cdef const double[::1] time, start
    cdef const uint64_t[::1] keys  # of the sequences' names, which draw the events' holdout buckets
    cdef double unit
    cdef int threads
    cdef int32_t[::1] row, repeat, source
    cdef float[::1] gap, chain_gap
    cdef uint8_t[::1] holdout_bucket
    cdef int64_t[::1] first_repeat

    def __init__(self, events, keys, row_of, double unit, chosen, packed, int threads):
        self.keys = keys
        self.offsets, self.entity, self.time, self.start = events.offsets, events.entity, events.time, events.start
        self.row_of, self.unit, self.chosen, self.packed, self.threads = row_of, unit, chosen, packed, threads

    def pack_events(self, row, gap, bucket, repeat, first_repeat):
        """Fill each event's row, gap and holdout bucket, and number the repeats so that one entity's stand together.

        `repeat` is -1 for an event whose entity acts once in the sequence. `first_repeat[h]` gets the number of
        repeated events before sequence h.
        """
        self.row, self.gap, self.holdout_bucket = row, gap, bucket
        self.repeat, self.first_repeat = repeat, first_repeat
        parallel_for(<Work>pack_sequence, <void*>self, self.chosen.shape[0], self.threads, SEQUENCES_AT_ONCE)
        if first_repeat.min() < 0:
            raise MemoryError
        first_repeat.cumsum(out=first_repeat)

    def pack_chains(self, source, chain_gap):
        """Number the repeats across all sequences, and give each its gap. `source` is scratch, one for each repeat."""
        self.source, self.chain_gap = source, chain_gap
        parallel_for(<Work>pack_repeats, <void*>self, self.chosen.shape[0], self.threads, SEQUENCES_AT_ONCE)


cdef void pack_sequence(Packer p, Py_ssize_t h, int _thread) noexcept nogil:
    cdef Py_ssize_t place, first = p.packed[h], last = p.packed[h + 1], event = p.offsets[p.chosen[h]]
    cdef double start = p.start[p.chosen[h]]
    cdef uint64_t draw = p.keys[p.chosen[h]]
    for place in range(first, last):
        # Knuth's linear congruential generator, whose high bits are scaled to 1..255.
        draw = draw * 6364136223846793005ULL + 1442695040888963407ULL
        p.row[place] = p.row_of[p.entity[event]]
        p.holdout_bucket[place] = 1 + ((draw >> 32) * 255 >> 32) if p.time[event] >= start else 0
        p.gap[place] = FIRST_GAP if place == first else scaled_gap(p.time[event] - p.time[event - 1], p.unit)
        event += 1
    p.first_repeat[h + 1] = number_repeats(&p.row[first], last - first, &p.repeat[first])


cdef void pack_repeats(Packer p, Py_ssize_t h, int _thread) noexcept nogil:
    cdef Py_ssize_t place, j, first = p.first_repeat[h], last = p.first_repeat[h + 1]
    if first == last:
        return
    for place in range(p.packed[h], p.packed[h + 1]):
        if p.repeat[place] >= 0:
            p.repeat[place] += first
            p.source[p.repeat[place]] = p.offsets[p.chosen[h]] + place - p.packed[h]
    for j in range(first, last):
        if j == first or p.entity[p.source[j]] != p.entity[p.source[j - 1]]:
            p.chain_gap[j] = FIRST_GAP
        else:
            p.chain_gap[j] = scaled_gap(p.time[p.source[j]] - p.time[p.source[j - 1]], p.unit)


cdef int64_t number_repeats(const int32_t* row, int64_t length, int32_t* repeat) noexcept nogil:
    """Number one sequence's repeated events, entity by entity. Return their count, or -1 if memory ran out."""
    cdef int32_t small[1024]
    cdef int shift = 30
    while shift > 1 and (<int64_t>1 << (32 - shift)) < 2 * length:
        shift -= 1
    cdef int64_t buckets = <int64_t>1 << (32 - shift), i, bucket
    cdef int32_t* first_of = small  # a hash table: the first event of each entity
    if buckets + length > 1024:
        first_of = <int32_t*>malloc((buckets + length) * sizeof(int32_t))
        if first_of == NULL:
            return -1
    cdef int32_t* cursor = first_of + buckets  # by first event: the entity's events, then its next repeat
    cdef int32_t repeats = 0, count
    memset(first_of, 0xFF, buckets * sizeof(int32_t))
    for i in range(length):
        bucket = (<uint32_t>row[i] * <uint32_t>0x9E3779B1U) >> shift
        while first_of[bucket] >= 0 and row[first_of[bucket]] != row[i]:
            bucket = (bucket + 1) & (buckets - 1)
        if first_of[bucket] < 0:
            first_of[bucket], cursor[i] = i, 0
        repeat[i] = first_of[bucket]
        cursor[repeat[i]] += 1
    for i in range(length):
        if repeat[i] == i:
            count = cursor[i]
            if count == 1:
                repeat[i] = -1
                continue
            cursor[i] = repeats
            repeats += count
        cursor[repeat[i]] += 1
        repeat[i] = cursor[repeat[i]] - 1
    if first_of != small:
        free(first_of)
    return repeats


def pack_spans(events, double unit, const int64_t[::1] first_of_row,
               int32_t[::1] cursor, float[::1] span, float[::1] lead, float[::1] nearest):
    """Sort each event's time inside its window, and its wait for it, by row. `lead` is empty without history.

    `cursor` is scratch: for each entity of `events`, the place of its row's first event.
    """
    cdef const int64_t[::1] offsets = events.offsets
    cdef const int32_t[::1] entity = events.entity
    cdef const double[::1] time = events.time, start = events.start, end = events.end
    cdef Py_ssize_t h, event, place, x
    cdef bint has_history = lead.shape[0] > 0
    cdef float least
    with nogil:
        for h in range(start.shape[0]):
            for event in range(offsets[h], offsets[h + 1]):
                place = cursor[entity[event]]
                cursor[entity[event]] = place + 1
                span[place] = scaled_gap(end[h] - max(time[event], start[h]), unit)
                if has_history:
                    lead[place] = scaled_gap(start[h] - time[event], unit)
        for x in range(nearest.shape[0]):
            least = FIRST_GAP
            for place in range(first_of_row[x], first_of_row[x + 1]):
                least = 0 if has_history and lead[place] > 0 else min(least, span[place])
            nearest[x] = least


def assign_slots(const int32_t[::1] row, const int64_t[::1] parts, int32_t first_part, int32_t first_thread_row,
                 int32_t most_adds, int32_t[:, ::1] claims, int32_t[::1] slot, int32_t[::1] row_of_thread_row):
    """Give the events of one round gain rows that no two of its parts share. Return the number of thread rows used.

    The first part to meet an entity takes the entity's own row, and later ones a thread row. A row is also left for a
    new thread row after `most_adds` events, since a float32 sum loses small terms as it grows. `claims` (D × 3) is kept
    from round to round: the last part to meet each entity (from 1), its row, and its adds.
    """
    cdef Py_ssize_t part, event
    cdef int32_t thread_rows = 0, name
    cdef int32_t* claim
    with nogil:
        for part in range(parts.shape[0] - 1):
            name = first_part + part
            for event in range(parts[part], parts[part + 1]):
                claim = &claims[row[event], 0]
                if claim[0] < first_part and claim[2] < most_adds:
                    claim[0], claim[1] = name, row[event]
                elif claim[0] != name or claim[2] % most_adds == 0:
                    claim[0], claim[1] = name, first_thread_row + thread_rows
                    row_of_thread_row[thread_rows] = row[event]
                    thread_rows += 1
                claim[2] += 1
                slot[event] = claim[1]
            # The next part starts on a new cache line of the narrowest table.
            while thread_rows % 16:
                row_of_thread_row[thread_rows] = -1
                thread_rows += 1
    return thread_rows


def count_entities(const int32_t[::1] entity, int64_t[::1] counts):
    """Add each entity's events to `counts`, as `numpy.bincount` would, without its copy of the input."""
    cdef Py_ssize_t event
    with nogil:
        for event in range(entity.shape[0]):
            counts[entity[event]] += 1


def find_repeats(events):
    """True for each event whose entity has acted before in its sequence."""
    cdef const int64_t[::1] offsets = events.offsets
    cdef const int32_t[::1] entity = events.entity
    cdef int32_t[::1] last_sequence = np.full(events.n_entities, -1, np.int32)
    cdef uint8_t[::1] found = np.empty(events.n_events, np.uint8)
    cdef Py_ssize_t h, event
    with nogil:
        for h in range(offsets.shape[0] - 1):
            for event in range(offsets[h], offsets[h + 1]):
                found[event] = last_sequence[entity[event]] == h
                last_sequence[entity[event]] = h
    return np.asarray(found).view(bool)


def find_places(events, int classes):
    """For each event, ⌈log₂(1 + the strictly earlier events of its sequence)⌉, or the last class."""
    cdef const int64_t[::1] offsets = events.offsets
    cdef const double[::1] time = events.time
    cdef int32_t[::1] found = np.empty(events.n_events, np.int32)
    cdef Py_ssize_t h, event
    cdef int place
    with nogil:
        for h in range(offsets.shape[0] - 1):
            place = 0
            for event in range(offsets[h], offsets[h + 1]):
                while place + 1 < classes and (event - offsets[h]) >> place and time[event] > time[event - 1]:
                    place += 1
                found[event] = place
    return np.asarray(found)


def find_visits(events, const int32_t[::1] row_of, double unit, int32_t[::1] visit, float[:, ::1] durations,
                uint8_t[::1] scored, int32_t[::1] row, int64_t[::1] first_visit):
    """Fill the arrays of `Visits`. `row` has room for one visit an event."""
    cdef const int64_t[::1] offsets = events.offsets
    cdef const int32_t[::1] entity = events.entity
    cdef const double[::1] time = events.time, start = events.start, end = events.end
    cdef int64_t[::1] latest = np.full(events.n_entities, -1, np.int64)  # each entity's event before this one
    cdef int64_t h, event, before, visits = 0
    with nogil:
        for h in range(start.shape[0]):
            for event in range(offsets[h], offsets[h + 1]):
                before, latest[entity[event]] = latest[entity[event]], event
                if before < offsets[h]:
                    visit[event], row[visits], before = visits - first_visit[h], row_of[entity[event]], event
                    visits += 1
                else:
                    visit[event] = visit[before]
                scored[event] = time[event] >= start[h]
                durations[event, 0] = scaled_gap(time[event] - time[max(event - 1, offsets[h])], unit)
                durations[event, 1] = scaled_gap(time[event] - time[before], unit)
                durations[event, 2] = scaled_gap(start[h] - time[event], unit)
                durations[event, 3] = scaled_gap(end[h] - max(time[event], start[h]), unit)
            first_visit[h + 1] = visits
