# Short names as whole numbers that sort in the same order, and back.

def shared_prefix(const uint8_t[::1] text, const int64_t[::1] offsets, const uint8_t[::1] prefix):
    """Count the bytes of `prefix` that every name begins with."""
    cdef Py_ssize_t name, place, shared = prefix.shape[0]
    with nogil:
        for name in range(offsets.shape[0] - 1):
            shared = min(shared, offsets[name + 1] - offsets[name])
            for place in range(shared):
                if text[offsets[name] + place] != prefix[place]:
                    shared = place
                    break
    return shared


def pack(const uint8_t[::1] text, const int64_t[::1] offsets, Py_ssize_t skip, uint64_t[:, ::1] words):
    """Set `words[w, i]` to the w-th eight bytes of name i after `skip`, big-endian and padded with zeros."""
    cdef Py_ssize_t name, word, first, place, count
    cdef uint64_t bits
    with nogil:
        for name in range(words.shape[1]):
            for word in range(words.shape[0]):
                first = offsets[name] + skip + 8 * word
                count, bits = min(8, offsets[name + 1] - first), 0
                for place in range(count):
                    bits |= <uint64_t> text[first + place] << (56 - 8 * place)
                words[word, name] = bits


def unpack(const uint64_t[:, ::1] words, const uint8_t[::1] prefix, uint8_t[::1] text, int32_t[::1] offsets):
    """Restore names with no zero byte from the `words` of `pack`, each after `prefix`."""
    cdef Py_ssize_t name, word, place, written = 0
    cdef uint64_t bits
    offsets[0] = 0
    with nogil:
        for name in range(words.shape[1]):
            for place in range(prefix.shape[0]):
                text[written + place] = prefix[place]
            written += prefix.shape[0]
            for word in range(words.shape[0]):
                bits = words[word, name]
                while bits:
                    text[written] = <uint8_t> (bits >> 56)
                    written, bits = written + 1, bits << 8
            offsets[name + 1] = <int32_t> written
