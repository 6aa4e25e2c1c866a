# r of one sequence's entities, in an open hash table. An entry is the time that it was aged to, then K values.

cdef struct OwnEvents:
    int32_t* keys
    double* entries
    int64_t* found  # two for each slot
    double* spare  # one more entry
    Py_ssize_t slots, capacity, width


cdef inline OwnEvents no_own_events(const Process* p) noexcept nogil:
    return OwnEvents(NULL, NULL, NULL, NULL, 0, 0, (1 + p.timescales) * (2 if p.once else 1))


cdef void release(OwnEvents* own) noexcept nogil:
    free(own.keys)
    free(own.entries)
    free(own.found)


cdef bint make_room(OwnEvents* own, Py_ssize_t length, Py_ssize_t entities) noexcept nogil:
    """Size the hash table for one sequence. False if memory ran out."""
    own.slots = 4
    while own.slots < (4 * length if length < 1024 else 2 * min(length, entities)):
        own.slots *= 2
    if own.slots > own.capacity:
        release(own)
        own.keys = <int32_t*> malloc(own.slots * sizeof(int32_t))
        own.entries = <double*> malloc((own.slots + 1) * own.width * sizeof(double))
        own.found = <int64_t*> malloc(2 * own.slots * sizeof(int64_t))
        own.capacity, own.spare = own.slots, own.entries + own.slots * own.width
    return own.keys != NULL and own.entries != NULL and own.found != NULL


cdef inline Py_ssize_t first_slot(const OwnEvents* own, int32_t x) noexcept nogil:
    return ((<uint64_t> x * 0x9E3779B97F4A7C15ULL) >> 32) & (own.slots - 1)


cdef inline void fetch_own_events(const OwnEvents* own, int32_t x) noexcept nogil:
    prefetch(own.keys + first_slot(own, x), 1)
    prefetch(own.entries + first_slot(own, x) * own.width, 1)


cdef inline Py_ssize_t slot_of(const OwnEvents* own, int32_t x) noexcept nogil:
    """The slot of x, or the free one that it would get."""
    cdef Py_ssize_t slot = first_slot(own, x)
    while own.keys[slot] != x and own.keys[slot] != -1:
        slot = (slot + 1) & (own.slots - 1)
    return slot


cdef inline double* aged_entry(const Process* p, OwnEvents* own, Py_ssize_t slot, double now) noexcept nogil:
    cdef double* entry = own.entries + slot * own.width
    cdef Py_ssize_t k
    for k in range(p.timescales if entry[0] < now else 0):
        entry[1 + k] *= fade(p.decays[k] * (now - entry[0]))
    entry[0] = now
    return entry + 1


cdef inline double* own_events_at(const Process* p, OwnEvents* own, int32_t x, double now) noexcept nogil:
    """r[x,k] = Σ exp(−β_k · age) over x's own earlier events."""
    cdef Py_ssize_t k, slot = slot_of(own, x)
    if own.keys[slot] != x:
        own.keys[slot], own.entries[slot * own.width] = x, now
        for k in range(1, own.width):
            own.entries[slot * own.width + k] = 0
    return aged_entry(p, own, slot, now)
