"""Arranges events for the sweep, once before the first epoch. `training/layout.py` describes the result."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from lazymhp.kernels.team cimport Work, share_out

cdef double LEAST_GAP = 1e-30
cdef double GREATEST_GAP = 1e25
cdef float FIRST_GAP = 1e30  # before a sequence or a chain: every state fades to exactly 0 over it
cdef Py_ssize_t SEQUENCES_AT_ONCE = 256


cdef inline float scaled_gap(double gap, double unit) noexcept nogil:
    """Rounding to float32 must neither make a tie nor look like the start of a sequence."""
    return 0 if gap == 0 else min(max(gap / unit, LEAST_GAP), GREATEST_GAP)


@cython.final
cdef class Packer:
    """Lays sequence `chosen[h]` out at the places `packed[h]:packed[h + 1]` of the stream."""

    cdef const int64_t[::1] offsets, chosen, packed
    cdef const int32_t[::1] entity, row_of
    cdef const double[::1] time, start
    cdef double unit
    cdef int threads
    cdef int32_t[::1] row, link, source
    cdef float[::1] gap, chain_gap
    cdef uint8_t[::1] scored
    cdef int64_t[::1] first_link

    def __init__(self, events, row_of, double unit, chosen, packed, int threads):
        self.offsets, self.entity, self.time, self.start = events.offsets, events.entity, events.time, events.start
        self.row_of, self.unit, self.chosen, self.packed, self.threads = row_of, unit, chosen, packed, threads

    def pack_events(self, row, gap, scored, link, first_link):
        """Also numbers each sequence's repeated events, so that one entity's stand together.

        `link` is -1 for an event whose entity acts once in the sequence. `first_link[h]` gets the number of
        repeated events before sequence h.
        """
        self.row, self.gap, self.scored, self.link, self.first_link = row, gap, scored, link, first_link
        share_out(<Work>pack_sequence, <void*>self, self.chosen.shape[0], self.threads, SEQUENCES_AT_ONCE)
        if first_link.min() < 0:
            raise MemoryError
        first_link.cumsum(out=first_link)

    def pack_chains(self, source, chain_gap):
        """Number the links across all sequences, and give each its gap. `source` is scratch, one for each link."""
        self.source, self.chain_gap = source, chain_gap
        share_out(<Work>pack_links, <void*>self, self.chosen.shape[0], self.threads, SEQUENCES_AT_ONCE)


cdef void pack_sequence(Packer p, Py_ssize_t h, int _thread) noexcept nogil:
    cdef Py_ssize_t place, first = p.packed[h], last = p.packed[h + 1], event = p.offsets[p.chosen[h]]
    cdef double start = p.start[p.chosen[h]]
    for place in range(first, last):
        p.row[place] = p.row_of[p.entity[event]]
        p.scored[place] = p.time[event] >= start
        p.gap[place] = FIRST_GAP if place == first else scaled_gap(p.time[event] - p.time[event - 1], p.unit)
        event += 1
    p.first_link[h + 1] = number_repeats(&p.row[first], last - first, &p.link[first])


cdef void pack_links(Packer p, Py_ssize_t h, int _thread) noexcept nogil:
    cdef Py_ssize_t place, j, first = p.first_link[h], last = p.first_link[h + 1]
    if first == last:
        return
    for place in range(p.packed[h], p.packed[h + 1]):
        if p.link[place] >= 0:
            p.link[place] += first
            p.source[p.link[place]] = p.offsets[p.chosen[h]] + place - p.packed[h]
    for j in range(first, last):
        if j == first or p.entity[p.source[j]] != p.entity[p.source[j - 1]]:
            p.chain_gap[j] = FIRST_GAP
        else:
            p.chain_gap[j] = scaled_gap(p.time[p.source[j]] - p.time[p.source[j - 1]], p.unit)


cdef int64_t number_repeats(const int32_t* row, int64_t length, int32_t* link) noexcept nogil:
    """Returns the number of links, or -1 if memory ran out."""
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
    cdef int32_t* cursor = first_of + buckets  # by first event: the entity's events, then its next link
    cdef int32_t links = 0, count
    memset(first_of, 0xFF, buckets * sizeof(int32_t))
    for i in range(length):
        bucket = (<uint32_t>row[i] * <uint32_t>0x9E3779B1U) >> shift
        while first_of[bucket] >= 0 and row[first_of[bucket]] != row[i]:
            bucket = (bucket + 1) & (buckets - 1)
        if first_of[bucket] < 0:
            first_of[bucket], cursor[i] = i, 0
        link[i] = first_of[bucket]
        cursor[link[i]] += 1
    for i in range(length):
        if link[i] == i:
            count = cursor[i]
            if count == 1:
                link[i] = -1
                continue
            cursor[i] = links
            links += count
        cursor[link[i]] += 1
        link[i] = cursor[link[i]] - 1
    if first_of != small:
        free(first_of)
    return links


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
                    lead[place] = scaled_gap(max(start[h] - time[event], 0), unit)
        for x in range(nearest.shape[0]):
            least = FIRST_GAP
            for place in range(first_of_row[x], first_of_row[x + 1]):
                least = 0 if has_history and lead[place] > 0 else min(least, span[place])
            nearest[x] = least


def assign_slots(const int32_t[::1] row, const int64_t[::1] parts, int32_t first_part, int32_t first_spare,
                 int32_t most_adds, int32_t[:, ::1] claims, int32_t[::1] slot, int32_t[::1] row_of_spare):
    """Give the events of one round gain rows that no two of its parts share. Returns the spare rows used.

    The first part to meet an entity takes the entity's own row, and later ones a spare. A row is also left
    for a spare after `most_adds` events, since a float32 sum loses small terms as it grows.
    claims: D × 3, kept from round to round: the last part to meet each entity (from 1), its row, its adds.
    """
    cdef Py_ssize_t part, event
    cdef int32_t spares = 0, name
    cdef int32_t* claim
    with nogil:
        for part in range(parts.shape[0] - 1):
            name = first_part + part
            for event in range(parts[part], parts[part + 1]):
                claim = &claims[row[event], 0]
                if claim[0] < first_part and claim[2] < most_adds:
                    claim[0], claim[1] = name, row[event]
                elif claim[0] != name or claim[2] % most_adds == 0:
                    claim[0], claim[1] = name, first_spare + spares
                    row_of_spare[spares] = row[event]
                    spares += 1
                claim[2] += 1
                slot[event] = claim[1]
            # The next part starts on a new cache line of the narrowest table.
            while spares % 16:
                row_of_spare[spares] = -1
                spares += 1
    return spares


def count_entities(const int32_t[::1] entity, int64_t[::1] counts):
    """`numpy.bincount`, without its copy of the input."""
    cdef Py_ssize_t event
    with nogil:
        for event in range(entity.shape[0]):
            counts[entity[event]] += 1
