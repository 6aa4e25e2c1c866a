# Loops over Arrow's strings. The hashes are the same on every machine and in every release.

cdef inline uint64_t scramble(uint64_t bits) noexcept nogil:
    """The finaliser of SplitMix64: every bit of the input reaches every bit of the output."""
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return bits ^ (bits >> 31)


def hash_names(const uint8_t[::1] text, const int64_t[::1] offsets, uint64_t seed, uint64_t[::1] hashes):
    """Fill `hashes` with each name's seeded FNV-1a, scrambled. Name i is `text[offsets[i]:offsets[i + 1]]`."""
    cdef Py_ssize_t name, position
    cdef uint64_t state, first_state = scramble(seed + 0x9E3779B97F4A7C15ULL)
    with nogil:
        for name in range(hashes.shape[0]):
            state = first_state
            for position in range(offsets[name], offsets[name + 1]):
                state = (state ^ text[position]) * 0x100000001B3ULL
            hashes[name] = scramble(state)


def hash_events(events, const uint64_t[::1] entity_hashes, const uint64_t[::1] sequence_hashes):
    """Return the sum, modulo 2⁶⁴, of a hash of each window and each event, so that order does not matter."""
    cdef const int64_t[::1] offsets = events.offsets
    cdef const int32_t[::1] entity = events.entity
    cdef const uint64_t[::1] time = events.time.view("u8")
    cdef const uint64_t[::1] start = events.start.view("u8"), end = events.end.view("u8")
    cdef uint64_t total = 0, sequence
    cdef Py_ssize_t index, event
    with nogil:
        for index in range(start.shape[0]):
            sequence = scramble(scramble(sequence_hashes[index] + start[index]) + end[index])
            total += sequence
            for event in range(offsets[index], offsets[index + 1]):
                total += scramble(scramble(sequence + time[event]) + entity_hashes[entity[event]])
    return total


def gather_names(const uint8_t[::1] text, const int64_t[::1] starts, const int32_t[::1] offsets, uint8_t[::1] gathered):
    """Fill `gathered[offsets[i]:offsets[i + 1]]` from `text[starts[i]:]`."""
    cdef Py_ssize_t name
    with nogil:
        for name in range(starts.shape[0]):
            if offsets[name + 1] > offsets[name]:
                memcpy(&gathered[offsets[name]], &text[starts[name]], offsets[name + 1] - offsets[name])
