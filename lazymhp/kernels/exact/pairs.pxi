# The pairs that meet in a sequence. A target looks for its sources, so a source with many targets costs nothing.

cdef enum:
    # Under `once`, an entry of `OwnEvents` goes on after r: whether its entity has acted, then K values.
    ACTED, LATER


cdef Py_ssize_t find_sources(const Process* p, OwnEvents* own, Py_ssize_t x) noexcept nogil:
    """List in `own.found` each pair of x whose source is in the table, and that source's slot."""
    cdef Py_ssize_t pair, slot, count = 0
    if p.pair_starts == NULL:
        return 0
    if p.pair_starts[x + 1] - p.pair_starts[x] <= own.slots:
        for pair in range(p.pair_starts[x], p.pair_starts[x + 1]):
            slot = slot_of(own, p.pair_sources[pair])
            own.found[2 * count], own.found[2 * count + 1] = pair, slot
            count += own.keys[slot] >= 0
        return count
    for slot in range(own.slots):
        pair = find_pair(p, x, own.keys[slot]) if own.keys[slot] >= 0 else -1
        own.found[2 * count], own.found[2 * count + 1] = pair, slot
        count += pair >= 0
    return count


cdef void begin_sequence(const Process* p, const Sequences* events, OwnEvents* own, Py_ssize_t h) noexcept nogil:
    """Under `once`, a target also takes exposure from sources that act after it, so all are entered first."""
    cdef Py_ssize_t i
    memset(own.keys, 0xFF, own.slots * sizeof(int32_t))
    if p.once and p.pair_starts != NULL:
        for i in range(events.offsets[h], events.offsets[h + 1]):
            own_events_at(p, own, events.rows[events.entity[i]], events.time[i])
