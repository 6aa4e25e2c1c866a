# Random starting values. A row depends on its key alone, so not on threads or on the order of the entities.


def draw_rows(shape, float[:, ::1] table, const uint64_t[::1] keys, const float[::1] scales, int stream,
              int terms, int power, int threads):
    """table[x, f] = scales[x] · Gamma(terms, 1)^power, and 0 in the padding. Streams are independent."""
    cdef Shape sizes = shape_of(shape)
    cdef Py_ssize_t x
    for x in prange(keys.shape[0], nogil=True, num_threads=threads, schedule="static"):
        draw_row(sizes, &table[x, 0], keys[x] + stream * 0x9E3779B97F4A7C15ULL, scales[x], terms, power)


cdef inline void draw_row(Shape shape, float* row, uint64_t key, float scale, int terms, int power) noexcept nogil:
    cdef vec product, gamma, value
    cdef int j, term
    for j in range(vectors_in(shape.stride)):
        product, value = splat(1), splat(scale)
        for term in range(terms):
            product = product * uniform(key, term * shape.width + j * LANES)
        gamma = splat(0) - logarithm(product)
        for term in range(power):
            value = value * gamma
        store_row(row, j * LANES, shape.stride, first_lanes(at_least(value, splat(LEAST)), shape.dim - j * LANES))
