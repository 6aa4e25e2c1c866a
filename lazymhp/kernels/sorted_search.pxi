cdef inline int64_t first_at_least(const int32_t* values, int64_t first, int64_t last, int32_t least) noexcept nogil:
    """The first position in first:last whose value is `least` or more. The values rise, and it is often near."""
    cdef int64_t step = 1, middle
    while first + step < last and values[first + step] < least:
        first, step = first + step, 2 * step
    last = min(last, first + step)
    while first < last:
        middle = (first + last) // 2
        if values[middle] < least:
            first = middle + 1
        else:
            last = middle
    return first
