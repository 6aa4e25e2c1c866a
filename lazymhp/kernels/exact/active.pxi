# The entities that have acted in one sequence, in an open hash table, so that nothing has a cell for every entity.
#
# An entry is the time that it was last aged to, then r[x,k] = Σ e · exp(−β_k · age) over the entity's events for each
# timescale, then any further values that the table's user keeps.

cdef struct ActiveEntities:
    int32_t* keys  # for each slot, its entity's row or -1
    double* entries  # for each slot; one more follows, which stays zero
    int64_t* order  # the slots in use, in the order in which they were filled
    int64_t* links  # the result of `find_active_links`
    Py_ssize_t count, slots, capacity, width


cdef inline ActiveEntities no_active_entities(const KernelModel* p, Py_ssize_t further_values) noexcept nogil:
    return ActiveEntities(NULL, NULL, NULL, NULL, 0, 0, 0, 1 + p.timescales + further_values)


cdef void release(ActiveEntities* active) noexcept nogil:
    free(active.keys)
    free(active.entries)
    free(active.order)


cdef bint empty_table(ActiveEntities* active, Py_ssize_t events, Py_ssize_t entities) noexcept nogil:
    """Clear the table, and size it for a sequence of so many events. Returns False if memory ran out."""
    active.count, active.slots = 0, 4
    while active.slots < (4 * events if events < 1024 else 2 * min(events, entities)):
        active.slots *= 2
    if active.slots > active.capacity:
        release(active)
        active.keys = <int32_t*> malloc(active.slots * sizeof(int32_t))
        active.entries = <double*> calloc((active.slots + 1) * active.width, sizeof(double))
        active.order = <int64_t*> malloc(3 * active.slots * sizeof(int64_t))
        if active.keys == NULL or active.entries == NULL or active.order == NULL:
            active.capacity = 0
            return False
        active.capacity, active.links = active.slots, active.order + active.slots
    memset(active.keys, 0xFF, active.slots * sizeof(int32_t))
    return True


cdef inline Py_ssize_t first_slot(const ActiveEntities* active, Py_ssize_t x) noexcept nogil:
    return ((<uint64_t> x * 0x9E3779B97F4A7C15ULL) >> 32) & (active.slots - 1)


cdef inline void prefetch_entry(const ActiveEntities* active, Py_ssize_t x) noexcept nogil:
    prefetch(active.keys + first_slot(active, x), 1)
    prefetch(active.entries + first_slot(active, x) * active.width, 1)


cdef inline Py_ssize_t slot_of(const ActiveEntities* active, Py_ssize_t x) noexcept nogil:
    """The slot of x, or the free one that it would get."""
    cdef Py_ssize_t slot = first_slot(active, x)
    while active.keys[slot] != x and active.keys[slot] != -1:
        slot = (slot + 1) & (active.slots - 1)
    return slot


cdef inline double* aged_entry(
    const KernelModel* p, ActiveEntities* active, Py_ssize_t slot, double now
) noexcept nogil:
    """r of the entity in this slot, at the time `now`. An entry is aged only when it is needed."""
    cdef double* entry = active.entries + slot * active.width
    cdef Py_ssize_t k
    for k in range(p.timescales if entry[0] < now else 0):
        entry[1 + k] *= fade(p.decays[k] * (now - entry[0]))
    entry[0] = now
    return entry + 1


cdef inline const double* own_excitation(
    const KernelModel* p, ActiveEntities* active, Py_ssize_t x, double now
) noexcept nogil:
    """r of x at the time `now`, which is zero if x has not acted."""
    cdef Py_ssize_t slot = slot_of(active, x)
    if active.keys[slot] == x:
        return aged_entry(p, active, slot, now)
    return active.entries + active.capacity * active.width


cdef inline double* enter(const KernelModel* p, ActiveEntities* active, Py_ssize_t x, double now) noexcept nogil:
    """r of x at the time `now`, for the caller to add to. It enters x if that is new."""
    cdef Py_ssize_t k, slot = slot_of(active, x)
    if active.keys[slot] != x:
        active.keys[slot], active.entries[slot * active.width] = <int32_t> x, now
        for k in range(1, active.width):
            active.entries[slot * active.width + k] = 0
        active.order[active.count] = slot
        active.count += 1
    return aged_entry(p, active, slot, now)


cdef Py_ssize_t find_active_links(const LinkLists* lists, ActiveEntities* active, Py_ssize_t x) noexcept nogil:
    """Count x's links to active entities, and write each one's number and that entity's slot to `active.links`.

    It goes through the links or through the active entities, so a hub costs no more than its sequence's length.
    """
    cdef Py_ssize_t link, slot, a, count = 0
    if lists.starts[x + 1] - lists.starts[x] <= 4 * active.count:
        for link in range(lists.starts[x], lists.starts[x + 1]):
            slot = slot_of(active, lists.others[link])
            active.links[2 * count], active.links[2 * count + 1] = link, slot
            count += active.keys[slot] >= 0
        return count
    for a in range(active.count):
        link = find_link(lists, x, active.keys[active.order[a]])
        active.links[2 * count], active.links[2 * count + 1] = link, active.order[a]
        count += link >= 0
    return count
