# Numbering names in the order of their first appearance, across batches.

cdef extern from *:
    void prefetch "__builtin_prefetch"(const void*) noexcept nogil

cdef enum:
    AHEAD = 8  # names between a prefetch and its use: too few stall, and too many are evicted first

# A slot holds the top half of a name's hash above its number plus one; 0 is free. Its place comes from
# that same half, so the table can grow without hashing again.
cdef uint64_t NUMBER_BITS = 0xFFFFFFFFULL


cdef inline uint64_t first_slot(uint64_t bits, uint64_t n_slots) noexcept nogil:
    return ((bits >> 32) * n_slots) >> 32


def number_names(
    const uint8_t[::1] text,
    const int64_t[::1] offsets,
    const uint64_t[::1] hashes,
    uint64_t[::1] slots,
    uint8_t[::1] known_text,
    int64_t[::1] known_offsets,
    Py_ssize_t n_known,
    int32_t[::1] numbers,
):
    """Fill `numbers` with each name's number, add new names to the known ones, and return their new count.

    `slots` is a hash table with linear probing. It and the `known_` arrays must have room for every name.
    """
    cdef Py_ssize_t name, n_names = numbers.shape[0], length, known
    cdef uint64_t n_slots = slots.shape[0], place, slot
    with nogil:
        for name in range(n_names):
            # A look-up is three dependent reads from memory, so each is asked for in its turn.
            if name + 3 * AHEAD < n_names:
                prefetch(&slots[first_slot(hashes[name + 3 * AHEAD], n_slots)])
                prefetch(&known_offsets[slots[first_slot(hashes[name + 2 * AHEAD], n_slots)] & NUMBER_BITS])
                known = slots[first_slot(hashes[name + AHEAD], n_slots)] & NUMBER_BITS
                prefetch(&known_text[known_offsets[known - (known > 0)]])
            length = offsets[name + 1] - offsets[name]
            place = first_slot(hashes[name], n_slots)
            while True:
                slot = slots[place]
                if slot == 0:
                    known, n_known = n_known, n_known + 1
                    slots[place] = (hashes[name] & ~NUMBER_BITS) | <uint64_t> n_known
                    memcpy(&known_text[known_offsets[known]], &text[0] + offsets[name], length)
                    known_offsets[n_known] = known_offsets[known] + length
                    break
                known = (slot & NUMBER_BITS) - 1
                if (
                    (slot ^ hashes[name]) <= NUMBER_BITS
                    and known_offsets[known + 1] - known_offsets[known] == length
                    and memcmp(&known_text[known_offsets[known]], &text[0] + offsets[name], length) == 0
                ):
                    break
                place = place + 1 if place + 1 < n_slots else 0
            numbers[name] = <int32_t> known
    return n_known


def move_slots(const uint64_t[::1] old, uint64_t[::1] new):
    """Fill a larger table, all zeros, from a smaller one."""
    cdef Py_ssize_t position
    cdef uint64_t n_slots = new.shape[0], place
    with nogil:
        for position in range(old.shape[0]):
            if old[position]:
                place = first_slot(old[position], n_slots)
                while new[place]:
                    place = place + 1 if place + 1 < n_slots else 0
                new[place] = old[position]


def renumber(const int32_t[::1] old, int32_t[::1] new_of_old, int32_t[::1] new, int32_t[::1] old_of_new):
    """Number `old` from 0 by first appearance, and return how many there are. Negative ones become 0.

    `new_of_old` is scratch, which is all -1 before and after.
    """
    cdef Py_ssize_t row, n_rows = old.shape[0]
    cdef int32_t count = 0
    with nogil:
        for row in range(n_rows):
            if row + 2 * AHEAD < n_rows:
                prefetch(&new_of_old[0] + old[row + 2 * AHEAD])
            if old[row] < 0:
                new[row] = 0
                continue
            if new_of_old[old[row]] < 0:
                new_of_old[old[row]], old_of_new[count] = count, old[row]
                count += 1
            new[row] = new_of_old[old[row]]
        for row in range(count):
            new_of_old[old_of_new[row]] = -1
    return count
