# u or v at two places: the point that is swept, and the EM step that it was extrapolated from. A large model keeps
# the second as a byte for each value.

cdef struct Steps:
    float* point
    float* fitted  # or NULL
    uint8_t* offsets  # used if `fitted` is NULL: see `encode_step` in vector/simd.h
    int stride


cdef Steps steps_of(point, fitted) except *:
    if fitted.dtype == np.uint8:
        return Steps(floats(point), NULL, flags(fitted), point.shape[1])
    return Steps(floats(point), floats(fitted), NULL, point.shape[1])


cdef inline vec point_at(const Steps* table, int64_t row, int at) noexcept nogil:
    return load_row(table.point + row, at, table.stride)


cdef inline vec step_at(const Steps* table, int64_t row, int at) noexcept nogil:
    if table.fitted != NULL:
        return load_row(table.fitted + row, at, table.stride)
    return decode_step(point_at(table, row, at), table.offsets + row, at, table.stride)


cdef inline void put_steps(const Steps* table, int64_t row, int at, vec step, vec point) noexcept nogil:
    if table.fitted != NULL:
        store_row(table.fitted + row, at, table.stride, step)
    else:
        point = encode_step(step, point, table.offsets + row, at, table.stride)
    store_row(table.point + row, at, table.stride, point)


cdef inline void fetch_steps(const Steps* table, int64_t at) noexcept nogil:
    prefetch(table.point + at)
    prefetch(table.fitted + at if table.fitted != NULL else <float*>(table.offsets + at))


cdef struct CopyJob:
    Steps table
    float* result
    const int64_t* bounds


def copy_steps(point, fitted, result, bounds, int threads):
    """Write the last EM step of u or v to `result` (rows × stride), which may be `point` itself.

    `fitted` holds that step in float32, or as one byte for each value, relative to `point`.
    """
    cdef CopyJob job = CopyJob(steps_of(point, fitted), floats(result), longs(bounds))
    parallel_for(<Work>copy_rows, &job, len(bounds) - 1, threads)


cdef void copy_rows(const CopyJob* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef int stride = job.table.stride, j
    cdef int64_t x
    for x in range(job.bounds[part], job.bounds[part + 1]):
        for j in range(vectors_in(stride)):
            store_row(job.result + x * stride, j * LANES, stride, step_at(&job.table, x * stride, j * LANES))
