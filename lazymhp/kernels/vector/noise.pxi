# Random starting values. A row depends on its key alone, so not on threads or on the order of the entities.

cdef struct Noise:
    Shape shape
    float* table
    const uint64_t* keys
    const float* scales
    int stream, terms, power


def draw_rows(shape, float[:, ::1] table, const uint64_t[::1] keys, const float[::1] scales, int stream,
              int terms, int power, int threads):
    """table[x, f] = scales[x] · Gamma(terms, 1)^power, and 0 in the padding. Streams are independent."""
    cdef Noise noise = Noise(shape_of(shape), &table[0, 0], &keys[0], &scales[0], stream, terms, power)
    share_out(<Work>draw_row, &noise, keys.shape[0], threads, 4096)


cdef void draw_row(const Noise* noise, Py_ssize_t x, int _thread) noexcept nogil:
    cdef Shape shape = noise.shape
    cdef float* row = noise.table + x * shape.stride
    cdef uint64_t key = noise.keys[x] + noise.stream * 0x9E3779B97F4A7C15ULL
    cdef vec product, gamma, value
    cdef int j, term
    for j in range(vectors_in(shape.stride)):
        product, value = splat(1), splat(noise.scales[x])
        for term in range(noise.terms):
            product = product * uniform(key, term * shape.width + j * LANES)
        gamma = splat(0) - logarithm(product)
        for term in range(noise.power):
            value = value * gamma
        store_row(row, j * LANES, shape.stride, first_lanes(at_least(value, splat(LEAST)), shape.dim - j * LANES))
