# Random starting values. A row depends on its key alone, so not on threads or on the order of the entities.

cdef struct Noise:
    Shape shape
    float* table
    const uint64_t* keys
    const float* scales
    int stream, terms


def draw_rows(shape, table, keys, scales, int stream, int terms, int threads):
    """table[x, f] = scales[x] · Gamma(terms, 1), and 0 in the padding. Streams are independent."""
    cdef Noise noise = Noise(shape_of(shape), floats(table), <uint64_t*>longs(keys), floats(scales), stream, terms)
    parallel_for(<Work>draw_row, &noise, len(keys), threads, 4096)


cdef void draw_row(const Noise* noise, Py_ssize_t x, int _thread) noexcept nogil:
    cdef Shape shape = noise.shape
    cdef float* row = noise.table + x * shape.stride
    cdef uint64_t key = noise.keys[x] + noise.stream * 0x9E3779B97F4A7C15ULL
    cdef vec product, value
    cdef int j, term
    for j in range(vectors_in(shape.stride)):
        product, value = splat(1), splat(noise.scales[x])
        for term in range(noise.terms):
            product = product * uniform(key, term * shape.width + j * LANES)
        value = value * (splat(0) - logarithm(product))
        store_row(row, j * LANES, shape.stride, first_lanes(at_least(value, splat(LEAST)), shape.dim - j * LANES))
